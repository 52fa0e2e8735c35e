package raftstore

import (
	"cmp"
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
	all := s.probe(ctx, []raft.Server{target})
	if err := all.failed[target.ID]; err != nil {
		return Classify(err)
	}
	if unfit := unfitToLead(all.reached[target.ID]); unfit != "" {
		return ErrRefused.Errorf("node %s cannot lead: %s", s.member(target).Name, unfit)
	}
	_, err = transferCall.persistently(ctx, s, string(target.ID))
	return err
}

func unfitToLead(r report) (reason string) {
	switch {
	case r.Draining:
		return "it is shutting down"
	case !r.hasRoom(0):
		return "its disk is full"
	case r.pendingWrite() >= probeTimeout*9/10: // as long as a probe could wait
		return "its disk does not finish a write"
	default:
		return ""
	}
}

// successor prefers a quick disk, and then the node that is furthest ahead.
func (s *Store) successor(ctx context.Context) (best raft.Server, err error) {
	candidates := without(voters(s.servers()), s.leaderID())
	reached := s.probe(ctx, candidates).reached
	for _, server := range candidates {
		report, up := reached[server.ID]
		if !up || unfitToLead(report) != "" {
			continue
		}
		rival := reached[best.ID]
		quicker := cmp.Compare(rival.diskDelay()/slowDelay, report.diskDelay()/slowDelay)
		if best.ID == "" || cmp.Or(quicker, cmp.Compare(report.Applied, rival.Applied)) > 0 {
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
