package raftstore

import (
	"context"
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

const (
	// An election takes three writes at the candidate, and as many at a voter.
	writesPerElection  = 6
	maxElectionTimeout = 20 * time.Second
)

// IsLeader reports whether this node believes that it leads. It is a hint for
// sharing out work, and no promise that no other node believes the same.
func (s *Store) IsLeader() bool {
	return s.raft.State() == raft.Leader && s.yieldedTerm.Load() != s.raft.CurrentTerm()
}

// HasLeader reports whether this node knows of one.
func (s *Store) HasLeader() bool { return s.leaderID() != "" }

// leaderID is empty if no leader is known. Raft itself learns of a new one only
// once this node's disk has stored the term.
func (s *Store) leaderID() string {
	heard := s.transport.heard.Load()
	if heard != nil && heard.term > s.raft.CurrentTerm() && time.Since(heard.at) < 2*s.tick() {
		return string(heard.leader)
	}
	_, leader := s.raft.LeaderWithID()
	if string(leader) == s.self.ID && !s.IsLeader() {
		return ""
	}
	return string(leader)
}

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

func (s *Store) followElections() {
	changes := make(chan raft.Observation, 1) // one is enough: it only prompts a look
	s.raft.RegisterObserver(raft.NewObserver(changes, false, func(o *raft.Observation) bool {
		_, isLeaderChange := o.Data.(raft.LeaderObservation)
		return isLeaderChange
	}))
	known, ledTerm := "", s.raft.CurrentTerm()
	for looks := time.Tick(s.tick() / 4); s.life.Err() == nil; {
		s.updateLeadership()
		leader := s.leaderID()
		if leader != known {
			known = leader
			s.leader.change(s.life)
			if leader != "" {
				s.log.Info("leader elected", "leader", leader, "this_node", leader == s.self.ID)
			}
		}
		if leader != "" {
			ledTerm = s.raft.CurrentTerm()
		}
		election := electionTimeout(s.tick(), s.raft.CurrentTerm()-ledTerm, s.dir.Disk().Writes.Typical)
		if leader == "" { // a node that has voted gives the winner as long
			s.setTimeouts(election, election)
		} else {
			s.setTimeouts(s.tick(), election)
		}
		select {
		case <-changes:
		case <-s.raft.LeaderCh():
		case <-looks:
		case <-s.life.Done():
		}
	}
}

// electionTimeout grows with the disk's delay, and with the terms that brought no
// leader. Otherwise candidates would for ever give up before the votes are stored.
func electionTimeout(tick time.Duration, fruitlessTerms uint64, diskWrite time.Duration) time.Duration {
	const mostDoublings = 10
	doubled := tick << min(max(fruitlessTerms, 1)-1, mostDoublings)
	return min(max(doubled, writesPerElection*diskWrite), maxElectionTimeout)
}

func (s *Store) setTimeouts(heartbeat, election time.Duration) {
	s.tuneRaft(func(c *raft.ReloadableConfig) { c.HeartbeatTimeout, c.ElectionTimeout = heartbeat, election })
}

// campaignNow spares a node that is alone the wait for a leader. Raft looks for
// one at once when its timeout is lowered.
func (s *Store) campaignNow() {
	s.setTimeouts(2*s.tick(), 2*s.tick())
	s.setTimeouts(s.tick(), s.tick())
}

func (s *Store) tuneRaft(edit func(*raft.ReloadableConfig)) {
	s.tuning.Lock()
	defer s.tuning.Unlock()
	old := s.raft.ReloadableConfig()
	config := old
	edit(&config)
	if config == old {
		return
	}
	if err := s.raft.ReloadConfig(config); err != nil {
		s.log.Warn("Raft refused a setting", "error", err)
	}
}
