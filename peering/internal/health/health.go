// Package health judges a host by how it answers requests, which its watchdog cannot: a server
// whose database hangs still answers DWRs. It has no timer and no socket.
//
//	            no answer for Silence                     quick answers, as to probes
//	Healthy ───────────────────────────▶ Silent or Slow ─────────────────────────────▶ Recovering
//	   ▲      or answers later than Slow        ▲                                          │
//	   │                                        └────────── the same signs again ──────────┤
//	   └───────────────────────────────────────────────────── after Ramp ──────────────────┘
package health

import (
	"sync"
	"time"
)

// State is how a host is doing.
type State uint8

// The states, from the best to the worst.
const (
	Healthy State = iota
	Recovering
	Slow
	Silent
)

// Moment is the time since any fixed start, which is never zero.
type Moment = time.Duration

// Limits are the times that a host is judged by.
type Limits struct {
	Slow, Silence, Ramp time.Duration
}

// LimitsFor gives 250 ms, 1 s and 10 s for the default time for an answer.
func LimitsFor(answer time.Duration) Limits {
	return Limits{Slow: answer / 20, Silence: answer / 5, Ramp: 2 * answer}
}

const (
	// Each answer counts for an eighth of the latency, and for at most so many times Slow.
	// So it takes three late answers in a row to make a host slow.
	smoothing, worstCounted = 8, 4
	quickAnswersToRecover   = 3
	// A host that fails again while it recovers is left alone twice as long, up to so many times Silence.
	longestHold = 32
)

// Tracker is safe for concurrent use.
type Tracker struct {
	Limits

	mu    sync.Mutex
	state State
	// since is when the host last turned unwell, or began to recover.
	since Moment
	// waiting is when the first request after the last answer was sent, or zero.
	waiting Moment
	// sent and answered are those of the last request and the last answer, or zero.
	sent, answered Moment
	// latency is for showing, and judged is the same with its outliers cut.
	latency, judged time.Duration
	quick           int
	hold            time.Duration
}

// Sent is told of each request.
func (t *Tracker) Sent(now Moment) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sent = now
	if t.waiting == 0 {
		t.waiting = now
	}
}

// Answered is told of each answer.
func (t *Tracker) Answered(now Moment, took time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.waiting, t.answered = 0, now
	if t.state == Silent {
		t.state = Slow
	}
	t.note(now, took)
}

// TimedOut is told of each request that got no answer in its time.
func (t *Tracker) TimedOut(now Moment, took time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.note(now, took)
}

// Suspect takes another node's word that the host is unwell, unless it has answered here of late.
func (t *Tracker) Suspect(now Moment) {
	t.mu.Lock()
	defer t.mu.Unlock()
	hasNoEvidence := t.answered == 0 || now-t.answered > t.Silence
	if hasNoEvidence && t.state < Slow {
		t.turn(Slow, now)
	}
}

// Disconnected forgets the requests that can no longer be answered.
func (t *Tracker) Disconnected() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.waiting = 0
}

func (t *Tracker) note(now Moment, took time.Duration) {
	if t.latency == 0 {
		t.latency = took
	}
	t.latency += (took - t.latency) / smoothing
	t.judged += (min(took, worstCounted*t.Slow) - t.judged) / smoothing
	t.quick++
	if took > t.Slow {
		t.quick = 0
	}
	switch {
	case t.state < Slow && t.judged > t.Slow:
		t.turn(Slow, now)
	case t.state == Slow && t.quick >= quickAnswersToRecover && now >= t.since+t.hold:
		t.state, t.since, t.latency, t.judged = Recovering, now, took, took
	}
}

func (t *Tracker) turn(unwell State, now Moment) {
	switch t.state {
	case Healthy:
		t.since, t.hold = now, t.Silence
	case Recovering:
		t.since, t.hold = now, min(2*t.hold, longestHold*t.Silence)
	case Slow, Silent:
	}
	t.state, t.quick = unwell, 0
}

// Verdict is a host's health at one moment.
type Verdict struct {
	State State
	// Share is how much of its traffic a host that is not unwell should get, up to 1.
	Share   float64
	Latency time.Duration
	// LastSent is when it was last sent a request.
	LastSent Moment
}

// Judge returns the verdict.
func (t *Tracker) Judge(now Moment) Verdict {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.state == Recovering && now-t.since >= t.Ramp {
		t.state = Healthy
	}
	if t.waiting != 0 && now-t.waiting > t.Silence {
		t.turn(Silent, now)
	}
	verdict := Verdict{State: t.state, Share: 1, Latency: t.latency, LastSent: t.sent}
	if t.state == Recovering {
		verdict.Share = float64(now-t.since) / float64(t.Ramp)
	}
	return verdict
}
