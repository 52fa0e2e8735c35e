package raftstore

import (
	"context"
	"maps"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/internal/pace"
)

// holder is the leader's record of one node's leases, guarded by leadership.mu.
type holder struct {
	id        string
	inherited time.Time            // an earlier leader's lease may last until then
	granted   map[string]time.Time // ours do, by the node's incarnation
	applied   uint64               // what the node is known to have applied
	wanted    uint64               // what writes wait for it to apply
	polling   bool
}

func (h *holder) expiry() time.Time {
	expiry := h.inherited
	for _, until := range h.granted {
		expiry = latest(expiry, until)
	}
	return expiry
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
	if err := l.confirm(ctx); err != nil {
		return leaseGrant{}, err
	}
	if !s.isMember(request.Member.ID) {
		return leaseGrant{}, ErrRefused.Errorf("it was removed from the cluster; empty its data directory to join again")
	}
	l.noteMember(request.Member)

	l.mu.Lock()
	defer l.mu.Unlock()
	// Read under the lock: a write either finds this lease, or is in its index.
	grant := leaseGrant{Index: s.fsm.applied.Load()}
	if request.Applied < l.appliedLately[1] {
		return grant, nil // writes would wait for a node that is far behind
	}
	h, now := l.holderOf(request.Member.ID), time.Now()
	maps.DeleteFunc(h.granted, func(_ string, until time.Time) bool { return until.Before(now) })
	grant.Duration, h.granted[request.Incarnation] = s.config.Lease, now.Add(s.config.Lease)
	return grant, nil
}

func (s *Store) acceptRelease(ctx context.Context, release leaseRelease) (nothing, error) {
	l, err := s.currentLeadership(ctx)
	if err != nil {
		return nothing{}, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if h := l.holders[release.Node]; h != nil {
		delete(h.granted, release.Incarnation)
		if release.Term == l.term { // else a later run of the node may hold the inherited lease
			h.inherited = time.Time{}
		}
		l.changed.notify()
	}
	return nothing{}, nil
}

// settle waits until no node can read the state before index. Leases granted
// from now on come with a later index, so it waits only for those that exist.
func (l *leadership) settle(ctx context.Context, index uint64) error {
	deadlines := l.lagging(index)
	for {
		changed := l.changed.wait()
		wait := l.timeToSettle(index, deadlines)
		if wait <= 0 {
			return nil
		}
		select {
		case <-changed:
		case <-time.After(wait):
		case <-l.ctx.Done():
			return errNotLeader
		case <-ctx.Done():
			return ErrUnavailable.Errorf("a node that holds a read lease has not applied the write yet")
		}
	}
}

// lagging returns the holders that may lack index, each with the end of its
// lease, and starts asking them.
func (l *leadership) lagging(index uint64) map[*holder]time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	deadlines, now := map[*holder]time.Time{}, time.Now()
	for _, h := range l.holders {
		if expiry := h.expiry(); h.id != l.store.self.ID && h.applied < index && expiry.After(now) {
			deadlines[h], h.wanted = expiry, max(h.wanted, index)
			l.store.transport.follower(raft.ServerID(h.id)).announceCommit()
			if !h.polling {
				h.polling = true
				go l.poll(h)
			}
		}
	}
	return deadlines
}

func (l *leadership) timeToSettle(index uint64, deadlines map[*holder]time.Time) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	wait := l.departedUntil.Sub(now)
	for h, deadline := range deadlines {
		if h.applied < index {
			wait = max(wait, min(deadline.Sub(now), h.expiry().Sub(now)))
		}
	}
	return wait
}

// poll asks a holder to report when it has applied what writes wait for.
func (l *leadership) poll(h *holder) {
	for {
		l.mu.Lock()
		wanted := h.wanted
		h.polling = h.applied < wanted && h.expiry().After(time.Now()) && l.ctx.Err() == nil
		needed := h.polling
		l.mu.Unlock()
		if !needed {
			return
		}
		ctx, cancel := context.WithTimeout(l.ctx, 4*l.store.tick())
		applied, err := appliedCall.on(ctx, l.store, h.id, wanted)
		cancel()
		if err != nil {
			pace.Pause(l.ctx, retryPause)
			continue
		}
		l.mu.Lock()
		h.applied = max(h.applied, applied)
		l.mu.Unlock()
		l.changed.notify()
	}
}
