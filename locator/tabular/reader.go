// Package tabular reads CSV, TSV and JSON Lines in the forms in which people and
// spreadsheets save them, and writes them so that they read back the same.
package tabular

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/diameter-slf/slf/internal/textfile"
)

// MaxRow is the longest row, in bytes.
const MaxRow = 1 << 20

// VersionColumn holds, in the first row of an export, the version of its format.
const VersionColumn = "slf_format"

// Column is a column that a file may have.
type Column struct {
	// Name and Aliases match whatever their case, spaces, hyphens and underscores.
	Name     string
	Aliases  []string
	Required bool
	// Verbatim cells are never exported, so an apostrophe in one guards nothing.
	// They keep the spaces inside their quotes.
	Verbatim bool
}

// Schema describes a kind of file.
type Schema struct {
	Columns []Column
	// Version is the newest format that is read, and the one that is written.
	Version int
	// Guess returns, for a file with no header, the column of each cell, or nil.
	// It also returns the number of the sample's rows that fit.
	Guess func(sample [][]string) (columns []int, fitting int)
}

func foldName(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

// ignored is the column of a cell that the schema has no use for.
const ignored = -1

// columnNamed counts VersionColumn as one past the last.
func (s Schema) columnNamed(name string) int {
	if name = foldName(name); name == foldName(VersionColumn) {
		return len(s.Columns)
	}
	return slices.IndexFunc(s.Columns, func(c Column) bool {
		return foldName(c.Name) == name || slices.ContainsFunc(c.Aliases, func(alias string) bool { return foldName(alias) == name })
	})
}

func (s Schema) isVerbatim(column int) bool {
	return column != ignored && column < len(s.Columns) && s.Columns[column].Verbatim
}

// Row is a row that is not empty.
type Row struct {
	Line int
	// Cells are in the order of the schema's columns, trimmed, and valid until
	// the next row. A JSON value that is no string is given as JSON.
	Cells []string
	// Err says why the row could not be read. The rows after it still can.
	Err error
}

// source fills cells, whose last is the version, from the next row.
type source interface {
	next(cells []string) (line int, rowErr, err error)
}

// Reader reads one file.
type Reader struct {
	schema  Schema
	source  source
	limit   *rowLimit
	cells   []string
	line    int
	ignored []string
}

// NewReader tells the file's form from its start. encoding names a legacy code
// page; a file is otherwise UTF-8, or UTF-16 or UTF-32 by its first bytes.
func NewReader(file io.Reader, schema Schema, encoding string) (*Reader, error) {
	text, err := textfile.Decode(file, encoding)
	if err != nil {
		return nil, err
	}
	sample, err := text.Peek(sampleSize)
	if err == nil { // the last line may be cut off
		sample = sample[:bytes.LastIndexByte(sample, '\n')+1]
	} else if !errors.Is(err, io.EOF) {
		return nil, err
	}
	r := &Reader{schema: schema, limit: &rowLimit{Reader: text}, cells: make([]string, len(schema.Columns)+1)}
	switch start := bytes.TrimSpace(sample); {
	case jsonArray.Match(start):
		return nil, errors.New("this is one JSON array; give one object on each line, as jq -c '.[]' prints them")
	case bytes.HasPrefix(start, []byte("{")), len(sample) == 0 && startsWithBrace(text.Peek(1)):
		r.source, err = newJSONLines(r), nil
	default:
		r.source, err = newDelimited(r, sample)
	}
	return r, err
}

func startsWithBrace(start []byte, _ error) bool { return string(start) == "{" }

// Ignored names the columns seen so far that the schema does not know.
func (r *Reader) Ignored() []string { return r.ignored }

func (r *Reader) ignore(name string) {
	const maxNamed = 32
	if name != "" && len(r.ignored) < maxNamed && !slices.Contains(r.ignored, name) {
		r.ignored = append(r.ignored, name)
	}
}

// Next returns io.EOF after the last row. Any other error ends the file.
func (r *Reader) Next() (Row, error) {
	for {
		clear(r.cells)
		line, rowErr, err := r.source.next(r.cells)
		if errors.Is(err, io.EOF) {
			return Row{}, io.EOF
		} else if err != nil {
			return Row{}, fmt.Errorf("after line %d: %w", r.line, err)
		}
		r.line, r.limit.sinceRow = line, 0
		if err := r.check(); err != nil {
			return Row{}, fmt.Errorf("line %d: %w", line, err)
		}
		row := Row{Line: line, Cells: r.cells[:len(r.schema.Columns)], Err: rowErr}
		if rowErr == nil && !slices.ContainsFunc(row.Cells, isFilled) {
			continue
		}
		for i, column := range r.schema.Columns {
			if row.Err == nil && column.Required && row.Cells[i] == "" {
				row.Err = fmt.Errorf("the row has no %s", column.Name)
			}
		}
		return row, nil
	}
}

func isFilled(cell string) bool { return cell != "" }

var errNotUTF8 = errors.New("the text is not UTF-8; name its code page with --encoding, such as windows-1252 for a Western European spreadsheet")

func (r *Reader) check() error {
	for _, cell := range r.cells {
		if !utf8.ValidString(cell) {
			return errNotUTF8
		}
	}
	if version := r.cells[len(r.schema.Columns)]; version != "" {
		// A spreadsheet may have made 1.0 or 1,00 of it.
		whole, _, _ := strings.Cut(strings.ReplaceAll(version, ",", "."), ".")
		if number, err := strconv.Atoi(whole); err != nil || number > r.schema.Version {
			return fmt.Errorf("the file's format version is %.20q, and this release reads up to %d: use a newer slf", version, r.schema.Version)
		}
	}
	return nil
}

// trim removes the padding that people and programs leave around a value.
func trim(cell string) string {
	if n := len(cell); n == 0 || cell[0]-'!' < '~'-' ' && cell[n-1]-'!' < '~'-' ' {
		return cell
	}
	const zeroWidthSpace, endOfFileMark = '\u200b', '\x1a'
	return strings.TrimFunc(cell, func(r rune) bool {
		return unicode.IsSpace(r) || r == zeroWidthSpace || r == endOfFileMark || string(r) == textfile.ByteOrderMark
	})
}
