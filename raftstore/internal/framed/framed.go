// Package framed is the container of snapshots and backups: a magic string, a
// format version, and frames that each carry a length and the CRC-32C of all
// data so far. An empty frame ends it, so a cut-off file is noticed too.
package framed

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
)

const (
	magic = "SLFSTATE"
	// Version is the newest format that this release reads, and the one it writes.
	Version   = 1
	frameSize = 256 << 10
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// ErrCorrupt is returned for data that is damaged or cut off.
var ErrCorrupt = errors.New("the data is corrupt")

// Writer frames what is written to it. Close writes the end.
type Writer struct {
	w       io.Writer
	pending []byte
	sum     uint32
}

// NewWriter writes the magic string and version to w.
func NewWriter(w io.Writer) (*Writer, error) {
	_, err := w.Write(binary.BigEndian.AppendUint32([]byte(magic), Version))
	return &Writer{w: w, pending: make([]byte, 0, frameSize)}, err
}

func (w *Writer) Write(b []byte) (int, error) {
	for done := 0; ; {
		n := min(len(b)-done, frameSize-len(w.pending))
		w.pending = append(w.pending, b[done:done+n]...)
		if done += n; len(w.pending) < frameSize {
			return done, nil
		}
		if err := w.writeFrame(); err != nil {
			return done, err
		}
	}
}

func (w *Writer) writeFrame() error {
	w.sum = crc32.Update(w.sum, castagnoli, w.pending)
	header := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(len(w.pending))), w.sum)
	if _, err := w.w.Write(header); err != nil {
		return err
	}
	_, err := w.w.Write(w.pending)
	w.pending = w.pending[:0]
	return err
}

// Close does not close the underlying writer.
func (w *Writer) Close() error {
	if len(w.pending) > 0 {
		if err := w.writeFrame(); err != nil {
			return err
		}
	}
	return w.writeFrame()
}

// Reader returns only data whose checksum it has verified.
type Reader struct {
	r      io.Reader
	buffer []byte
	unread []byte
	sum    uint32
	err    error
}

// NewReader checks the magic string and version.
func NewReader(r io.Reader) (*Reader, error) {
	header := make([]byte, len(magic)+4)
	if _, err := io.ReadFull(r, header); err != nil || string(header[:len(magic)]) != magic {
		return nil, errors.Join(errors.New("this is not an slf snapshot or backup"), err)
	}
	if version := binary.BigEndian.Uint32(header[len(magic):]); version > Version {
		return nil, fmt.Errorf("its format version is %d, and this release reads up to %d: use a newer slf", version, Version)
	}
	return &Reader{r: r, buffer: make([]byte, frameSize)}, nil
}

func (r *Reader) Read(b []byte) (int, error) {
	if len(r.unread) == 0 && r.err == nil {
		r.err = r.readFrame()
	}
	if len(r.unread) == 0 {
		return 0, r.err
	}
	n := copy(b, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

func (r *Reader) readFrame() error {
	var header [8]byte
	if _, err := io.ReadFull(r.r, header[:]); err != nil {
		return cutOff(err)
	}
	size := binary.BigEndian.Uint32(header[:])
	if size > frameSize {
		return fmt.Errorf("%w: a frame claims %d bytes", ErrCorrupt, size)
	}
	frame := r.buffer[:size]
	if _, err := io.ReadFull(r.r, frame); err != nil {
		return cutOff(err)
	}
	if r.sum = crc32.Update(r.sum, castagnoli, frame); r.sum != binary.BigEndian.Uint32(header[4:]) {
		return fmt.Errorf("%w: a checksum does not match", ErrCorrupt)
	}
	if r.unread = frame; size == 0 {
		return io.EOF
	}
	return nil
}

func cutOff(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w: it ends too soon", ErrCorrupt)
	}
	return err
}
