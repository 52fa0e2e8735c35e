// Package ledger is a voter's record of the read leases that it has had a part
// in. It is in memory only, and knows what it may have missed. Times are passed
// in, and only durations go between nodes, whose clocks need not agree.
package ledger

import (
	"errors"
	"maps"
	"slices"
	"sync"
	"time"
)

// A voter that has just started takes no part in anything that its last run may
// have had a part in. So that it can tell, all nodes keep to these limits.
const (
	// MaxRound is the longest that a majority's answers may take to gather.
	MaxRound = time.Second
	// MaxPromise is the longest that a voter is asked not to extend leases.
	MaxPromise = 2 * time.Second
	// MaxLease is the longest that a lease may be.
	MaxLease = time.Minute
)

// The refusals.
var (
	ErrJustStarted = errors.New("the voter has only just started")
	ErrLaterTerm   = errors.New("the voter has answered a later leader")
	ErrPromised    = errors.New("the voter hears from a leader")
)

// Holder is a node in one incarnation. A node has one at a time.
type Holder struct {
	Node        string `json:"node"`
	Incarnation string `json:"incarnation"`
}

// Round is a leader's question whether it still leads.
type Round struct {
	Term uint64 `json:"term"`
	// Promise is how long the voter is to extend no lease.
	Promise time.Duration `json:"promise"`
	// Holders will be granted a lease of that length if a majority answers.
	Holders []Holder      `json:"holders,omitempty"`
	Lease   time.Duration `json:"lease"`
}

// Testimony is what a voter knew of leases before a round.
type Testimony struct {
	// Granted and Extended give what is left of them, by node.
	Granted  map[string]time.Duration `json:"granted,omitempty"`
	Extended map[string]time.Duration `json:"extended,omitempty"`
	// Complete is how far back the record goes. Any node may have had a lease
	// from before that, but for those that have since Released theirs.
	Complete time.Duration `json:"complete"`
	Released []string      `json:"released,omitempty"`
}

// Bound is how long the node may still hold a lease that this voter had a part
// in, if none is longer than longest.
func (t Testimony) Bound(node string, longest time.Duration) time.Duration {
	bound := max(t.Granted[node], t.Extended[node])
	if slices.Contains(t.Released, node) {
		return bound
	}
	return max(bound, longest-t.Complete)
}

type leases map[Holder]time.Time

func (l leases) note(holder Holder, until time.Time) {
	if until.After(l[holder]) {
		l[holder] = until
	}
}

func (l leases) dropEnded(now time.Time) {
	maps.DeleteFunc(l, func(_ Holder, until time.Time) bool { return !until.After(now) })
}

func (l leases) left(now time.Time) map[string]time.Duration {
	l.dropEnded(now)
	left := map[string]time.Duration{}
	for holder, until := range l {
		left[holder.Node] = max(left[holder.Node], until.Sub(now))
	}
	return left
}

// Ledger is safe for concurrent use.
type Ledger struct {
	restarted time.Time

	mu                sync.Mutex
	term              uint64
	promisedUntil     time.Time
	granted, extended leases
	completeSince     time.Time
	released          map[string]bool
}

// New returns the ledger of a node that starts now, perhaps for the first time.
func New(now time.Time, firstRun bool) *Ledger {
	l := &Ledger{completeSince: now, granted: leases{}, extended: leases{}, released: map[string]bool{}}
	if !firstRun {
		l.restarted = now
	}
	return l
}

// Witness takes part in a round. A cluster's only voter has nobody to differ from,
// and so need not wait after its start.
func (l *Ledger) Witness(now time.Time, round Round, onlyVoter bool) (Testimony, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if round.Term < l.term {
		return Testimony{}, ErrLaterTerm
	}
	if !onlyVoter && now.Sub(l.restarted) < MaxRound {
		return Testimony{}, ErrJustStarted
	}
	if now.Sub(l.completeSince) > MaxLease { // they no longer tell anything
		clear(l.released)
	}
	testimony := Testimony{
		Granted:  l.granted.left(now),
		Extended: l.extended.left(now),
		Complete: now.Sub(l.completeSince),
		Released: slices.Collect(maps.Keys(l.released)),
	}
	l.term = round.Term
	if until := now.Add(round.Promise); until.After(l.promisedUntil) {
		l.promisedUntil = until
	}
	for _, holder := range round.Holders {
		l.granted.note(holder, now.Add(round.Lease))
	}
	return testimony, nil
}

// Extend agrees that a holder's lease goes on, unless a leader has the voter's promise.
func (l *Ledger) Extend(now time.Time, holder Holder, lease time.Duration) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now.Sub(l.restarted) < MaxPromise {
		return ErrJustStarted
	}
	if now.Before(l.promisedUntil) {
		return ErrPromised
	}
	l.extended.dropEnded(now)
	l.extended.note(holder, now.Add(lease))
	return nil
}

// Release notes that a holder has given up its lease. Earlier incarnations of its node have none.
func (l *Ledger) Release(holder Holder) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.granted, holder)
	delete(l.extended, holder)
	l.released[holder.Node] = true
}

// Doubt notes that leases may have been granted until now without this voter's
// knowing, or that of any majority that it belongs to.
func (l *Ledger) Doubt(now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.completeSince = now
	clear(l.released)
}
