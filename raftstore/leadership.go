package raftstore

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/internal/pace"
)

var errNotLeader = ErrUnavailable.Errorf("leadership is changing")

// leadership is this node's time as the leader of one Raft term.
type leadership struct {
	store *Store
	term  uint64
	ctx   context.Context
	end   context.CancelCauseFunc
	begun chan struct{} // closed when the inherited leases are known

	survey *survey
	// reconfiguring has room for the one change of membership that may be under way.
	reconfiguring chan struct{}

	barrierMu     sync.Mutex
	nextBarrier   *barrier
	barrierWanted chan struct{}

	mu      sync.Mutex
	holders map[string]*holder
	// Until then a node that has left the cluster may hold a lease.
	departedUntil time.Time
	// What this node had applied one and two ticks ago.
	appliedLately [2]uint64
	changed       broadcast
}

// barrier is one log entry that confirms our leadership to all who wait for it.
type barrier struct {
	done chan struct{}
	err  error
}

func (s *Store) updateLeadership() {
	old, term := s.leadership.Load(), s.raft.CurrentTerm()
	leading := s.IsLeader()
	if old != nil && leading && old.term == term {
		return
	}
	if old != nil {
		old.end(errNotLeader)
		s.leadership.Store(nil)
	}
	if leading {
		l := &leadership{
			store: s, term: term, begun: make(chan struct{}), reconfiguring: make(chan struct{}, 1),
			survey: newSurvey(), barrierWanted: make(chan struct{}, 1), holders: map[string]*holder{},
		}
		l.ctx, l.end = context.WithCancelCause(s.life)
		s.leadership.Store(l)
		s.running.Go(l.run)
	}
}

func (s *Store) currentLeadership(ctx context.Context) (*leadership, error) {
	l := s.leadership.Load()
	if l == nil {
		return nil, errNotLeader
	}
	select {
	case <-l.begun:
		return l, l.check()
	case <-l.ctx.Done():
		return nil, errNotLeader
	case <-ctx.Done():
		return nil, ErrUnavailable.Errorf("the leader is still applying its log")
	}
}

// check fails once the term is over. An entry that was committed before a
// check that passes was committed in this term.
func (l *leadership) check() error {
	if l.store.raft.CurrentTerm() != l.term || !l.store.IsLeader() {
		return errNotLeader
	}
	return nil
}

func (l *leadership) run() {
	l.store.running.Go(l.surveyMembers)
	l.store.running.Go(l.watchOwnDisk)
	for l.begin() != nil {
		if !pace.Pause(l.ctx, retryPause) {
			return
		}
	}
	close(l.begun)
	pilot := l.startAutopilot()
	defer func() { <-pilot.Stop() }()
	l.store.running.Go(l.writeBarriers)
	l.store.running.Go(l.maintain)
	for pace.Pause(l.ctx, l.store.tick()) {
		l.mu.Lock()
		l.appliedLately = [2]uint64{l.store.fsm.applied.Load(), l.appliedLately[0]}
		l.mu.Unlock()
	}
}

// maintain makes the writes that no client asks for. An idle cluster needs none.
func (l *leadership) maintain() {
	for l.ctx.Err() == nil {
		surveyed := l.survey.changed.wait()
		if err := errors.Join(l.handOverIfFull(), l.raiseLevel(), l.abortAbandonedRestore()); err != nil {
			l.store.log.Debug("the leader will try again", "error", err)
		}
		select {
		case <-surveyed:
		case <-l.ctx.Done():
		}
	}
}

// begin assumes that every node holds a lease from an earlier leader. Each such
// lease was asked for before a barrier that is in our log, and so before we last
// heard from a leader.
func (l *leadership) begin() error {
	s := l.store
	if err := s.await(l.ctx, s.raft.Barrier(0)); err != nil {
		return err
	}
	if s.fsm.state.Load().LongestLease < s.config.Lease {
		if _, err := l.commit(newJSONEntry(kindLongestLease, s.config.Lease).encode()); err != nil {
			return err
		}
	}
	longest := s.fsm.state.Load().LongestLease
	inherited := latest(s.born, s.raft.LastContact()).Add(longest)
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, server := range s.servers() {
		l.holderOf(string(server.ID)).inherited = inherited
	}
	l.departedUntil = s.fsm.departedAt.Load().Add(longest)
	l.appliedLately = [2]uint64{s.fsm.applied.Load(), s.fsm.applied.Load()}
	return l.check()
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func (l *leadership) commit(data []byte) (outcome, error) {
	future := l.store.raft.Apply(data, 0)
	if err := l.store.await(l.ctx, future); err != nil {
		return outcome{}, err
	}
	if broken, ok := future.Response().(error); ok {
		return outcome{}, broken
	}
	result, _ := future.Response().([]byte)
	return outcome{Index: future.Index(), Result: result}, l.check()
}

// requestBarrier returns a barrier that will be written after this call.
func (l *leadership) requestBarrier() *barrier {
	l.barrierMu.Lock()
	defer l.barrierMu.Unlock()
	if l.nextBarrier == nil {
		l.nextBarrier = &barrier{done: make(chan struct{})}
		l.barrierWanted <- struct{}{}
	}
	return l.nextBarrier
}

func (l *leadership) writeBarriers() {
	for {
		select {
		case <-l.barrierWanted:
		case <-l.ctx.Done():
			return
		}
		l.barrierMu.Lock()
		b := l.nextBarrier
		l.nextBarrier = nil
		l.barrierMu.Unlock()
		b.err = l.store.await(l.ctx, l.store.raft.Barrier(0))
		close(b.done)
	}
}

// confirm returns nil if this node still led at some moment after the call.
// Raft's VerifyLeader will not do: it counts the replies of non-voters.
func (l *leadership) confirm(ctx context.Context) error {
	if servers := l.store.servers(); len(servers) == 1 && servers[0].ID == raft.ServerID(l.store.self.ID) {
		return l.check() // there is nobody else to lead
	}
	b := l.requestBarrier()
	select {
	case <-b.done:
		if b.err != nil {
			return b.err
		}
		return l.check()
	case <-l.ctx.Done():
		return errNotLeader
	case <-ctx.Done():
		return ctx.Err()
	}
}
