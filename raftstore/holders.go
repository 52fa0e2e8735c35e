package raftstore

import (
	"context"
	"maps"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
)

// holder is the leader's record of one node's leases, guarded by reign.mu.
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

func (r *reign) holderOf(id string) *holder {
	if r.holders[id] == nil {
		r.holders[id] = &holder{id: id, granted: map[string]time.Time{}}
	}
	return r.holders[id]
}

func (s *Store) grantLease(ctx context.Context, request leaseRequest) (leaseGrant, error) {
	r, err := s.currentReign(ctx)
	if err != nil {
		return leaseGrant{}, err
	}
	if err := r.confirm(ctx); err != nil {
		return leaseGrant{}, err
	}
	server, isMember := findServer(s.servers(), request.Member.ID)
	if !isMember {
		return leaseGrant{}, ErrRefused.Errorf("it was removed from the cluster; empty its data directory to join again")
	}
	r.noteMember(request.Member, server)

	r.mu.Lock()
	defer r.mu.Unlock()
	// Read under the lock: a write either finds this lease, or is in its index.
	grant := leaseGrant{Index: s.fsm.applied.Load()}
	if request.Applied < r.appliedLately[1] {
		return grant, nil // writes would wait for a node that is far behind
	}
	h, now := r.holderOf(request.Member.ID), time.Now()
	maps.DeleteFunc(h.granted, func(_ string, until time.Time) bool { return until.Before(now) })
	grant.Duration, h.granted[request.Incarnation] = s.config.Lease, now.Add(s.config.Lease)
	return grant, nil
}

func (s *Store) acceptRelease(ctx context.Context, release leaseRelease) (nothing, error) {
	r, err := s.currentReign(ctx)
	if err != nil {
		return nothing{}, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if h := r.holders[release.Node]; h != nil {
		delete(h.granted, release.Incarnation)
		if release.Term == r.term { // else a later run of the node may hold the inherited lease
			h.inherited = time.Time{}
		}
		r.changed.notify()
	}
	return nothing{}, nil
}

// settle waits until no node can read the state before index. Leases granted
// from now on come with a later index, so it waits only for those that exist.
func (r *reign) settle(ctx context.Context, index uint64) error {
	deadlines := r.lagging(index)
	for {
		changed := r.changed.wait()
		wait := r.timeToSettle(index, deadlines)
		if wait <= 0 {
			return nil
		}
		select {
		case <-changed:
		case <-time.After(wait):
		case <-r.ctx.Done():
			return errNotLeader
		case <-ctx.Done():
			return ErrUnavailable.Errorf("a node that holds a read lease has not applied the write yet")
		}
	}
}

// lagging returns the holders that may lack index, each with the end of its
// lease, and starts asking them.
func (r *reign) lagging(index uint64) map[*holder]time.Time {
	r.mu.Lock()
	defer r.mu.Unlock()
	deadlines, now := map[*holder]time.Time{}, time.Now()
	for _, h := range r.holders {
		if expiry := h.expiry(); h.id != r.store.self.ID && h.applied < index && expiry.After(now) {
			deadlines[h], h.wanted = expiry, max(h.wanted, index)
			if !h.polling {
				h.polling = true
				go r.poll(h)
			}
		}
	}
	if len(deadlines) > 0 {
		r.requestBarrier() // followers learn of a commit only with the next entry
	}
	return deadlines
}

func (r *reign) timeToSettle(index uint64, deadlines map[*holder]time.Time) time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	wait := r.departedUntil.Sub(now)
	for h, deadline := range deadlines {
		if h.applied < index {
			wait = max(wait, min(deadline.Sub(now), h.expiry().Sub(now)))
		}
	}
	return wait
}

// poll asks a holder to report when it has applied what writes wait for.
func (r *reign) poll(h *holder) {
	for {
		r.mu.Lock()
		wanted := h.wanted
		h.polling = h.applied < wanted && h.expiry().After(time.Now()) && r.ctx.Err() == nil
		needed := h.polling
		r.mu.Unlock()
		if !needed {
			return
		}
		ctx, cancel := context.WithTimeout(r.ctx, 4*r.store.tick())
		applied, err := appliedCall.on(ctx, r.store, h.id, wanted)
		cancel()
		if err != nil {
			pace.Pause(r.ctx, retryPause)
			continue
		}
		r.mu.Lock()
		h.applied = max(h.applied, applied)
		r.mu.Unlock()
		r.changed.notify()
	}
}
