package raftstore

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/diameter-slf/slf/internal/budget"
	"github.com/diameter-slf/slf/internal/pace"
)

var errNotLeader = ErrUnavailable.Errorf("leadership is changing")

// leadership is this node's time as the leader of one Raft term.
type leadership struct {
	store *Store
	term  uint64
	ctx   context.Context
	end   context.CancelCauseFunc
	begun chan struct{} // closed once all of the earlier terms' log is applied

	survey    *survey
	admission *budget.Budget
	// reconfiguring has room for the one change of membership that may be under way.
	reconfiguring chan struct{}

	roundMu     sync.Mutex
	nextRound   *round
	roundWanted chan struct{}

	mu      sync.Mutex
	holders map[string]*holder
	quorum  quorumState
	// Until then a node that left the cluster in an earlier term may hold a lease.
	departedUntil time.Time
	// No write beyond acknowledged has been acknowledged, by any leader. All up
	// to settled are in force.
	acknowledged, settled uint64
	changed               broadcast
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
	if !leading {
		return
	}
	l := &leadership{
		store: s, term: term, begun: make(chan struct{}), survey: newSurvey(),
		admission:     budget.New(maxPendingBytes, admissionPatience),
		reconfiguring: make(chan struct{}, 1), roundWanted: make(chan struct{}, 1), holders: map[string]*holder{},
	}
	l.ctx, l.end = context.WithCancelCause(s.life)
	s.leadership.Store(l)
	s.running.Go(l.run)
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
	l.store.running.Go(l.runRounds)
	pilot := l.startAutopilot()
	l.maintain()
	<-pilot.Stop()
}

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
	l.mu.Lock()
	defer l.mu.Unlock()
	l.acknowledged = s.fsm.applied.Load()
	l.inheritDepartures()
	if s.Level() == Level1 {
		l.inheritByLastContact()
	}
	return l.check()
}

// maintain makes the writes that no client asks for. An idle cluster needs none.
func (l *leadership) maintain() {
	for l.ctx.Err() == nil {
		surveyed := l.survey.changed.wait()
		err := errors.Join(l.handOverIfFull(), l.raiseLevel(), l.tightenLeaseBounds(), l.abortAbandonedRestore())
		if err != nil {
			l.store.log.Debug("the leader will try again", "error", err)
		}
		select {
		case <-surveyed:
		case <-l.ctx.Done():
		}
	}
}

func (l *leadership) commit(data []byte) (outcome, error) {
	if err := l.check(); err != nil {
		return outcome{}, err
	}
	future := l.store.raft.Apply(data, 0)
	if err := l.store.await(l.ctx, future); err != nil {
		return outcome{}, err
	}
	if broken, ok := future.Response().(error); ok {
		return outcome{}, broken
	}
	return future.Response().(outcome), l.check()
}
