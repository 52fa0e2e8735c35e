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
	// WaitingFor names the members that delay each write by 100 ms or more.
	WaitingFor []string `json:"waiting_for,omitempty"`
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
	LeaseMillis int64 `json:"lease_ms"`
	// WriteDelayMillis is how long writes wait for it at present, and DiskMillis how
	// long one to its disk takes. Both are zero when there has been none lately.
	WriteDelayMillis int64  `json:"write_delay_ms"`
	DiskMillis       int64  `json:"disk_ms"`
	Error            string `json:"error,omitempty"`
}

// Status asks every node how it is. It needs no leader.
func (s *Store) Status(ctx context.Context) Status {
	servers := s.servers()
	return s.statusOf(servers, s.reports(ctx, servers))
}

func (s *Store) statusOf(servers []raft.Server, all reports) Status {
	leader := raft.ServerID(s.leaderID())
	status := Status{
		Cluster: s.ClusterID(), Mode: s.config.Mode, Level: s.Level(),
		Leader: string(leader), Nodes: []NodeStatus{},
	}
	delays := map[string]time.Duration{}
	for _, member := range all.reached[leader].Delays {
		delays[member.ID] = member.Delay
		if member.Delay >= slowDelay {
			status.WaitingFor = append(status.WaitingFor, member.Name)
		}
	}
	slices.Sort(status.WaitingFor)
	var ahead uint64
	for _, report := range all.reached {
		ahead = max(ahead, report.Applied)
	}
	for _, server := range servers {
		node := NodeStatus{Member: s.member(server), Role: Joining}
		node.WriteDelayMillis = delays[node.ID].Milliseconds()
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
			node.Level, node.DiskMillis = report.Level.orFirst(), report.diskDelay().Milliseconds()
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
	Level        Level
	// LastIndex is the end of the node's log.
	LastIndex uint64
	// DiskDelay is how long a durable write takes at present. DiskFree is in bytes.
	DiskDelay time.Duration
	DiskFree  int64
	// PendingBytes are the writes under way through this node. RefusedWrites
	// counts those that found no room among them.
	PendingBytes  int64
	RefusedWrites uint64
}

// Gauges returns this node's figures.
func (s *Store) Gauges() Gauges {
	applied, disk := s.fsm.applied.Load(), s.dir.Disk()
	return Gauges{
		Leader: s.IsLeader(), Term: s.raft.CurrentTerm(), Members: len(s.servers()), Level: s.Level(),
		Applied: applied, Lag: max(applied, s.lease.leaderApplied.Load()) - applied, LastIndex: s.raft.LastIndex(),
		Lease: s.leaseLeft(), DiskDelay: disk.Writes.Delay(), DiskFree: disk.Free,
		PendingBytes: s.admission.Used(), RefusedWrites: s.admission.Refused(),
	}
}
