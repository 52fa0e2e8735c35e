package table

import (
	"runtime"
	"time"
)

// A connection's goroutine yields this often. Long work that kept the runtime's
// ten milliseconds would leave it a tenth of the processor, and a growing queue.
const timeSlice = time.Millisecond

// Pacer shares a processor between long work and look-ups. The zero value is ready.
type Pacer struct{ yielded time.Time }

// Step is called between two pieces of the work.
func (p *Pacer) Step() {
	if p.yielded.IsZero() {
		p.yielded = time.Now()
	} else if time.Since(p.yielded) > timeSlice {
		runtime.Gosched()
		p.yielded = time.Now()
	}
}
