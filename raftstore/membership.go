package raftstore

import (
	"context"
	"encoding/json"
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
	if err := joiner.check(); err != nil {
		return err
	}
	_, err := admitCall.persistently(ctx, s, joiner.Member)
	return err
}

func (s *Store) admitAsLeader(ctx context.Context, member Member) (nothing, error) {
	r, err := s.currentReign(ctx)
	if err != nil {
		return nothing{}, err
	}
	s.membership.Lock()
	defer s.membership.Unlock()
	if _, isMember := findServer(s.servers(), member.ID); !isMember && len(s.servers()) >= maxMembers {
		return nothing{}, ErrRefused.Errorf("the cluster already has its limit of %d nodes", maxMembers)
	}
	s.log.Info("admitting a node", "node", member.ID, "name", member.Name, "address", member.Address)
	return nothing{}, r.record(member)
}

// record stores a member's description and address. A voter keeps its vote.
func (r *reign) record(member Member) error {
	s := r.store
	if s.fsm.state.Load().Members[member.ID] != member {
		description, _ := json.Marshal(member) // strings cannot fail
		if _, err := r.commit(newEntry(kindMember, description).encode()); err != nil {
			return err
		}
	}
	if server, _ := findServer(s.servers(), member.ID); server.Address == raftAddress(member) {
		return nil
	}
	return s.raft.AddNonvoter(raft.ServerID(member.ID), raftAddress(member), 0, 0).Error()
}

// noteMember updates the record of a member that has moved or changed. If that
// fails, the member's next lease request brings it here again.
func (r *reign) noteMember(member Member, server raft.Server) {
	s := r.store
	if s.fsm.state.Load().Members[member.ID] == member && server.Address == raftAddress(member) {
		return
	}
	s.membership.Lock()
	defer s.membership.Unlock()
	if _, isMember := findServer(s.servers(), member.ID); isMember {
		if err := r.record(member); err != nil {
			s.log.Debug("could not update a member", "node", member.ID, "error", err)
		}
	}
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
		if _, leader := s.raft.LeaderWithID(); leader != "" && leader != server.ID {
			_, err = removeCall.on(ctx, s, string(leader), s.self.ID)
			return err
		}
	}
	_, err = removeCall.persistently(ctx, s, string(server.ID))
	return err
}

func (s *Store) removeAsLeader(ctx context.Context, id string) (nothing, error) {
	if _, err := s.currentReign(ctx); err != nil {
		return nothing{}, err
	}
	s.membership.Lock()
	defer s.membership.Unlock()
	if _, isMember := findServer(s.servers(), id); !isMember {
		return nothing{}, nil
	}
	remaining := slices.DeleteFunc(voters(s.servers()), func(server raft.Server) bool { return string(server.ID) == id })
	if len(remaining) == 0 {
		return nothing{}, ErrRefused.Errorf("that is the cluster's only voter")
	}
	if up := len(s.reports(ctx, remaining).reached); up <= len(remaining)/2 {
		return nothing{}, ErrRefused.Errorf("only %d of the %d other voters can be reached, which is no quorum", up, len(remaining))
	}
	if id == s.self.ID {
		return s.transferAsLeader(ctx, "") // the caller then asks the new leader
	}
	s.log.Info("removing a node", "node", id)
	return nothing{}, s.raft.RemoveServer(raft.ServerID(id), 0, 0).Error()
}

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
	if _, err := s.currentReign(ctx); err != nil || id == s.self.ID {
		return nothing{}, err
	}
	target, isMember := findServer(s.servers(), id)
	if !isMember {
		var err error
		if target, err = s.successor(ctx); err != nil {
			return nothing{}, err
		}
	}
	if err := s.raft.LeadershipTransferToServer(target.ID, target.Address).Error(); err != nil {
		return nothing{}, err
	}
	return nothing{}, errNotLeader
}
