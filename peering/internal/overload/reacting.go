package overload

import (
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
)

const (
	maxReports = 64
	// A report that runs out, and is not withdrawn, fades over this time (§6.3).
	fadeTime = 2 * time.Second
	// Until so long after its end, a lower sequence number is an answer that was overtaken.
	overtakenWithin = time.Second
)

// Subject is whom a report is about (§5.2.1.1).
type Subject struct {
	Kind        Kind
	Application wire.Application
	// Name is a host or a realm.
	Name string
}

func (s Subject) is(other Subject) bool {
	return s.Kind == other.Kind && s.Application == other.Application && strings.EqualFold(s.Name, other.Name)
}

type condition struct {
	Subject
	sequence uint64
	percent  uint32
	expires  Moment
}

func (c condition) reduction(now Moment) float64 {
	faded := float64(now-c.expires) / float64(fadeTime)
	return float64(c.percent) / 100 * min(1, max(0, 1-faded))
}

func (c condition) isReplacedBy(sequence uint64, now Moment) bool {
	const onePercent = math.MaxUint64 / 100
	rolledOver := c.sequence > math.MaxUint64-onePercent && sequence < onePercent
	return sequence > c.sequence || rolledOver || sequence < c.sequence && now > c.expires+overtakenWithin
}

// Reacting holds the reports that came through one peer. The zero value is ready, and is safe for concurrent use.
type Reacting struct {
	// until is when the last of them has faded.
	until atomic.Int64

	mu         sync.Mutex
	conditions []condition
	mix        mix
}

// IsActive is quick, and false if no report is in force.
func (r *Reacting) IsActive(now Moment) bool { return int64(now) < r.until.Load() }

// Receive follows §5.2.1.3.
func (r *Reacting) Receive(about Subject, report Report, now Moment) {
	r.mu.Lock()
	defer r.mu.Unlock()
	received := condition{about, report.Sequence, report.Percent, now + report.Validity}
	if report.Validity == 0 {
		received.percent = 0
	}
	i := slices.IndexFunc(r.conditions, func(c condition) bool { return c.is(about) })
	switch {
	case i >= 0 && !r.conditions[i].isReplacedBy(report.Sequence, now):
		return
	case i >= 0:
		r.conditions[i] = received
	default:
		r.add(received, now)
	}
	r.until.Store(max(r.until.Load(), int64(received.expires+fadeTime)))
}

func (r *Reacting) add(c condition, now Moment) {
	if len(r.conditions) == maxReports {
		r.conditions = slices.DeleteFunc(r.conditions, func(c condition) bool { return c.reduction(now) == 0 })
	}
	if len(r.conditions) < maxReports {
		r.conditions = append(r.conditions, c)
	}
}

// Reduction returns the share of requests to hold back, from 0 to 1.
func (r *Reacting) Reduction(about Subject, now Moment) float64 {
	return r.highest(now, about.is)
}

// Highest is the Reduction of the worst report.
func (r *Reacting) Highest(now Moment) float64 {
	return r.highest(now, func(Subject) bool { return true })
}

func (r *Reacting) highest(now Moment, counts func(Subject) bool) (reduction float64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range r.conditions {
		if counts(c.Subject) {
			reduction = max(reduction, c.reduction(now))
		}
	}
	return reduction
}

// Abates reports whether a request is among the share that is held back. chance is from 0 to 1, at random.
// The lowest priorities go first, and the highest only when all must.
func (r *Reacting) Abates(reduction float64, priority wire.Priority, chance float64) bool {
	if reduction == 0 || reduction == 1 {
		return reduction == 1
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	lower, same := r.mix.add(priority)
	return priority != wire.HighestPriority && lower+chance*same < reduction
}

// mix counts the priorities of the latest requests.
type mix struct {
	counts [wire.LowestPriority + 1]float64
	total  float64
}

// add returns the shares of the requests that have a lower priority, and the same.
func (m *mix) add(priority wire.Priority) (lower, same float64) {
	const presumed, remembered = 16, 1024
	if m.total == 0 {
		m.counts[wire.DefaultPriority], m.total = presumed, presumed
	}
	if m.total >= remembered {
		for i := range m.counts {
			m.counts[i] /= 2
		}
		m.total /= 2
	}
	m.counts[priority]++
	m.total++
	for _, count := range m.counts[priority+1:] {
		lower += count
	}
	return lower / m.total, m.counts[priority] / m.total
}
