package raftstore

import (
	"cmp"
	"context"
	"errors"
	"net"
	"slices"
	"strings"

	"github.com/hashicorp/raft"
)

// Member is a node of a cluster.
type Member struct {
	// ID is made once for a data directory, and never changes.
	ID   string `json:"id"`
	Name string `json:"name"`
	// Address is the node's Raft address, and API that of its API.
	Address     string `json:"address"`
	API         string `json:"api,omitempty"`
	ReadReplica bool   `json:"read_replica,omitempty"`
}

const maxMemberField = 300

func (m Member) check() error {
	if _, _, err := net.SplitHostPort(m.Address); err != nil {
		return ErrRefused.Errorf("the node's Raft address: %v", err)
	}
	if m.ID == "" || strings.Trim(m.ID, "abcdefghijklmnopqrstuvwxyz0123456789") != "" {
		return ErrRefused.Errorf("%.40q is not a node id", m.ID)
	}
	if max(len(m.ID), len(m.Name), len(m.Address), len(m.API)) > maxMemberField {
		return ErrRefused.Errorf("a node's name and addresses have at most %d bytes", maxMemberField)
	}
	return nil
}

// servers is Raft's latest configuration, committed or not.
func (s *Store) servers() []raft.Server { return s.raft.GetConfiguration().Configuration().Servers }

func findServer(servers []raft.Server, id string) (raft.Server, bool) {
	i := slices.IndexFunc(servers, func(server raft.Server) bool { return string(server.ID) == id })
	if i < 0 {
		return raft.Server{}, false
	}
	return servers[i], true
}

func (s *Store) isMember(id string) bool {
	_, found := findServer(s.servers(), id)
	return found
}

func without(servers []raft.Server, id string) []raft.Server {
	return slices.DeleteFunc(slices.Clone(servers), func(server raft.Server) bool { return string(server.ID) == id })
}

func quorumOf(voters []raft.Server) int { return len(voters)/2 + 1 }

func voters(servers []raft.Server) []raft.Server {
	return slices.DeleteFunc(slices.Clone(servers), func(server raft.Server) bool { return server.Suffrage != raft.Voter })
}

func (s *Store) member(server raft.Server) Member {
	member, known := s.fsm.state.Load().Members[string(server.ID)]
	if !known {
		member = Member{ID: string(server.ID), Name: string(server.ID)}
	}
	_, member.Address = splitAddress(server.Address)
	return member
}

// Voters returns the members that vote, and asks none of them.
func (s *Store) Voters() (members []Member) {
	for _, server := range voters(s.servers()) {
		members = append(members, s.member(server))
	}
	return members
}

func (s *Store) nameOf(id string) string { return s.member(raft.Server{ID: raft.ServerID(id)}).Name }

// resolve finds the one member with this id, name or address.
func (s *Store) resolve(node string) (raft.Server, error) {
	found := slices.DeleteFunc(slices.Clone(s.servers()), func(server raft.Server) bool {
		m := s.member(server)
		return !slices.Contains([]string{m.ID, m.Name, m.Address, m.API}, node)
	})
	switch len(found) {
	case 0:
		return raft.Server{}, ErrRefused.Errorf("no node of the cluster has the id, name or address %q", node)
	case 1:
		return found[0], nil
	default:
		return raft.Server{}, ErrRefused.Errorf("%q fits %d nodes; give the id", node, len(found))
	}
}

// Admit adds a node as a non-voter. Unless it is a read replica, it gets its
// vote once it has caught up.
func (s *Store) Admit(ctx context.Context, joiner NodeInfo) error {
	switch {
	case joiner.Mode != s.config.Mode:
		return ErrRefused.Errorf("a %s cannot join a cluster of %ss", joiner.Mode, s.config.Mode)
	case s.ClusterID() == "":
		return errNoLeader
	case joiner.Cluster != s.ClusterID():
		return ErrRefused.Errorf("the node belongs to another cluster")
	}
	if err := cmp.Or(joiner.check(), s.checkStanding()); err != nil {
		return err
	}
	_, err := admitCall.persistently(ctx, s, admission{joiner.Member, joiner.Level})
	return err
}

// reconfigure runs one change of membership at a time.
func (l *leadership) reconfigure(ctx context.Context, change func() error) error {
	select {
	case l.reconfiguring <- struct{}{}:
		defer func() { <-l.reconfiguring }()
		return change()
	case <-l.ctx.Done():
		return errNotLeader
	case <-ctx.Done():
		return ErrUnavailable.Errorf("another change of membership is under way")
	}
}

