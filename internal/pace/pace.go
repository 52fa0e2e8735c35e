// Package pace lets loops wait, and share a processor.
package pace

import (
	"context"
	"io"
	"time"
)

// Pause waits for d, and reports false if ctx ended first.
func Pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

const (
	// Long work yields this often. A request may wait for a slice of each such job.
	workSlice = 100 * time.Microsecond
	// A busy connection yields this often, so that the others and long work get their turn.
	servingSlice = time.Millisecond
)

// Pacer shares a processor between a busy loop and others. The zero value is ready.
type Pacer struct {
	yielded time.Time
	served  time.Duration
}

// Step is called between two pieces of long work.
func (p *Pacer) Step() {
	now := time.Now()
	if p.yielded.IsZero() {
		p.yielded = now
	} else if now.Sub(p.yielded) > workSlice {
		Yield()
		p.yielded = time.Now()
	}
}

// Served is called by a connection with the time that it has spent on what it read.
func (p *Pacer) Served(d time.Duration) {
	p.served += d
	if p.served > servingSlice {
		p.served = 0
		Yield()
	}
}

// Writer passes large writes on in pieces, as long work.
type Writer struct {
	io.Writer
	pacer Pacer
}

func (w *Writer) Write(b []byte) (written int, err error) {
	const piece = 32 << 10
	for written < len(b) && err == nil {
		w.pacer.Step()
		var n int
		n, err = w.Writer.Write(b[written:min(len(b), written+piece)])
		written += n
	}
	return written, err
}
