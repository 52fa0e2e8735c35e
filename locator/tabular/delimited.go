package tabular

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

type delimited struct {
	layout
	schema Schema
	// text is the buffer of records too, so that a line can be taken from under it.
	text    *bufio.Reader
	records *csv.Reader
	raw     *rawRecord // nil unless the file has a Verbatim column
	passed  int        // the lines that records has not seen
	line    int

	rows, commented, totals int
}

// newDelimited takes the start of the file, and whether that is all of it.
func newDelimited(r *Reader, names naming, sample []byte, whole bool) (*delimited, error) {
	if !whole { // the last line may be cut off
		sample = sample[:bytes.LastIndexByte(sample, '\n')+1]
	}
	found, err := detect(names, sample)
	if errors.Is(err, errEmpty) && !whole {
		err = fmt.Errorf("the first %d bytes of the file hold no whole row", sampleSize)
	}
	for _, name := range found.unread() {
		r.ignore(name)
	}
	d, input := &delimited{layout: found, schema: r.schema}, io.Reader(r.limit)
	if slices.ContainsFunc(found.columns, r.schema.isVerbatim) {
		d.raw = &rawRecord{}
		input = io.TeeReader(input, &d.raw.ahead)
	}
	d.text = bufio.NewReaderSize(input, sampleSize)
	d.records = newCSV(d.text, found.separator)
	return d, err
}

func newCSV(r io.Reader, separator rune) *csv.Reader {
	records := csv.NewReader(r)
	records.Comma, records.FieldsPerRecord, records.ReuseRecord = separator, -1, true
	records.TrimLeadingSpace = separator != '\t'
	return records
}

// reading is the start of a file as one separator cuts it, less its empty rows.
type reading struct {
	separator rune
	skip      int // the lines up to that of "sep="
	rows      [][]string
	lines     []int
	malformed bool
}

func readSample(sample []byte, separator rune, skip int) reading {
	read := reading{separator: separator, skip: skip}
	records := newCSV(bytes.NewReader(sample), separator)
	for counted := 0; counted < sampleRows; {
		record, err := records.Read()
		if _, malformed := errors.AsType[*csv.ParseError](err); malformed {
			read.malformed = true
			continue
		} else if err != nil {
			break
		}
		line, _ := records.FieldPos(0)
		record = clean(record, separator, nil)
		if line <= skip || !slices.ContainsFunc(record, isFilled) {
			continue
		}
		read.rows = append(read.rows, slices.Clone(record))
		read.lines = append(read.lines, line)
		if !isComment(record[0]) {
			counted++
		}
	}
	return read
}

// keepsSpaces reports whether a field of the last record is in quotes, and makes a Verbatim cell.
func (d *delimited) keepsSpaces(field, cell int) bool {
	return cell < len(d.columns) && d.schema.isVerbatim(d.columns[cell]) && d.raw.isQuoted(d.records.FieldPos(field))
}

// clean trims cells, and mends URIs that a separator has cut. keepsSpaces may be nil.
func clean(record []string, separator rune, keepsSpaces func(field, cell int) bool) []string {
	cells := record[:0]
	for field, cell := range record {
		if trimmed := trim(cell); trimmed != cell && (keepsSpaces == nil || !keepsSpaces(field, len(cells))) {
			cell = trimmed
		}
		if last := len(cells) - 1; separator == ';' && last >= 0 && continuesURI(cells[last], cell) {
			cells[last] += ";" + cell
		} else {
			cells = append(cells, cell)
		}
	}
	return cells
}

var uriParameters = []string{
	"transport", "protocol", "user", "phone-context", "ext", "isub", "maddr", "ttl", "method", "rn", "cpc", "tag", "gr",
}

