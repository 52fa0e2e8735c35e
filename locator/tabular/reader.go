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
	// Key columns say what a row is about, as the schema's first does. A header has at least one.
	Key bool
	// Repeats lets a file have the column several times, also numbered as in
	// impu1 and impu2. A row's cells are joined with newlines.
	Repeats bool
}

// Schema describes a kind of file.
type Schema struct {
	Columns []Column
	// Version is the newest format that is read, and the one that is written.
	Version int
	// Guess returns, for a file with no header, the column of each cell, or nil.
	// It also returns the number of the sample's rows that fit.
	Guess func(sample [][]string) (columns []int, fitting int)
	// Recognize, if set, completes a header's columns where no list of aliases
	// could. A cell that is not read has the column -1.
	Recognize func(header []string, columns []int)
	// Review, if set, refuses a layout that will not do, or has a note on it.
	Review func(Layout) (note string, err error)
}

// ErrGuess is wrapped by the cause of a row that an option or a better header
// would make readable. Nobody is advised to leave such a row out.
var ErrGuess = errors.New("its meaning would be a guess")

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
	mayHave(column int) bool
	notes() []string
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
	return Open(file, schema, ImportOptions{Encoding: encoding})
}

// Open is NewReader with the Encoding and Columns of an import.
func Open(file io.Reader, schema Schema, options ImportOptions) (*Reader, error) {
	names, err := newNaming(schema, options.Columns)
	if err != nil {
		return nil, err
	}
	text, err := textfile.Decode(file, options.Encoding)
	if err != nil {
		return nil, err
	}
	sample, err := text.Peek(sampleSize)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	whole := err != nil
	r := &Reader{schema: schema, limit: &rowLimit{Reader: text}, cells: make([]string, len(schema.Columns)+1)}
	switch start := pastComments(sample); {
	case jsonArray.Match(start):
		return nil, errors.New("this is one JSON array; give one object on each line, as jq -c '.[]' prints them")
	case bytes.HasPrefix(start, []byte("{")):
		r.source, err = newJSONLines(r, names)
	default:
		r.source, err = newDelimited(r, names, sample, whole)
	}
	return r, err
}

// MayHave reports whether any row can have a cell in the column.
func (r *Reader) MayHave(column int) bool { return r.source.mayHave(column) }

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
		if row.Err == nil {
			row.Err = r.schema.checkCells(row.Cells)
		}
		return row, nil
	}
}

func (s Schema) checkCells(cells []string) error {
	for i, cell := range cells {
		switch column := &s.Columns[i]; {
		case cell == "" && column.Required:
			return fmt.Errorf("the row has no %s", column.Name)
		case isFormulaError(cell) && !column.Verbatim:
			return fmt.Errorf("its %s is %s, the error of a spreadsheet's formula", column.Name, cell)
		}
	}
	return nil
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
