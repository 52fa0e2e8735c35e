package tabular

import (
	"fmt"
	"io"

	"github.com/diameter-slf/slf/internal/textfile"
)

// sampleSize is how much of a file is looked at to tell its form.
const sampleSize = textfile.SampleSize

// ReadText returns a plain text file of up to limit bytes, decoded as a table's would be.
func ReadText(path string, limit int64) (string, error) { return textfile.Read(path, limit) }

// rowLimit fails a read that goes too far past the last whole row, as after a
// quote that is never closed.
type rowLimit struct {
	io.Reader
	sinceRow int
}

var errLongRow = fmt.Errorf("a row is longer than %d bytes; is a quote left open?", MaxRow)

func (l *rowLimit) Read(b []byte) (int, error) {
	if l.sinceRow > MaxRow+sampleSize {
		return 0, errLongRow
	}
	n, err := l.Reader.Read(b)
	l.sinceRow += n
	return n, err
}
