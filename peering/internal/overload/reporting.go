package overload

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
)

const (
	// A node looks at its load this often, and each time renews its report.
	window   = 200 * time.Millisecond
	validity = 2 * time.Second
	// A burst is no overload: that takes so many bad windows in a row.
	windowsToBegin = 3
	// Some traffic must always come, or nobody would hear that the overload has ended.
	leastWanted = 0.05
	step        = 1.1
)

// Arrival is what became of a request.
type Arrival uint8

// The arrivals.
const (
	Admitted Arrival = iota
	// Crowded is admitted, with little room left.
	Crowded
	Refused
)

// Reporting turns a node's load into a host report (§5.2.1.4). It is safe for concurrent use.
type Reporting struct {
	avps atomic.Pointer[wire.AVPs]

	mu         sync.Mutex
	opened     Moment
	arrivals   [Refused + 1]int
	badWindows int
	// wanted is the share of the offered traffic that the node asks for.
	wanted   float64
	sequence uint64
	endedAt  Moment
}

// NewReporting takes the time of day, so that sequence numbers rise across a restart.
func NewReporting(start time.Time) *Reporting {
	r := &Reporting{wanted: 1, sequence: uint64(start.UnixMilli()), endedAt: -2 * validity}
	r.publish()
	return r
}

// AVPs go into the answer to a request that has OC-Supported-Features.
func (r *Reporting) AVPs() wire.AVPs { return *r.avps.Load() }

func (r *Reporting) publish(report ...wire.AVP) {
	r.avps.Store(new(wire.Join(append([]wire.AVP{Supported}, report...)...)))
}

// Note is told of each request.
func (r *Reporting) Note(arrival Arrival, now Moment) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if now-r.opened >= window {
		r.closeWindow(now)
	}
	r.arrivals[arrival]++
}

func (r *Reporting) closeWindow(now Moment) {
	before := r.wanted
	r.wanted = r.adjusted(now - r.opened)
	r.opened, r.arrivals = now, [len(r.arrivals)]int{}
	r.sequence++
	if before < 1 && r.wanted == 1 {
		r.endedAt = now
	}
	switch {
	case r.wanted < 1:
		r.publish(Report{HostReport, r.sequence, uint32(math.Round(100 * (1 - r.wanted))), validity}.AVP())
	case now-r.endedAt <= validity:
		r.publish(Report{Kind: HostReport, Sequence: r.sequence}.AVP())
	default:
		r.publish()
	}
}

func (r *Reporting) adjusted(elapsed time.Duration) float64 {
	admitted, refused := r.arrivals[Admitted]+r.arrivals[Crowded], r.arrivals[Refused]
	isBad := refused > 0 || r.arrivals[Crowded] > r.arrivals[Admitted]
	r.badWindows++
	switch {
	case elapsed > validity:
		r.badWindows = 0
		return 1
	case !isBad:
		r.badWindows = 0
		return min(1, r.wanted*step)
	case r.wanted == 1 && r.badWindows < windowsToBegin:
		return 1
	}
	coped := float64(admitted) / float64(admitted+refused)
	return max(leastWanted, r.wanted*min(1/step, max(coped, 0.5)))
}
