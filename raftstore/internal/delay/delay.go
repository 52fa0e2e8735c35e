// Package delay measures how long some kind of step takes at present.
package delay

import (
	"slices"
	"sync"
	"time"
)

const (
	// The median of this many steps counts, so that a single hiccup does not.
	samples = 3
	// A step is forgotten this long after its end.
	memory = 15 * time.Second
)

type step struct{ begun, ended time.Time }

// Meter times steps, which may overlap. The zero value is ready.
type Meter struct {
	mu      sync.Mutex
	running []time.Time
	recent  [samples]step
	count   int
}

// Start begins a step, and stop ends it.
func (m *Meter) Start() (stop func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	begun := time.Now()
	m.running = append(m.running, begun)
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		i := slices.Index(m.running, begun)
		m.running = slices.Delete(m.running, i, i+1)
		m.record(step{begun, time.Now()})
	}
}

func (m *Meter) record(s step) {
	m.recent[m.count%samples] = s
	m.count++
}

// Running counts the steps that have not ended.
func (m *Meter) Running() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.running)
}

// Reading is a Meter's state at one moment.
type Reading struct {
	// Pending is the age of the oldest step that has not ended.
	Pending time.Duration `json:"pending"`
	// Typical is what the last few steps took.
	Typical time.Duration `json:"typical"`
}

// Delay is what the next step must be expected to take.
func (r Reading) Delay() time.Duration { return max(r.Pending, r.Typical) }

// Read returns the state now.
func (m *Meter) Read() Reading {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.readAt(time.Now())
}

func (m *Meter) readAt(now time.Time) (reading Reading) {
	if len(m.running) > 0 {
		reading.Pending = now.Sub(m.running[0])
	}
	var took []time.Duration
	for _, s := range m.recent {
		if now.Sub(s.ended) < memory {
			took = append(took, s.ended.Sub(s.begun))
		}
	}
	if len(took) > 0 {
		slices.Sort(took)
		reading.Typical = took[(len(took)-1)/2]
	}
	return reading
}
