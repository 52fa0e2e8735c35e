package raftstore

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/hashicorp/raft"
)

// Role is a node's part in its cluster.
type Role string

// The roles. A joining node gets its vote once it has caught up.
const (
	Leader   Role = "leader"
	Follower Role = "follower"
	Joining  Role = "joining"
	Replica  Role = "replica"
)

// Status is a cluster as one node sees it.
type Status struct {
	Cluster string `json:"cluster"`
	Mode    string `json:"mode"`
	// Level is the cluster's feature level.
	Level Level `json:"level"`
	// Leader is a node's id, or empty.
	Leader string       `json:"leader"`
	Nodes  []NodeStatus `json:"nodes"`
}

// NodeStatus is one node's state. If the node cannot be reached, Error says why.
type NodeStatus struct {
	Member
	Role    Role   `json:"role"`
	Version string `json:"version"`
	// Level is the feature level that the node offers.
	Level Level `json:"level,omitempty"`
	// Ready means that the node holds a lease and is not shutting down.
	Ready   bool   `json:"ready"`
	Applied uint64 `json:"applied"`
	// Lag is the number of log entries by which it trails the node furthest ahead.
	Lag uint64 `json:"lag"`
	// LeaseMillis is what is left of its read lease.
	LeaseMillis int64  `json:"lease_ms"`
	Error       string `json:"error,omitempty"`
}

// Status asks every node how it is. It needs no leader.
func (s *Store) Status(ctx context.Context) Status {
	servers := s.servers()
	all := s.reports(ctx, servers)
	leader := raft.ServerID(s.leaderID())
	status := Status{Cluster: s.ClusterID(), Mode: s.config.Mode, Level: s.Level(), Leader: string(leader), Nodes: []NodeStatus{}}
	var ahead uint64
	for _, report := range all.reached {
		ahead = max(ahead, report.Applied)
	}
	for _, server := range servers {
		node := NodeStatus{Member: s.member(server), Role: Joining}
		switch {
		case server.ID == leader:
			node.Role = Leader
		case server.Suffrage == raft.Voter:
			node.Role = Follower
		case node.ReadReplica:
			node.Role = Replica
		}
		if report, reached := all.reached[server.ID]; reached {
			node.Version, node.Ready = report.Version, report.Lease > 0 && !report.Draining
			node.Level = report.Level.orFirst()
			node.Applied, node.Lag, node.LeaseMillis = report.Applied, ahead-report.Applied, report.Lease.Milliseconds()
		} else {
			node.Error = all.failed[server.ID].Error()
		}
		status.Nodes = append(status.Nodes, node)
	}
	slices.SortFunc(status.Nodes, func(a, b NodeStatus) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return status
}

// Gauges are this node's own figures, which cost nothing to read.
type Gauges struct {
	Leader bool
	Term   uint64
	// Lag counts the entries that the leader has applied and this node has not,
	// as of its last lease request.
	Applied, Lag uint64
	Lease        time.Duration
	Members      int
}

// Gauges returns this node's figures.
func (s *Store) Gauges() Gauges {
	applied := s.fsm.applied.Load()
	return Gauges{
		Leader: s.IsLeader(), Term: s.raft.CurrentTerm(), Applied: applied, Lag: max(applied, s.lease.leaderApplied.Load()) - applied,
		Lease: s.leaseLeft(), Members: len(s.servers()),
	}
}
