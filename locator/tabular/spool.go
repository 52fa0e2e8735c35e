package tabular

import (
	"bufio"
	"encoding/binary"
	"io"
	"iter"
	"os"
)

// Spool keeps rows on disk, so that an import can check all of a stream before
// it writes any. Its file has no name, and goes with the process.
type Spool struct {
	file   *os.File
	buffer *bufio.Writer
	rows   int
	err    error
}

// NewSpool makes a spool in the directory for temporary files.
func NewSpool() (*Spool, error) {
	file, err := os.CreateTemp("", "slf-import")
	if err != nil {
		return nil, err
	}
	return &Spool{file: file, buffer: bufio.NewWriterSize(file, sampleSize)}, os.Remove(file.Name())
}

// Add appends a row.
func (s *Spool) Add(line int, cells ...string) error {
	row := binary.AppendUvarint(binary.AppendUvarint(s.buffer.AvailableBuffer(), uint64(line)), uint64(len(cells)))
	for _, cell := range cells {
		row = binary.AppendUvarint(row, uint64(len(cell)))
	}
	for _, cell := range cells {
		row = append(row, cell...)
	}
	s.rows++
	_, err := s.buffer.Write(row)
	return err
}

// Len returns the number of rows.
func (s *Spool) Len() int { return s.rows }

// Rows yields each row's line and cells, which are valid until the next. Check Err afterwards.
func (s *Spool) Rows() iter.Seq2[int, []string] {
	return func(yield func(int, []string) bool) {
		s.err = s.buffer.Flush()
		in := bufio.NewReaderSize(io.NewSectionReader(s.file, 0, 1<<62), sampleSize)
		number := func() int {
			value, err := binary.ReadUvarint(in)
			s.note(err)
			return int(value)
		}
		var cells []string
		var sizes []int
		var buffer []byte
		for range s.rows {
			line := number()
			cells, sizes, buffer = cells[:0], sizes[:0], buffer[:0]
			for i := range number() {
				sizes = append(sizes, number())
				buffer = append(buffer, make([]byte, sizes[i])...)
			}
			_, err := io.ReadFull(in, buffer)
			s.note(err)
			for i, text := 0, string(buffer); i < len(sizes); i++ {
				cells, text = append(cells, text[:sizes[i]]), text[sizes[i]:]
			}
			if s.err != nil || !yield(line, cells) {
				return
			}
		}
	}
}

func (s *Spool) note(err error) {
	if err != nil && s.err == nil {
		s.err = err
	}
}

// Err says why Rows ended early.
func (s *Spool) Err() error { return s.err }

// Close frees the disk space.
func (s *Spool) Close() error { return s.file.Close() }
