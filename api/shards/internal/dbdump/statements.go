package dbdump

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator/tabular"
)

var errCutOff = errors.New("the dump is cut off in what begins here")

// statements reads a table's rows from INSERT and COPY, and passes over all else.
type statements struct {
	lexer
	table string
	// created are the columns of CREATE TABLE or else the given ones, and columns those of this statement.
	created, columns []string
	seen, wasCreated bool
	// nextRow is set inside a statement that has rows, and reports false at its end.
	nextRow func() (Row, bool)
}

func newStatements(text *bufio.Reader, options Options) *statements {
	return &statements{
		lexer: lexer{input: input{Reader: text}, format: options.Format},
		table: options.Table, created: options.Header,
	}
}

func (s *statements) Next() (Row, error) {
	for s.err == nil {
		if s.nextRow == nil {
			s.begin(s.next())
			continue
		}
		row, found := s.nextRow()
		if found && s.err == nil {
			row.Columns = s.columns
			row.checkWidth()
			return row, nil
		}
	}
	return Row{}, s.err
}

// begin reads a statement to its end, or up to its rows.
func (s *statements) begin(first token) {
	switch {
	case first.kind == endOfFile && s.seen:
		s.err = cmp.Or(s.err, io.EOF)
	case first.kind == endOfFile:
		s.err = cmp.Or(s.err, fmt.Errorf("the dump has no table %s; name the one to read with --table", s.table))
	case first.is("CREATE"):
		s.create(s.next())
	case first.is("INSERT"), first.is("REPLACE"):
		s.insert(first.line)
	case first.is("COPY"):
		s.copy(first.line)
	case first.is("UPDATE"), first.is("DELETE"):
		s.refuseChange(first.line)
	case first.is("DELIMITER"): // mysqldump's routines and triggers, whose statements are not run
		s.skipPast("\nDELIMITER ;")
	default:
		s.skipStatement(first)
	}
}

func (s *statements) skipStatement(t token) {
	for !t.endsStatement() {
		t = s.next()
	}
}

// name reads a table's name past any modifiers and schema, and returns the token after it.
func (s *statements) name() (isOurs bool, after token) {
	modifiers := []string{"IF", "NOT", "EXISTS", "IGNORE", "DELAYED", "OR", "REPLACE", "INTO", "FROM", "ONLY"}
	t := s.next()
	for slices.ContainsFunc(modifiers, t.is) {
		t = s.next()
	}
	if t.endsStatement() {
		return false, t
	}
	for after = s.next(); after.is("."); after = s.next() {
		t = s.next()
	}
	isOurs = strings.EqualFold(t.text, s.table)
	s.seen = s.seen || isOurs
	return isOurs, after
}

func (s *statements) refuseChange(line int) {
	isOurs, after := s.name()
	if isOurs && s.columns != nil { // before any rows, it changes none
		s.fail(line, fmt.Errorf("this script changes rows of %s; run it, and dump the table", s.table))
	}
	s.skipStatement(after)
}

func (s *statements) create(t token) {
	if t.is("UNLOGGED") {
		t = s.next()
	}
	if !t.is("TABLE") {
		s.skipStatement(t)
		return
	}
	isOurs, after := s.name()
	if isOurs && s.wasCreated {
		s.fail(t.line, fmt.Errorf("the dump has a second table %s; dump one database at a time", s.table))
	}
	if isOurs && after.is("(") {
		s.created, s.wasCreated = s.columnList(), true
	}
	s.skipStatement(after)
}

// columnList reads past the closing bracket. Each item starts with a column's name, unless it is a constraint.
func (s *statements) columnList() (columns []string) {
	constraints := []string{"CONSTRAINT", "PRIMARY", "UNIQUE", "KEY", "INDEX", "FOREIGN", "CHECK", "FULLTEXT"}
	s.list(func(item []token) {
		if len(item) > 0 && !slices.ContainsFunc(constraints, item[0].is) {
			columns = append(columns, item[0].text)
		}
	})
	return columns
}

// list calls f with the first tokens of each item, and reads past the closing bracket.
func (s *statements) list(f func(item []token)) {
	const enough = 3 // to tell a value from an expression
	var item []token
	line, depth, size, items := s.line+1, 0, 0, 0
	for s.err == nil {
		t := s.next()
		size += len(t.text)
		switch {
		case t.endsStatement():
			s.fail(line, errCutOff)
		case size > tabular.MaxRow, items >= maxColumns:
			s.fail(line, errLongRow)
		case depth == 0 && t.is(")"):
			f(item)
			return
		case depth == 0 && t.is(","):
			f(item)
			item, items = item[:0], items+1
			continue
		case t.is("("):
			depth++
		case t.is(")"):
			depth--
		}
		if len(item) < enough {
			item = append(item, t)
		}
	}
}

// target reads the table and columns of an INSERT or COPY, and returns the token after them.
func (s *statements) target(line int) (isOurs bool, after token) {
	isOurs, after = s.name()
	if !isOurs {
		return false, after
	}
	s.columns = s.created
	if after.is("(") {
		s.columns = s.columnList()
		after = s.next()
	}
	if s.columns == nil {
		s.fail(line, fmt.Errorf("the dump does not name the columns of %s; give them with --header, "+
			"or dump it with its CREATE TABLE", s.table))
	}
	return true, after
}
