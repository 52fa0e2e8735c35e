package dbdump

import (
	"errors"
	"fmt"
	"io"
	"strings"
)

var errComputed = errors.New("it is an expression and no plain value; dump the table as CSV with a header")

func (s *statements) insert(line int) {
	isOurs, t := s.target(line)
	if !isOurs {
		s.skipStatement(t)
		return
	}
	for !t.is("VALUES") && !t.is("VALUE") && !t.endsStatement() {
		t = s.next()
	}
	if t.endsStatement() {
		s.fail(line, fmt.Errorf("this INSERT into %s has no VALUES", s.table))
	}
	s.nextRow = s.tuple
}

// tuple reads one bracket of values, and what follows it.
func (s *statements) tuple() (row Row, found bool) {
	open := s.next()
	if open.is("VALUE") || open.is("VALUES") { // after PostgreSQL's OVERRIDING SYSTEM VALUE
		open = s.next()
	}
	if !open.is("(") {
		s.fail(open.line, errCutOff)
		return row, false
	}
	row.Line = open.line
	s.list(func(item []token) {
		value, plain := valueOf(item)
		if !plain {
			row.doubt(len(row.Cells), errComputed)
		}
		row.Cells = append(row.Cells, value)
	})
	after := s.next()
	if after.kind == endOfFile {
		s.fail(row.Line, errCutOff)
	}
	if !after.is(",") {
		s.skipStatement(after)
		s.nextRow = nil
	}
	return row, true
}

func valueOf(item []token) (value string, plain bool) {
	if len(item) == 2 && item[1].kind == literal && (item[0].is("N") || strings.HasPrefix(item[0].text, "_")) {
		item = item[1:] // past its character set, such as _binary
	}
	switch {
	case len(item) != 1:
		return "", false
	case item[0].kind == literal:
		return item[0].text, true
	case item[0].is("NULL"), item[0].is("DEFAULT"):
		return "", true
	default:
		isNumber := strings.Trim(item[0].text, "0123456789") == ""
		return item[0].text, item[0].kind == word && (isNumber || item[0].is("TRUE") || item[0].is("FALSE"))
	}
}

// copy reads up to the lines of a COPY. Those of other tables must be passed over as lines too.
func (s *statements) copy(line int) {
	isOurs, t := s.target(line)
	for !t.is("stdin") && !t.endsStatement() {
		t = s.next()
	}
	if t.endsStatement() {
		return
	}
	end := s.next()
	if isOurs && !end.is(";") {
		s.fail(line, errors.New("this COPY has options; import its rows as a file of their own, with --header"))
	}
	s.skipStatement(end)
	s.skipPast("\n")
	s.nextRow = func() (Row, bool) { return s.copied(line, isOurs) }
}

func (s *statements) copied(begun int, isOurs bool) (row Row, found bool) {
	text, whole, err := s.readLine()
	switch {
	case errors.Is(err, io.EOF):
		s.fail(begun, errCutOff)
	case err != nil:
		s.fail(s.line, err)
	case text == endOfCopy:
		s.nextRow = nil
	case isOurs && !whole:
		s.fail(s.line, errLongRow)
	case isOurs:
		return copiedRow(s.line, text), true
	}
	return row, false
}

func copiedRow(line int, text string) Row {
	row := Row{Line: line}
	for column, raw := range splitEscaped(text, '\t') {
		cell, known := unescape(raw)
		if !known && raw != nullMark {
			row.doubt(column, errStrayBackslash)
		}
		row.Cells = append(row.Cells, cell)
	}
	return row
}
