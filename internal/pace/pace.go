// Package pace lets loops wait, and share a processor.
package pace

import (
	"context"
	"runtime"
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

// Busy connections and long work all yield this often. One that kept the runtime's
// ten milliseconds would leave the others a tenth of the processor, and a growing queue.
const timeSlice = time.Millisecond

// Pacer shares a processor between a busy loop and others. The zero value is ready.
type Pacer struct{ yielded time.Time }

// Step is called between two pieces of the work.
func (p *Pacer) Step() { p.StepAt(time.Now()) }

// StepAt is Step for a caller that has just read the clock.
func (p *Pacer) StepAt(now time.Time) {
	if p.yielded.IsZero() {
		p.yielded = now
	} else if now.Sub(p.yielded) > timeSlice {
		runtime.Gosched()
		p.yielded = time.Now()
	}
}
