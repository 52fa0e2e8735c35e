package raftstore

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/raftstore/internal/mesh"
)

// standing is what a node has found out about its place in a cluster, which may
// not be the one that its name, address or data directory suggest.
type standing struct {
	// mistaken is set, until the next start, once another cluster expects a member here.
	mistaken atomic.Pointer[Failure]
	removed  atomic.Bool
	// In this run the node has founded its cluster, and has been ready.
	founded, served atomic.Bool
}

const wasRemoved = "was removed from the cluster; to join again, start it with --join and a new data directory"

var errRemoved = ErrRefused.Errorf("it %s", wasRemoved)

// checkStanding fails if this node has no business answering or taking writes.
func (s *Store) checkStanding() error {
	if mistaken := s.standing.mistaken.Load(); mistaken != nil {
		return mistaken
	}
	if s.standing.removed.Load() {
		return ErrUnavailable.Errorf("node %s serves nobody: %v", s.self.Name, errRemoved)
	}
	return nil
}

// noteRemoved gives up the lease, which writes would otherwise wait for. It does
// so first: a node that says that it serves nobody must have stopped.
func (s *Store) noteRemoved() {
	if s.standing.removed.Load() {
		return
	}
	incarnation := s.lease.surrender()
	if !s.standing.removed.Swap(true) {
		s.log.Error("this node " + wasRemoved)
	}
	s.announceRelease(incarnation)
}

// lookForMembers tells the others where this node is, and learns whether they still count it.
func (s *Store) lookForMembers() {
	applied, term := s.fsm.applied.Load(), s.raft.CurrentTerm()
	for _, other := range s.reports(s.life, without(s.servers(), s.self.ID)).reached {
		informed := other.Lease > 0 && other.Applied >= applied && other.Term >= term
		if informed && len(other.Members) > 0 && !slices.Contains(other.Members, s.self.ID) {
			s.noteRemoved()
		}
	}
}

// noteStranger considers a call from another cluster for a member that it expects
// at this address. If this node is a cluster by itself, it is most likely that member
// with its data lost, and would say that no user is known. But what is left of a
// dead cluster must not stop one that has taken its place.
func (s *Store) noteStranger(call mesh.Stranger) {
	aboutToFound := s.ClusterID() == "" && (len(s.config.Seeds) == 0 || s.config.BootstrapExpect == 1)
	alone := len(s.servers()) == 1 && s.isMember(s.self.ID)
	unused := s.standing.founded.Load() && !s.fsm.used.Load()
	var remedy string
	switch {
	case aboutToFound:
		remedy = "To take that member's place, start this node with --join and the API address of another"
	case alone && (call.Serving || unused):
		remedy = "To take that member's place, keep this data directory, and start this node with --join and a new one"
	default:
		return
	}
	mistaken := Classify(ErrUnavailable.Errorf(
		"node %s serves nobody: the node at %s expects member %s of cluster %s here, whose data this node does not have. "+
			"%s. To run a separate cluster here, remove that member there, and restart this node",
		s.self.Name, call.Address, call.Expected, call.Cluster, remedy))
	s.lease.revoke()
	if s.standing.mistaken.CompareAndSwap(nil, mistaken) {
		s.log.Error("this node is not the member that its address suggests", "error", mistaken)
	}
}

// noteTwin stops a node whose id is in use, unless it was there first.
func (s *Store) noteTwin(twin *mesh.TwinError) {
	if !s.standing.served.Load() {
		s.fail(ErrRefused.Errorf("%v, so one of the two has a copy of the other's data directory; "+
			"to add a node, start it with --join and a new data directory", twin))
	}
}

// checkSeeds stops a node that has data, if its seeds show that it should not use
// it. A foreign seed alone shows nothing: that may be the node that has lost its own.
func (s *Store) checkSeeds() error {
	var refusal error
	for _, reply := range s.askSeeds() {
		info := reply.info
		switch {
		case reply.err != nil, info.Cluster == "", info.ID == s.self.ID:
		case info.Cluster == s.ClusterID():
			return nil
		case len(s.servers()) == 1 || slices.ContainsFunc(info.Members, s.isMember): // as after a recovery
			refusal = ErrRefused.Errorf("cannot join %s: %s holds the data of another cluster; "+
				"keep that directory, and give this node a new one to join with", reply.seed, s.config.Dir)
		default:
			s.log.Warn("a node to join through is in another cluster, and may have lost its data; this node stays in its own",
				"seed", reply.seed.String(), "its_cluster", info.Cluster, "cluster", s.ClusterID())
		}
	}
	return refusal
}

// removePredecessor takes out the member that a joiner was before it lost its data.
// That one would otherwise count towards the quorum for ever.
func (l *leadership) removePredecessor(ctx context.Context, joiner Member) error {
	s := l.store
	var members []Member
	for _, server := range s.servers() {
		members = append(members, s.member(server))
	}
	old, found := predecessor(members, joiner)
	if !found || len(s.reports(ctx, []raft.Server{{ID: raft.ServerID(old.ID)}}).reached) > 0 {
		return nil
	}
	s.log.Warn("a node without data replaces the member of its name",
		"name", joiner.Name, "node", joiner.ID, "replaces", old.ID)
	if err := l.remove(ctx, old.ID); err != nil {
		return ErrUnavailable.Errorf("replacing member %s: %v", old.ID, err) // a quorum may return
	}
	return nil
}

// predecessor finds the member with the joiner's name and address, or the only one
// with its name. An address alone may have passed to another node, unless that is
// all that there is to go by: a name that is made of the id tells nothing.
func predecessor(members []Member, joiner Member) (_ Member, found bool) {
	if slices.ContainsFunc(members, func(m Member) bool { return m.ID == joiner.ID }) {
		return Member{}, false
	}
	var namesakes []Member
	for _, m := range members {
		unnamed := strings.Contains(m.Name, m.ID)
		switch {
		case m.Address == joiner.Address && (m.Name == joiner.Name || unnamed):
			return m, true
		case m.Name == joiner.Name:
			namesakes = append(namesakes, m)
		}
	}
	if len(namesakes) != 1 {
		return Member{}, false
	}
	return namesakes[0], true
}
