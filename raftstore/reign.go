package raftstore

import (
	"context"
	"encoding/json"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/internal/pace"
)

var errNotLeader = ErrUnavailable.Errorf("leadership is changing")

// reign is this node's leadership for one Raft term.
type reign struct {
	store *Store
	term  uint64
	ctx   context.Context
	end   context.CancelFunc
	begun chan struct{} // closed when the inherited leases are known

	barrierMu     sync.Mutex
	nextBarrier   *barrier
	barrierWanted chan struct{}

	mu      sync.Mutex
	holders map[string]*holder
	// Until then a node that has left the cluster may hold a lease.
	departedUntil time.Time
	// What this node had applied one and two ticks ago.
	appliedLately [2]uint64
	changed       signal
}

// barrier is one log entry that confirms our leadership to all who wait for it.
type barrier struct {
	done chan struct{}
	err  error
}

func (s *Store) updateReign() {
	old, term := s.reign.Load(), s.raft.CurrentTerm()
	leading := s.IsLeader()
	if old != nil && leading && old.term == term {
		return
	}
	if old != nil {
		old.end()
		s.reign.Store(nil)
	}
	if leading {
		r := &reign{store: s, term: term, begun: make(chan struct{}), barrierWanted: make(chan struct{}, 1), holders: map[string]*holder{}}
		r.ctx, r.end = context.WithCancel(s.life)
		s.reign.Store(r)
		s.running.Go(r.run)
	}
}

func (s *Store) currentReign(ctx context.Context) (*reign, error) {
	r := s.reign.Load()
	if r == nil {
		return nil, errNotLeader
	}
	select {
	case <-r.begun:
		return r, r.check()
	case <-r.ctx.Done():
		return nil, errNotLeader
	case <-ctx.Done():
		return nil, ErrUnavailable.Errorf("the leader is still applying its log")
	}
}

// check fails once the term is over. An entry that was committed before a
// check that passes was committed in this reign.
func (r *reign) check() error {
	if r.store.raft.CurrentTerm() != r.term || !r.store.IsLeader() {
		return errNotLeader
	}
	return nil
}

func (r *reign) run() {
	for r.begin() != nil {
		if !pace.Pause(r.ctx, retryPause) {
			return
		}
	}
	close(r.begun)
	pilot := r.startAutopilot()
	defer func() { <-pilot.Stop() }()
	r.store.running.Go(r.writeBarriers)
	for pace.Pause(r.ctx, r.store.tick()) {
		r.mu.Lock()
		r.appliedLately = [2]uint64{r.store.fsm.applied.Load(), r.appliedLately[0]}
		r.mu.Unlock()
		r.abortAbandonedRestore()
	}
}

// begin assumes that every node holds a lease from an earlier leader. Each such
// lease was asked for before a barrier that is in our log, and so before we last
// heard from a leader.
func (r *reign) begin() error {
	s := r.store
	if err := s.await(s.raft.Barrier(0)); err != nil {
		return err
	}
	if s.fsm.state.Load().LongestLease < s.config.Lease {
		lease, _ := json.Marshal(s.config.Lease) // a number cannot fail
		if _, err := r.commit(newEntry(kindLongestLease, lease).encode()); err != nil {
			return err
		}
	}
	longest := s.fsm.state.Load().LongestLease
	inherited := latest(s.born, s.raft.LastContact()).Add(longest)
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, server := range s.servers() {
		r.holderOf(string(server.ID)).inherited = inherited
	}
	r.departedUntil = s.fsm.departedAt.Load().Add(longest)
	r.appliedLately = [2]uint64{s.fsm.applied.Load(), s.fsm.applied.Load()}
	return r.check()
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// await is future.Error, but ends with the store: Raft never answers an entry
// that is still in one of its queues when it shuts down.
func (s *Store) await(future raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- future.Error() }()
	select {
	case err := <-done:
		return err
	case <-s.life.Done():
		return raft.ErrRaftShutdown
	}
}

func (r *reign) commit(data []byte) (outcome, error) {
	future := r.store.raft.Apply(data, 0)
	if err := r.store.await(future); err != nil {
		return outcome{}, err
	}
	if broken, ok := future.Response().(error); ok {
		return outcome{}, broken
	}
	result, _ := future.Response().([]byte)
	return outcome{Index: future.Index(), Result: result}, r.check()
}

// requestBarrier returns a barrier that will be written after this call.
func (r *reign) requestBarrier() *barrier {
	r.barrierMu.Lock()
	defer r.barrierMu.Unlock()
	if r.nextBarrier == nil {
		r.nextBarrier = &barrier{done: make(chan struct{})}
		r.barrierWanted <- struct{}{}
	}
	return r.nextBarrier
}

func (r *reign) writeBarriers() {
	for {
		select {
		case <-r.barrierWanted:
		case <-r.ctx.Done():
			return
		}
		r.barrierMu.Lock()
		b := r.nextBarrier
		r.nextBarrier = nil
		r.barrierMu.Unlock()
		b.err = r.store.await(r.store.raft.Barrier(0))
		close(b.done)
	}
}

// confirm returns nil if this node still led at some moment after the call.
// Raft's VerifyLeader will not do: it counts the replies of non-voters.
func (r *reign) confirm(ctx context.Context) error {
	if servers := r.store.servers(); len(servers) == 1 && servers[0].ID == raft.ServerID(r.store.self.ID) {
		return r.check() // there is nobody else to lead
	}
	b := r.requestBarrier()
	select {
	case <-b.done:
		if b.err != nil {
			return b.err
		}
		return r.check()
	case <-r.ctx.Done():
		return errNotLeader
	case <-ctx.Done():
		return ctx.Err()
	}
}
