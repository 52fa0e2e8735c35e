// Package framer cuts a byte stream into Diameter messages of bounded size.
package framer

import (
	"errors"
	"net"
	"os"
	"sync"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
)

const (
	// An idle peer holds the small buffer; a busy one borrows a large one.
	smallBuffer = 2 << 10
	largeBuffer = 64 << 10
	shrinkAfter = time.Second
)

var largeBuffers = sync.Pool{New: func() any { return new([largeBuffer]byte) }}

// Status says what Next found.
type Status int

const (
	// Incomplete means that Fill must read more. It comes with the header, once
	// that is there.
	Incomplete Status = iota
	// Whole is a complete message.
	Whole
	// TooLong is the header of a message above the limit. Its body is skipped.
	TooLong
	// Broken is a header from which the next message cannot be found.
	Broken
)

// Framer reads messages from one connection. A message is valid until the
// next Fill.
type Framer struct {
	conn  net.Conn
	limit int

	buf        []byte
	start, end int
	skip       int // bytes of an over-long message still to come

	small    [smallBuffer]byte
	mayIdle  bool // the read deadline is ours to set
	wasLarge bool // a read since the last deadline needed the large buffer
}

// New returns a framer that refuses messages longer than limit.
func New(conn net.Conn, limit int) *Framer {
	f := &Framer{conn: conn, limit: limit}
	f.buf = f.small[:]
	return f
}

// TakeDeadline hands the connection's read deadline to the framer, which uses
// it to give its large buffer back when the peer goes quiet.
func (f *Framer) TakeDeadline() {
	f.mayIdle = true
	f.armShrink()
}

// Next returns the next message that is already buffered.
func (f *Framer) Next() (wire.Message, Status) {
	if f.skip > 0 {
		n := min(f.skip, f.end-f.start)
		f.skip, f.start = f.skip-n, f.start+n
	}
	m := wire.Message(f.buf[f.start:f.end])
	if len(m) < wire.HeaderLen {
		return nil, Incomplete
	}
	switch n := m.Length(); {
	case n < wire.HeaderLen, n > f.limit && (m.Version() != wire.Version || n%4 != 0):
		return m[:wire.HeaderLen], Broken
	case n > f.limit:
		f.skip = n
		return m[:wire.HeaderLen], TooLong
	case n > len(m):
		return m[:wire.HeaderLen], Incomplete
	default:
		f.start += n
		return m[:n:n], Whole
	}
}

// Fill blocks until the connection has given more bytes. Call it only after
// Next has returned Incomplete.
func (f *Framer) Fill() error {
	f.makeRoom()
	for {
		n, err := f.conn.Read(f.buf[f.end:])
		f.end += n
		f.wasLarge = f.wasLarge || f.end >= smallBuffer
		switch {
		case n > 0:
			return nil
		case f.mayIdle && errors.Is(err, os.ErrDeadlineExceeded):
			if !f.wasLarge && f.end < smallBuffer {
				f.moveTo(f.small[:])
			}
			f.armShrink()
		case err != nil:
			return err
		}
	}
}

// IsBehind reports whether the last Fill found at least as much as a busy peer's buffer holds.
func (f *Framer) IsBehind() bool { return f.end == len(f.buf) && f.end >= largeBuffer }

func (f *Framer) makeRoom() {
	wasFull := f.end == len(f.buf)
	switch {
	case wasFull && len(f.buf) == smallBuffer:
		f.moveTo(largeBuffers.Get().(*[largeBuffer]byte)[:])
		f.armShrink()
	case wasFull && f.start == 0: // one message fills it, and Next found its length within the limit
		f.moveTo(make([]byte, min(2*len(f.buf), f.limit)))
	default:
		f.end, f.start = copy(f.buf, f.buf[f.start:f.end]), 0
	}
}

func (f *Framer) moveTo(buf []byte) {
	old := f.buf
	f.end, f.start, f.buf = copy(buf, old[f.start:f.end]), 0, buf
	if len(old) == largeBuffer {
		largeBuffers.Put((*[largeBuffer]byte)(old))
	}
}

func (f *Framer) armShrink() {
	if !f.mayIdle {
		return
	}
	var deadline time.Time
	if len(f.buf) > smallBuffer {
		deadline = time.Now().Add(shrinkAfter)
	}
	f.wasLarge = false
	_ = f.conn.SetReadDeadline(deadline) // a closed connection fails the next Read
}
