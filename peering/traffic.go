package peering

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
)

// Peers choose applications and commands, so the kinds that are told apart are
// bounded. The rest are counted under the zero Kind.
const maxKinds = 512

var latencyBounds = [...]time.Duration{
	10 * time.Microsecond, 50 * time.Microsecond, 100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 5 * time.Millisecond, 25 * time.Millisecond, 100 * time.Millisecond, time.Second, 5 * time.Second,
}

// Kind is a class of answered requests. Result is zero for an Experimental-Result.
type Kind struct {
	Application wire.Application
	Command     wire.Command
	Result      wire.Result
}

// fullKind tells an Experimental-Result by its code.
type fullKind struct {
	Kind
	experimental uint32
}

func kindOf(request, answer wire.Message, result wire.Result) fullKind {
	kind := fullKind{Kind: Kind{request.Application(), request.Command(), result}}
	if result == 0 {
		kind.experimental, _ = answer.Find(wire.ExperimentalResult).Members().Find(wire.ExperimentalResultCode).Uint32()
	}
	return kind
}

// Traffic counts the requests that a node has answered since it started.
type Traffic struct {
	Answered map[Kind]uint64
	// Experimental counts again those whose Result is zero there, with their Experimental-Result-Code as the Result.
	Experimental map[Kind]uint64
	// Within maps a duration to the number of answers that were ready so soon
	// after their request was read.
	Within map[time.Duration]uint64
	// Total and Latency are the number of answers and the sum of those times.
	Total   uint64
	Latency time.Duration
}

type traffic struct {
	mu       sync.Mutex
	answered map[fullKind]uint64
	buckets  [len(latencyBounds) + 1]uint64
	latency  time.Duration
}

// Traffic returns the node's counts.
func (n *Node) Traffic() Traffic {
	t := &n.traffic
	t.mu.Lock()
	defer t.mu.Unlock()
	result := Traffic{Answered: map[Kind]uint64{}, Experimental: map[Kind]uint64{}, Within: map[time.Duration]uint64{}, Latency: t.latency}
	for kind, count := range t.answered {
		result.Answered[kind.Kind] += count
		if kind.experimental != 0 {
			result.Experimental[Kind{kind.Application, kind.Command, wire.Result(kind.experimental)}] = count
		}
	}
	for i, count := range t.buckets {
		if result.Total += count; i < len(latencyBounds) {
			result.Within[latencyBounds[i]] = result.Total
		}
	}
	return result
}

type connCounts struct {
	answered, refused, sent atomic.Uint64
}

func (c *Conn) count(kind fullKind, count uint64, latency time.Duration) {
	c.counts.answered.Add(count)
	if kind.Result == 0 && !wire.Result(kind.experimental).IsSuccess() || kind.Result >= wire.CommandUnsupported && kind.Result != wire.RedirectIndication {
		c.counts.refused.Add(count)
	}
	bucket, _ := slices.BinarySearch(latencyBounds[:], latency)
	t := &c.node.traffic
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.answered == nil {
		t.answered = map[fullKind]uint64{}
	}
	if len(t.answered) >= maxKinds && t.answered[kind] == 0 {
		kind = fullKind{}
	}
	t.answered[kind] += count
	t.buckets[bucket] += count
	t.latency += latency * time.Duration(count)
}

// tally gathers the counts of one batch, so that the shared ones are touched
// once for each write and not for each answer.
type tally struct {
	kinds  [8]fullKind
	counts [8]uint64
	used   int
}

func (t *tally) add(c *Conn, kind fullKind, received time.Time) {
	for i := range t.used {
		if t.kinds[i] == kind {
			t.counts[i]++
			return
		}
	}
	if t.used == len(t.kinds) {
		t.flush(c, time.Since(received))
	}
	t.kinds[t.used], t.counts[t.used] = kind, 1
	t.used++
}

func (t *tally) flush(c *Conn, latency time.Duration) {
	for i := range t.used {
		c.count(t.kinds[i], t.counts[i], latency)
	}
	t.used = 0
}

// Tap sees a request with its answer, whichever side asked. It must not block,
// nor keep the messages.
type Tap func(conn *Conn, request, answer wire.Message)

// SetTap installs the node's one tap, or removes it if tap is nil.
func (n *Node) SetTap(tap Tap) {
	if tap == nil {
		n.tap.Store(nil)
	} else {
		n.tap.Store(&tap)
	}
}
