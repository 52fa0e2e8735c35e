package tabular

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

// A header is looked for in this many rows, past any titles.
const sampleRows = 100

var (
	separatorLine = regexp.MustCompile(`(?i)^\s*"?sep=([^\r\n"])"?[,;\t]*\r?(\n|$)`)
	// In a file that is separated by semicolons, these start no cell: they go on
	// the URI before them, which was saved without quotes.
	uriParameter = regexp.MustCompile(`(?i)^((transport|protocol|user|phone-context|ext|isub|maddr|ttl|method|rn|cpc|tag|gr)=|(lr|npdi)($|[@>]))`)
)

// layout is how a file's rows are to be read.
type layout struct {
	separator rune
	header    []string // nil if there is none
	columns   []int
	skip      int // the lines up to the header's, or to that of "sep="
}

type delimited struct {
	layout
	records *csv.Reader
	schema  Schema
	raw     *rawRecord // nil unless the file has a Verbatim column
}

func newDelimited(r *Reader, sample []byte) (*delimited, error) {
	found, err := detect(r.schema, sample)
	for i, name := range found.header {
		if found.columns[i] == ignored {
			r.ignore(name)
		}
	}
	d, input := &delimited{layout: found, schema: r.schema}, io.Reader(r.limit)
	if slices.ContainsFunc(found.columns, r.schema.isVerbatim) {
		d.raw = &rawRecord{}
		input = io.TeeReader(input, &d.raw.ahead)
	}
	d.records = newCSV(input, found.separator)
	return d, err
}

func newCSV(r io.Reader, separator rune) *csv.Reader {
	records := csv.NewReader(r)
	records.Comma, records.FieldsPerRecord, records.ReuseRecord = separator, -1, true
	records.TrimLeadingSpace = separator != '\t'
	return records
}

func detect(schema Schema, sample []byte) (layout, error) {
	separators, skip := []rune{',', '\t', ';', '|'}, 0
	if declared := separatorLine.FindSubmatch(sample); declared != nil {
		separators, skip = []rune(string(declared[1])), 1+bytes.Count(bytes.TrimRight(declared[0], "\n"), []byte("\n"))
	}
	guessed, bestFit, empty := layout{separator: separators[0], skip: skip}, 0, true
	var nearMiss error
	for _, separator := range separators {
		rows, lines := readSample(sample, separator, skip)
		for i, row := range rows {
			if columns, err := schema.matchHeader(row); columns != nil {
				return layout{separator, row, columns, lines[i]}, nil
			} else if err != nil && nearMiss == nil {
				nearMiss = fmt.Errorf("line %d: %w", lines[i], err)
			}
		}
		if empty = empty && len(rows) == 0; schema.Guess != nil {
			if columns, fit := schema.Guess(rows); fit > bestFit {
				guessed.separator, guessed.columns, bestFit = separator, columns, fit
			}
		}
	}
	if nearMiss == nil && bestFit == 0 && !empty {
		nearMiss = fmt.Errorf("no header with the columns %s was found, and the rows do not tell which is which", schema.required())
	}
	return guessed, nearMiss
}

func readSample(sample []byte, separator rune, skip int) (rows [][]string, lines []int) {
	records := newCSV(bytes.NewReader(sample), separator)
	for len(rows) < sampleRows {
		record, err := records.Read()
		if _, malformed := errors.AsType[*csv.ParseError](err); malformed {
			continue
		} else if err != nil {
			break
		}
		line, _ := records.FieldPos(0)
		if record = clean(record, separator, nil); line > skip && slices.ContainsFunc(record, isFilled) {
			rows, lines = append(rows, slices.Clone(record)), append(lines, line)
		}
	}
	return rows, lines
}

func (s Schema) required() string {
	var names []string
	for _, column := range s.Columns {
		if column.Required {
			names = append(names, column.Name)
		}
	}
	return strings.Join(names, " and ")
}

// matchHeader returns the column of each cell if the row is a header, and an
// error if it looks like one but will not do.
func (s Schema) matchHeader(row []string) ([]int, error) {
	columns := make([]int, len(row))
	for i, name := range row {
		if columns[i] = ignored; !strings.ContainsAny(name, ":@,;|\t") {
			columns[i] = s.columnNamed(name)
		}
	}
	if !slices.Contains(columns, 0) {
		return nil, nil
	}
	for i, column := range s.Columns {
		switch first := slices.Index(columns, i); {
		case first < 0 && column.Required && len(row) > 1:
			return nil, fmt.Errorf("the header has no column %s", column.Name)
		case first < 0 && column.Required:
			return nil, nil
		case first >= 0 && slices.Contains(columns[first+1:], i):
			return nil, fmt.Errorf("the header has two columns for %s", column.Name)
		}
	}
	return columns, nil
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
		if last := len(cells) - 1; separator == ';' && last >= 0 && strings.ContainsAny(cells[last], ":@") && uriParameter.MatchString(cell) {
			cells[last] += ";" + cell
		} else {
			cells = append(cells, cell)
		}
	}
	return cells
}

func (d *delimited) next(cells []string) (line int, rowErr, err error) {
	record, err := d.records.Read()
	if d.raw != nil {
		d.raw.advance(d.records)
	}
	if malformed, ok := errors.AsType[*csv.ParseError](err); ok {
		if malformed.StartLine <= d.skip {
			return malformed.StartLine, nil, nil
		} else if malformed.Line > malformed.StartLine { // skipping it would skip the rows that it swallowed
			return 0, nil, fmt.Errorf("the quote opened on line %d is not closed properly", malformed.StartLine)
		}
		return malformed.StartLine, malformed.Err, nil
	} else if err != nil {
		return 0, nil, err
	}
	line, _ = d.records.FieldPos(0)
	record = clean(record, d.separator, d.keepsSpaces)
	if line <= d.skip || strings.HasPrefix(record[0], "#") && !slices.ContainsFunc(record[1:], isFilled) || slices.Equal(record, d.header) {
		return line, nil, nil
	}
	for i, cell := range record {
		if i >= len(d.columns) && cell != "" {
			return line, fmt.Errorf("the row has more than %d cells", len(d.columns)), nil
		} else if i < len(d.columns) && d.columns[i] != ignored {
			if column := d.columns[i]; d.schema.isVerbatim(column) {
				cells[column] = cell
			} else {
				cells[column] = unguard(cell)
			}
		}
	}
	return line, nil, nil
}