// configure commits a change of Raft's configuration. It is called within reconfigure.
func (l *leadership) configure(change func() raft.IndexFuture) error {
	// So the voters whose promises hold are never more than one change behind.
	err := l.confirm(l.ctx)
	if err == nil {
		err = l.store.await(l.ctx, change())
	}
	if errors.Is(err, context.Canceled) {
		return errNotLeader
	}
	return err
}

type admission struct {
	Member
	Level Level `json:"level,omitempty"`
}

func (s *Store) admitAsLeader(ctx context.Context, joiner admission) (nothing, error) {
	l, err := s.currentLeadership(ctx)
	if err != nil {
		return nothing{}, err
	}
	return nothing{}, l.reconfigure(ctx, func() error {
		member := joiner.Member
		if joiner.Level.orFirst() < s.Level() {
			return ErrRefused.Errorf("the cluster is at feature level %d, and node %s offers %d: upgrade it",
				s.Level(), member.Name, joiner.Level.orFirst())
		}
		if err := l.removePredecessor(ctx, member); err != nil {
			return err
		}
		if !s.isMember(member.ID) && len(s.servers()) >= maxMembers {
			return ErrRefused.Errorf("the cluster already has its limit of %d nodes", maxMembers)
		}
		s.log.Info("admitting a node", "node", member.ID, "name", member.Name, "address", member.Address)
		return l.record(member)
	})
}

// record stores a member's description and address. A voter keeps its vote.
func (l *leadership) record(member Member) error {
	s := l.store
	if s.fsm.state.Load().Members[member.ID] != member {
		if _, err := l.commit(newJSONEntry(kindMember, member).encode()); err != nil {
			return err
		}
	}
	if s.isOnRecord(member) {
		return nil
	}
	return l.configure(func() raft.IndexFuture {
		return s.raft.AddNonvoter(raft.ServerID(member.ID), raftAddress(member), 0, 0)
	})
}

func (s *Store) isOnRecord(member Member) bool {
	server, _ := findServer(s.servers(), member.ID)
	return s.fsm.state.Load().Members[member.ID] == member && server.Address == raftAddress(member)
}

// noteMember updates the record of a member that has moved or changed, and does
// not wait for that. If it fails, the member's next lease request brings it here again.
func (l *leadership) noteMember(member Member) {
	s := l.store
	if s.isOnRecord(member) {
		return
	}
	go func() {
		ctx, cancel := context.WithTimeout(l.ctx, s.tick())
		defer cancel()
		err := l.reconfigure(ctx, func() error {
			if !s.isMember(member.ID) {
				return nil
			}
			return l.record(member)
		})
		if err != nil {
			s.log.Debug("could not update a member", "node", member.ID, "error", err)
		}
	}()
}

// Remove takes a node, given by id, name or address, out of the cluster. It
// refuses if the voters that remain could not form a quorum.
func (s *Store) Remove(ctx context.Context, node string) error {
	server, err := s.resolve(node)
	if err != nil {
		return err
	}
	if string(server.ID) == s.self.ID && len(voters(s.servers())) > 1 {
		// A removed node loses sight of the leader, and with it of the outcome.
		if s.IsLeader() {
			if err := s.Transfer(ctx, ""); err != nil {
				return err
			}
		}
		if leader := s.leaderID(); leader != "" && leader != s.self.ID {
			_, err = removeCall.on(ctx, s, leader, s.self.ID)
			return err
		}
	}
	_, err = removeCall.persistently(ctx, s, string(server.ID))
	return err
}

func (s *Store) removeAsLeader(ctx context.Context, id string) (nothing, error) {
	l, err := s.currentLeadership(ctx)
	if err != nil {
		return nothing{}, err
	}
	return nothing{}, l.reconfigure(ctx, func() error { return l.remove(ctx, id) })
}

func (l *leadership) remove(ctx context.Context, id string) error {
	s := l.store
	if !s.isMember(id) {
		return nil
	}
	remaining := without(voters(s.servers()), id)
	if len(remaining) == 0 {
		return ErrRefused.Errorf("that is the cluster's only voter")
	}
	up := len(s.reports(ctx, remaining).reached)
	if up < quorumOf(remaining) {
		return ErrRefused.Errorf("only %d of the %d other voters can be reached, which is no quorum", up, len(remaining))
	}
	if id == s.self.ID {
		_, err := s.transferAsLeader(ctx, "") // the caller then asks the new leader
		return err
	}
	s.log.Info("removing a node", "node", id)
	return l.configure(func() raft.IndexFuture { return s.raft.RemoveServer(raft.ServerID(id), 0, 0) })
}