// continuesURI reports whether a cell is a parameter of the URI before it, which
// was saved without quotes in a file that is separated by semicolons.
func continuesURI(before, cell string) bool {
	name, names := cell, []string{"lr", "npdi"}
	if end := strings.IndexAny(cell, "=@>"); end >= 0 {
		name = cell[:end]
		if cell[end] == '=' {
			names = uriParameters
		}
	}
	isName := func(known string) bool { return len(known) == len(name) && strings.EqualFold(known, name) }
	return slices.ContainsFunc(names, isName) && strings.ContainsAny(before, ":@")
}

// passLine takes an empty line or a comment, whose quotes need not be in order.
func (d *delimited) passLine() (passed bool, err error) {
	start, err := d.text.Peek(longestFormulaError)
	if len(start) == 0 || err != nil && !errors.Is(err, io.EOF) {
		return false, err
	}
	empty := start[0] == '\n' || bytes.HasPrefix(start, []byte("\r\n"))
	comment := d.commentsOut && start[0] == '#' && isComment(string(start))
	if !empty && !comment {
		return false, nil
	}
	text, err := d.text.ReadString('\n')
	if err != nil && !errors.Is(err, io.EOF) {
		return false, err
	}
	if d.raw != nil {
		d.raw.pass(len(text))
	}
	d.passed++
	d.line++
	if comment && d.line > d.skip && strings.ContainsRune(text, d.separator) {
		d.commented++
	}
	return true, nil
}

// isRemark reports whether a record is a title, a header, a comment or a total.
func (d *delimited) isRemark(record []string) bool {
	switch {
	case d.line <= d.skip, slices.Equal(record, d.header):
		return true
	case isComment(record[0]) && !slices.ContainsFunc(record[1:], isFilled):
		return true
	case isComment(record[0]) && d.commentsOut:
		d.commented++
		return true
	case isTotal(record) && !d.holdsSecret(record):
		d.totals++
		return true
	default:
		return false
	}
}

func (d *delimited) mayHave(column int) bool { return slices.Contains(d.columns, column) }

func (d *delimited) notes() []string {
	notes := slices.Clone(d.remarks)
	if d.commented > 0 {
		notes = append(notes, fmt.Sprintf("rows that start with # are skipped: %d", d.commented))
	}
	if d.totals > 0 {
		notes = append(notes, fmt.Sprintf("rows of totals are skipped: %d", d.totals))
	}
	return notes
}

func (d *delimited) next(cells []string) (line int, rowErr, err error) {
	passed, err := d.passLine()
	if passed || err != nil {
		return d.line, nil, err
	}
	record, err := d.records.Read()
	if d.raw != nil {
		d.raw.advance(d.records)
	}
	if malformed, ok := errors.AsType[*csv.ParseError](err); ok {
		d.line = d.passed + malformed.StartLine
		if d.line <= d.skip {
			return d.line, nil, nil
		} else if malformed.Line > malformed.StartLine { // skipping it would skip the rows that it swallowed
			return 0, nil, fmt.Errorf("the quote opened on line %d is not closed properly", d.line)
		}
		return d.line, malformed.Err, nil
	} else if err != nil {
		return 0, nil, err
	}
	line, _ = d.records.FieldPos(0)
	line += d.passed
	d.line = line
	record = clean(record, d.separator, d.keepsSpaces)
	if d.isRemark(record) {
		return line, nil, nil
	} else if line == d.strangeHeader {
		return line, errStrangeHeader(d.schema, record), nil
	}
	d.rows++
	for i, cell := range record {
		if i >= len(d.columns) && cell != "" && !d.openEnded {
			return line, errSurplus(len(d.columns), i+1), nil
		} else if i < len(d.columns) && d.columns[i] != ignored {
			if column := d.columns[i]; d.schema.isVerbatim(column) {
				cells[column] = cell
			} else {
				cells[column] = join(cells[column], unguard(cell))
			}
		}
	}
	return line, nil, nil
}

func errSurplus(width, position int) error {
	return fmt.Errorf("the row has more than %d cells, so %w; name cell %d in a header, or pass --column ignore=%[3]d",
		width, ErrGuess, position)
}
