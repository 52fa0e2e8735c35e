package raftstore

import (
	"context"
	"sync"

	"github.com/hashicorp/raft"
)

// leaderWatch hands out a context that ends when this node's idea of the leader changes.
type leaderWatch struct {
	mu     sync.Mutex
	ctx    context.Context
	cancel context.CancelFunc
}

func (w *leaderWatch) unchanged() context.Context {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.ctx
}

func (w *leaderWatch) change(parent context.Context) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.cancel != nil {
		w.cancel()
	}
	w.ctx, w.cancel = context.WithCancel(parent)
}

func (s *Store) followLeadership() {
	changes := make(chan raft.Observation, 1) // one is enough: it only prompts a look
	s.raft.RegisterObserver(raft.NewObserver(changes, false, func(o *raft.Observation) bool {
		_, isLeaderChange := o.Data.(raft.LeaderObservation)
		return isLeaderChange
	}))
	for known := raft.ServerID(""); s.life.Err() == nil; {
		s.updateLeadership()
		if _, leader := s.raft.LeaderWithID(); leader != known {
			known = leader
			s.leader.change(s.life)
			if leader != "" {
				s.log.Info("leader elected", "leader", string(leader), "this_node", string(leader) == s.self.ID)
			}
		}
		select {
		case <-changes:
		case <-s.raft.LeaderCh():
		case <-s.life.Done():
		}
	}
}
