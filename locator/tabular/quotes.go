package tabular

import (
	"bytes"
	"encoding/csv"
)

// rawRecord is the text of the last record, which alone tells whether a field was in quotes.
type rawRecord struct {
	// ahead is what has been read past it.
	ahead     bytes.Buffer
	text      []byte
	end       int64
	linesRead int
}

// advance follows a call of records.Read.
func (r *rawRecord) advance(records *csv.Reader) {
	r.text = r.ahead.Next(int(records.InputOffset() - r.end))
	r.end = records.InputOffset()
	r.linesRead += bytes.Count(r.text, []byte("\n"))
}

// pass drops a line that records will not see.
func (r *rawRecord) pass(size int) { r.ahead.Next(size) }

// isQuoted takes a field's position in the file.
func (r *rawRecord) isQuoted(line, column int) bool {
	at := r.linesRead - bytes.Count(r.text, []byte("\n"))
	for text := range bytes.Lines(r.text) {
		at++
		if at == line {
			return column <= len(text) && text[column-1] == '"'
		}
	}
	return false
}
