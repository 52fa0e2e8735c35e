package tabular

import (
	"bufio"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
)

// Format is a form in which a file is written.
type Format string

// The formats.
const (
	CSV       Format = "csv"
	TSV       Format = "tsv"
	JSONLines Format = "jsonl"
)

// FormatOf goes by a file's name, past any ".gz". It is CSV unless the name says otherwise.
func FormatOf(name string) Format {
	switch name = strings.TrimSuffix(strings.ToLower(name), ".gz"); name[strings.LastIndexByte(name, '.')+1:] {
	case "tsv", "tab":
		return TSV
	case "jsonl", "ndjson", "json":
		return JSONLines
	default:
		return CSV
	}
}

// Check refuses a format that is not known.
func (f Format) Check() error {
	if f != CSV && f != TSV && f != JSONLines {
		return fmt.Errorf("the format %.20q is none of csv, tsv and jsonl", string(f))
	}
	return nil
}

// wouldEvaluate reports whether a spreadsheet would take the cell, less any
// leading apostrophes, for a formula. A leading # would read as a comment.
func wouldEvaluate(cell string) bool {
	cell = strings.TrimLeft(cell, "'")
	return cell != "" && strings.IndexByte("=+-@#\t\r", cell[0]) >= 0
}

func guard(cell string) string {
	if wouldEvaluate(cell) {
		return "'" + cell
	}
	return cell
}

func unguard(cell string) string {
	if strings.HasPrefix(cell, "'") && wouldEvaluate(cell) {
		return cell[1:]
	}
	return cell
}

// Writer writes rows of a schema. The first one carries the schema's version.
type Writer struct {
	names   []string
	version string
	buffer  *bufio.Writer
	records *csv.Writer // nil for JSON Lines
	row     []string
}

// NewWriter writes the header, if the format has one.
func NewWriter(w io.Writer, schema Schema, format Format) (*Writer, error) {
	out := &Writer{version: strconv.Itoa(schema.Version), buffer: bufio.NewWriterSize(w, sampleSize)}
	for _, column := range schema.Columns {
		out.names = append(out.names, column.Name)
	}
	out.names = append(out.names, VersionColumn)
	if err := format.Check(); err != nil || format == JSONLines {
		return out, err
	}
	if out.records = csv.NewWriter(out.buffer); format == TSV {
		out.records.Comma = '\t'
	}
	return out, out.records.Write(out.names)
}

// Write takes one cell for each of the schema's columns.
func (w *Writer) Write(cells ...string) error {
	w.row, w.version = append(append(w.row[:0], cells...), w.version), ""
	if w.records == nil {
		return w.writeObject()
	}
	for i, cell := range w.row {
		w.row[i] = guard(cell)
	}
	return w.records.Write(w.row)
}

func (w *Writer) writeObject() error {
	line := append(w.buffer.AvailableBuffer(), '{')
	for i, cell := range w.row {
		if cell == "" {
			continue
		}
		value, err := json.Marshal(cell)
		if err != nil {
			return err
		}
		if len(line) > 1 {
			line = append(line, ',')
		}
		line = append(append(strconv.AppendQuote(line, w.names[i]), ':'), value...)
	}
	_, err := w.buffer.Write(append(line, "}\n"...))
	return err
}

// Flush writes out what is buffered.
func (w *Writer) Flush() error {
	if w.records != nil {
		w.records.Flush()
	}
	return w.buffer.Flush()
}
