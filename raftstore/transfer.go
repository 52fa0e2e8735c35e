package raftstore

import (
	"context"

	"github.com/hashicorp/raft"
)

// Transfer makes a voter the leader. With no node named, it is the voter that
// is furthest ahead, other than the leader.
func (s *Store) Transfer(ctx context.Context, node string) error {
	var target raft.Server
	var err error
	if node == "" {
		target, err = s.successor(ctx)
	} else {
		target, err = s.resolve(node)
	}
	if err != nil {
		return err
	}
	if target.Suffrage != raft.Voter {
		return ErrRefused.Errorf("node %s does not vote, so it cannot lead", s.member(target).Name)
	}
	if _, err := reportCall.on(ctx, s, string(target.ID), nothing{}); err != nil {
		return Classify(err)
	}
	_, err = transferCall.persistently(ctx, s, string(target.ID))
	return err
}

func (s *Store) successor(ctx context.Context) (best raft.Server, err error) {
	_, leader := s.raft.LeaderWithID()
	candidates := voters(s.servers())
	reached := s.reports(ctx, candidates).reached
	for _, server := range candidates {
		if report, up := reached[server.ID]; up && !report.Draining && server.ID != leader && (best.ID == "" || report.Applied > reached[best.ID].Applied) {
			best = server
		}
	}
	if best.ID == "" {
		return best, ErrRefused.Errorf("no other voter can be reached to take over")
	}
	return best, nil
}

// transferAsLeader succeeds only at the target, once that leads.
func (s *Store) transferAsLeader(ctx context.Context, id string) (nothing, error) {
	if _, err := s.currentLeadership(ctx); err != nil || id == s.self.ID {
		return nothing{}, err
	}
	target, isMember := findServer(s.servers(), id)
	if !isMember {
		var err error
		if target, err = s.successor(ctx); err != nil {
			return nothing{}, err
		}
	}
	if err := s.await(ctx, s.raft.LeadershipTransferToServer(target.ID, target.Address)); err != nil {
		return nothing{}, err
	}
	return nothing{}, errNotLeader
}
