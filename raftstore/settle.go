package raftstore

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/internal/pace"
)

// AwaitInForce returns once no node can read a state before the one that this node
// has now. A request that finds its change made already calls it before it says
// so, since the write that it found may not have been acknowledged.
func (s *Store) AwaitInForce(ctx context.Context) error {
	index := s.fsm.applying.Load()
	if s.lease.settled.Load() >= index {
		return nil
	}
	if s.Level() == Level1 { // the leader may know only of writes
		_, err := s.propose(ctx, newJSONEntry(kindLongestLease, time.Duration(0)))
		return err
	}
	if _, err := settleCall.persistently(ctx, s, index); err != nil {
		return err
	}
	raise(&s.lease.settled, index)
	return nil
}

func (s *Store) settleAsLeader(ctx context.Context, index uint64) (nothing, error) {
	l, err := s.currentLeadership(ctx)
	if err != nil {
		return nothing{}, err
	}
	if err := s.fsm.await(ctx, index); err != nil {
		return nothing{}, err
	}
	if err := l.check(); err != nil {
		return nothing{}, err
	}
	return nothing{}, l.settle(ctx, index)
}

// settle waits until no node can read the state before index, which this one has applied.
func (l *leadership) settle(ctx context.Context, index uint64) error {
	for {
		changed := l.changed.wait()
		wait := l.trySettle(index)
		if wait <= 0 {
			return nil
		}
		select {
		case <-changed:
		case <-time.After(wait):
		case <-l.ctx.Done():
			return errNotLeader
		case <-ctx.Done():
			return l.describeWait(index)
		}
	}
}

// trySettle returns how long to wait before another try, and asks the nodes that
// it waits for. With none, the index is in every later grant.
func (l *leadership) trySettle(index uint64) time.Duration {
	s := l.store
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	if s.Level() >= Level2 && !now.Before(l.quorum.promisedUntil) {
		l.joinRound()
		return s.promise()
	}
	wait := l.departedUntil.Sub(now)
	for _, h := range l.holders {
		if l.waitsFor(h, index, now) {
			wait = max(wait, h.expiry().Sub(now))
			l.demand(h, index)
		}
	}
	if wait > 0 {
		return min(wait, s.tick())
	}
	l.acknowledged, l.settled = max(l.acknowledged, index), max(l.settled, index)
	return 0
}

func (l *leadership) waitsFor(h *holder, index uint64, now time.Time) bool {
	return h.id != l.store.self.ID && h.applied < index && h.holds(now)
}

func (l *leadership) describeWait(index uint64) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	var names []string
	for _, h := range l.holders {
		if l.waitsFor(h, index, time.Now()) {
			names = append(names, l.store.nameOf(h.id))
		}
	}
	if len(names) == 0 {
		return ErrUnavailable.Errorf("the leader does not know yet which nodes hold a read lease")
	}
	slices.Sort(names)
	return ErrUnavailable.Errorf("the write has yet to be applied by %s", strings.Join(names, " and "))
}

func (l *leadership) demand(h *holder, index uint64) {
	if index <= h.wanted && h.polling {
		return
	}
	h.wanted = max(h.wanted, index)
	l.store.transport.follower(raft.ServerID(h.id)).announceCommit()
	if !h.polling {
		h.polling = true
		go l.poll(h)
	}
}

// poll waits for a holder while writes do.
func (l *leadership) poll(h *holder) {
	for {
		l.mu.Lock()
		wanted := h.wanted
		needed := l.ctx.Err() == nil && l.waitsFor(h, wanted, time.Now())
		h.polling = needed
		l.mu.Unlock()
		if !needed {
			return
		}
		stop := h.waits.Start()
		for l.askApplied(h, wanted) {
			pace.Pause(l.ctx, retryPause)
		}
		stop()
	}
}

// askApplied reports whether the holder must be asked again.
func (l *leadership) askApplied(h *holder, wanted uint64) (again bool) {
	s := l.store
	// The answer counts only up to here, which is below the floor of any run that starts later.
	limit := s.fsm.applied.Load()
	ctx, cancel := context.WithTimeout(l.ctx, 4*s.tick())
	defer cancel()
	applied, err := appliedCall.on(ctx, s, h.id, wanted)
	address := s.mesh.Locate(h.id, s.addressOf(h.id))

	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	if err == nil && !h.hasMoved(address, now) {
		h.applied = max(h.applied, min(applied, limit))
		l.changed.notify()
	}
	return l.ctx.Err() == nil && l.waitsFor(h, wanted, now)
}

func (s *Store) awaitApplied(ctx context.Context, index uint64) (uint64, error) {
	err := s.fsm.await(ctx, index)
	return s.fsm.applied.Load(), err
}
