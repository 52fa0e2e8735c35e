package raftstore

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
)

// A holder gives up this share of its lease, for clocks that run at different rates.
const driftAllowance = 50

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

// lease is the holder's side.
type lease struct {
	until         atomic.Int64 // nanoseconds after Store.born; zero before the first lease
	leaderApplied atomic.Uint64

	mu      sync.Mutex
	revoked bool
	trouble error // why the last request brought no lease
}

func (l *lease) extend(until time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.revoked {
		l.until.Store(max(l.until.Load(), int64(until)))
	}
}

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
	return max(0, time.Duration(s.lease.until.Load())-time.Since(s.born))
}

type leaseRequest struct {
	Member      Member `json:"member"`
	Incarnation string `json:"incarnation"`
	Applied     uint64 `json:"applied"`
}

type leaseGrant struct {
	// Index must be applied before the lease is used.
	Index uint64 `json:"index"`
	// Duration is zero for a node that must catch up first.
	Duration time.Duration `json:"duration"`
}

type leaseRelease struct {
	Node        string `json:"node"`
	Incarnation string `json:"incarnation"`
	Term        uint64 `json:"term"`
}

func (s *Store) renewLeases() {
	for held := false; s.life.Err() == nil; {
		wait, err := s.renewLease()
		s.lease.setTrouble(err)
		if err != nil {
			wait = s.tick() / 10
		}
		if holds := s.leaseLeft() > 0; holds != held && s.life.Err() == nil {
			if held = holds; held {
				s.log.Info("ready: holding a read lease", "applied", s.fsm.applied.Load())
			} else if !s.draining.Load() {
				s.log.Warn("not ready: the read lease has run out", "error", err)
			}
		}
		pace.Pause(s.life, wait)
	}
}

// renewLease returns how long to wait before the next request.
func (s *Store) renewLease() (time.Duration, error) {
	ctx, cancel := context.WithTimeout(s.life, s.config.Lease/2)
	defer cancel()
	asked := time.Since(s.born)
	grant, err := leaseCall.onLeader(ctx, s, leaseRequest{Member: s.self, Incarnation: s.incarnation, Applied: s.fsm.applied.Load()})
	if err != nil {
		return 0, err
	}
	s.lease.leaderApplied.Store(grant.Index)
	if err := s.fsm.await(ctx, grant.Index); err != nil {
		return 0, fmt.Errorf("catching up: at entry %d of %d", s.fsm.applied.Load(), grant.Index)
	}
	if grant.Duration > 0 {
		s.lease.extend(asked + grant.Duration - grant.Duration/driftAllowance)
	}
	return grant.Duration / 10, nil
}

func (s *Store) releaseLease() {
	s.draining.Store(true)
	s.lease.revoke()
	ctx, cancel := context.WithTimeout(s.life, 2*s.tick())
	defer cancel()
	if len(s.servers()) > 1 {
		// If this fails, writes wait for the lease to run out, as after a crash.
		_, _ = releaseCall.persistently(ctx, s, leaseRelease{Node: s.self.ID, Incarnation: s.incarnation, Term: s.raft.CurrentTerm()})
	}
}

func (s *Store) awaitApplied(ctx context.Context, index uint64) (uint64, error) {
	err := s.fsm.await(ctx, index)
	return s.fsm.applied.Load(), err
}
