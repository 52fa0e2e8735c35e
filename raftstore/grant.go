package raftstore

import (
	"context"
	"maps"
	"time"

	"github.com/diameter-slf/slf/raftstore/internal/delay"
	"github.com/diameter-slf/slf/raftstore/internal/ledger"
)

// holder is the leader's record of one node's leases, guarded by leadership.mu.
type holder struct {
	id        string
	granted   map[string]time.Time // the ends of our leases, by the node's incarnation
	inherited time.Time            // one that we did not grant may last until then
	extended  time.Time            // and so may one that voters extended
	// hasOurLength is set once the node has a lease of ours, and so none that is longer.
	hasOurLength bool

	// The incarnation that we last granted to, where it is, and the least index for its leases.
	incarnation, address string
	floor                uint64
	// due is what the node must have applied to get its next lease.
	due      uint64
	dueSince time.Time

	applied uint64 // what the node is known to have applied
	wanted  uint64 // what writes wait for it to apply
	polling bool
	waits   delay.Meter
}

func (h *holder) grantedUntil() (end time.Time) {
	for _, until := range h.granted {
		end = latest(end, until)
	}
	return end
}

func (h *holder) expiry() time.Time { return latest(h.grantedUntil(), latest(h.inherited, h.extended)) }

func (h *holder) holds(now time.Time) bool { return h.expiry().After(now) }

// hasMoved reports whether a node at that address may be a copy, while the
// original is only frozen and still has our lease.
func (h *holder) hasMoved(address string, now time.Time) bool {
	return address != h.address && h.grantedUntil().After(now)
}

// keepsUp decides whether writes are to go on waiting for the node. One that
// holds a lease has all of it to apply what the leader had when it was granted.
// One that has none must do so within half as long.
func (h *holder) keepsUp(applied, leaderApplied uint64, now time.Time, lease time.Duration) bool {
	if h.dueSince.IsZero() || !h.holds(now) && now.Sub(h.dueSince) > lease/2 {
		h.due, h.dueSince = leaderApplied, now
	}
	return applied >= h.due
}

func (l *leadership) holderOf(id string) *holder {
	if l.holders[id] == nil {
		l.holders[id] = &holder{id: id, granted: map[string]time.Time{}}
	}
	return l.holders[id]
}

func (s *Store) grantLease(ctx context.Context, request leaseRequest) (leaseGrant, error) {
	l, err := s.currentLeadership(ctx)
	if err != nil {
		return leaseGrant{}, err
	}
	if !s.isMember(request.Member.ID) {
		if err := l.confirm(ctx); err != nil { // a deposed leader may not know of the node
			return leaseGrant{}, err
		}
		return leaseGrant{}, errRemoved
	}
	l.noteMember(request.Member)
	due, err := l.judge(request)
	if due > request.Applied || err != nil {
		return leaseGrant{Index: due, LeaderApplied: s.fsm.applied.Load()}, err
	}
	if err := l.confirm(ctx, ledger.Holder{Node: request.Member.ID, Incarnation: request.Incarnation}); err != nil {
		return leaseGrant{}, err
	}
	return l.grant(request)
}

// judge returns what the node must have applied to get a lease.
func (l *leadership) judge(request leaseRequest) (due uint64, err error) {
	s := l.store
	l.mu.Lock()
	defer l.mu.Unlock()
	h, now := l.holderOf(request.Member.ID), time.Now()
	if h.hasMoved(request.Member.Address, now) {
		return 0, ErrUnavailable.Errorf("the lease that the node held at %s has yet to run out", h.address)
	}
	if request.GrantTerm == l.term {
		h.hasOurLength = true
		h.inherited = earliest(h.inherited, now.Add(s.config.Lease))
	}
	if h.keepsUp(request.Applied, s.fsm.applied.Load(), now, s.config.Lease) {
		return 0, nil
	}
	return h.due, nil
}

// grant gives a lease whose index has only the writes that may be acknowledged.
// Any other finds the lease when it settles, so the node waits for none of them.
func (l *leadership) grant(request leaseRequest) (leaseGrant, error) {
	s := l.store
	l.mu.Lock()
	defer l.mu.Unlock()
	if !s.isMember(request.Member.ID) {
		return leaseGrant{}, errRemoved
	}
	h, now, applied := l.holderOf(request.Member.ID), time.Now(), s.fsm.applied.Load()
	if h.incarnation != request.Incarnation { // h.applied may be what an earlier run had
		h.incarnation, h.address, h.floor = request.Incarnation, request.Member.Address, applied
	}
	maps.DeleteFunc(h.granted, func(_ string, until time.Time) bool { return until.Before(now) })
	h.granted[request.Incarnation] = now.Add(s.config.Lease)
	h.due, h.dueSince = applied, now
	return leaseGrant{
		Index: max(l.acknowledged, h.floor), Duration: s.config.Lease,
		Term: l.term, LeaderApplied: applied, Settled: l.settled,
	}, nil
}

func (s *Store) acceptRelease(ctx context.Context, release leaseRelease) (nothing, error) {
	l, err := s.currentLeadership(ctx)
	if err != nil {
		return nothing{}, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	h := l.holders[release.Node]
	if h == nil {
		return nothing{}, nil
	}
	delete(h.granted, release.Incarnation)
	// A release that was long on its way may come after a later run has got a lease.
	if release.Term == l.term && len(h.granted) == 0 {
		h.inherited, h.extended = time.Time{}, time.Time{}
	}
	l.changed.notify()
	return nothing{}, nil
}
