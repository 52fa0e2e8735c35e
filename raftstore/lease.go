package raftstore

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diameter-slf/slf/raftstore/internal/datadir"
)

// lessDrift shortens a time that another node counts too, by 2%: their clocks may run at different rates.
func lessDrift(d time.Duration) time.Duration {
	const driftAllowance = 50
	return d - d/driftAllowance
}

// Freshness says what a node's state is worth.
type Freshness int

// The degrees of freshness.
const (
	// Unusable state must not be read.
	Unusable Freshness = iota
	// Stale state may lack acknowledged writes, which Config.ServeStale accepts.
	Stale
	// Current state holds every write that was acknowledged.
	Current
)

// lease is the holder's side. Its times are those of Store.clock.
type lease struct {
	until         atomic.Int64 // zero while there is none
	leaderApplied atomic.Uint64
	// All writes up to settled are known to be in force.
	settled atomic.Uint64

	mu      sync.Mutex
	current heldLease
	revoked bool
	trouble error // why the last request brought no lease
}

// heldLease tells one lease from another.
type heldLease struct {
	// incarnation is new for each run, and after each release.
	incarnation string
	term        uint64
	length      time.Duration
}

func (s *Store) clock() time.Duration { return time.Since(s.born) }

func (l *lease) held() heldLease {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.current
}

// take counts a grant from the moment that it was asked for. It ends what is
// left of a longer lease, so that the leader need not wait for that.
func (l *lease) take(incarnation string, grant leaseGrant, asked, now time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.revoked || l.current.incarnation != incarnation {
		return
	}
	l.current.term, l.current.length = grant.Term, grant.Duration
	kept := min(time.Duration(l.until.Load()), now+lessDrift(grant.Duration))
	l.until.Store(int64(max(kept, asked+lessDrift(grant.Duration))))
}

// extend needs a lease that has not run out: only then has every write that was
// acknowledged so far waited for this node.
func (l *lease) extend(held heldLease, asked, now time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	until := time.Duration(l.until.Load())
	if l.current == held && now < until {
		l.until.Store(int64(max(until, asked+lessDrift(held.length))))
	}
}

// surrender ends the lease, and any that has been asked for. It returns their incarnation.
func (l *lease) surrender() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	old := l.current.incarnation
	l.current = heldLease{incarnation: datadir.NewID()}
	l.until.Store(0)
	return old
}

// revoke is for good.
func (l *lease) revoke() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.revoked = true
	l.until.Store(0)
}

func (l *lease) setTrouble(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.trouble = err
}

// Freshness judges a read that starts now, for a request that arrived before
// received. That time must come from time.Now, for its monotonic clock.
func (s *Store) Freshness(received time.Time) Freshness {
	switch until, at := time.Duration(s.lease.until.Load()), received.Sub(s.born); {
	case until == 0:
		return Unusable
	case at < until:
		return Current
	case at-until < s.config.ServeStale:
		return Stale
	default:
		return Unusable
	}
}

// CheckCurrent returns nil if the state may be read now, or else says why not.
func (s *Store) CheckCurrent() error {
	if s.Freshness(time.Now()) == Current {
		return nil
	}
	if err := s.checkStanding(); err != nil {
		return err
	}
	s.lease.mu.Lock()
	defer s.lease.mu.Unlock()
	cause := s.lease.trouble
	if err := s.Err(); err != nil {
		cause = err
	} else if cause == nil {
		cause = errors.New("waiting for the leader")
	}
	return ErrUnavailable.Errorf("node %s holds no read lease: %v", s.self.Name, cause)
}

// Ready is CheckCurrent, but fails too once the node is draining.
func (s *Store) Ready() error {
	if s.draining.Load() {
		return ErrUnavailable.Errorf("node %s is shutting down", s.self.Name)
	}
	return s.CheckCurrent()
}

func (s *Store) leaseLeft() time.Duration {
	return max(0, time.Duration(s.lease.until.Load())-s.clock())
}
