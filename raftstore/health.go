package raftstore

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"
)

// Health says whether a cluster needs attention.
type Health struct {
	Healthy  bool      `json:"healthy"`
	Problems []Problem `json:"problems"`
	Status   Status    `json:"status"`
}

// Problem is one reason why a cluster is not healthy.
type Problem struct {
	Kind ProblemKind `json:"kind"`
	// Node is the id of the member that it is about, if any.
	Node    string `json:"node,omitempty"`
	Message string `json:"message"`
}

// ProblemKind is for programs, where a Problem's message is for people.
type ProblemKind string

// The kinds of problem.
const (
	// NotMember is about the node that was asked.
	NotMember ProblemKind = "not_member"
	NoQuorum  ProblemKind = "no_quorum"
	// NoSpare means that one more failure would lose the quorum.
	NoSpare      ProblemKind = "no_spare"
	NodeDown     ProblemKind = "down"
	NodeNotReady ProblemKind = "not_ready"
	NodeSlow     ProblemKind = "slow"
	NodeDiskFull ProblemKind = "disk_full"
)

// Health has every node try its disk, and judges the cluster. It needs no leader.
func (s *Store) Health(ctx context.Context) Health {
	servers := s.servers()
	all := s.probe(ctx, servers)
	health := Health{Status: s.statusOf(servers, all)}
	if err := s.checkStanding(); err != nil {
		health.Problems = []Problem{{NotMember, s.self.ID, err.Error()}}
		return health
	}
	health.Problems = diagnose(health.Status, voters(servers), all.reached)
	health.Healthy = len(health.Problems) == 0
	return health
}

func diagnose(status Status, electorate []raft.Server, reached map[raft.ServerID]report) []Problem {
	sound := 0
	for _, voter := range electorate {
		report, up := reached[voter.ID]
		if up && unfitToLead(report) == "" {
			sound++
		}
	}
	problems := []Problem{}
	count := fmt.Sprintf("%d of %d voters can store writes", sound, len(electorate))
	switch {
	case sound < quorumOf(electorate):
		problems = append(problems, Problem{Kind: NoQuorum, Message: "there is no quorum: " + count})
	case status.Leader == "":
		problems = append(problems, Problem{Kind: NoQuorum, Message: "there is no quorum: no leader is known"})
	case sound == quorumOf(electorate):
		problems = append(problems, Problem{Kind: NoSpare, Message: "one more failure would lose the quorum: " + count})
	}
	for _, node := range status.Nodes {
		problems = append(problems, diagnoseNode(node, reached[raft.ServerID(node.ID)])...)
	}
	return problems
}

func diagnoseNode(node NodeStatus, r report) (problems []Problem) {
	note := func(kind ProblemKind, message string) { problems = append(problems, Problem{kind, node.ID, message}) }
	if node.Error != "" {
		note(NodeDown, fmt.Sprintf("node %s is down: %s", node.Name, node.Error))
		return problems
	}
	if !node.Ready {
		note(NodeNotReady, fmt.Sprintf("node %s is not ready, and is %d log entries behind", node.Name, node.Lag))
	}
	if !r.hasRoom(0) {
		note(NodeDiskFull, describeFull(node.Name, r.free(), 0))
	}
	switch slow := slowDelay.Milliseconds(); {
	case node.DiskMillis >= slow:
		note(NodeSlow, fmt.Sprintf("node %s is slow: a write to its disk takes %d ms or more", node.Name, node.DiskMillis))
	case node.WriteDelayMillis >= slow:
		note(NodeSlow, fmt.Sprintf("node %s is slow: writes wait %d ms for it", node.Name, node.WriteDelayMillis))
	}
	return problems
}

// WriteDelay is how long writes wait for one member.
type WriteDelay struct {
	ID    string        `json:"id"`
	Name  string        `json:"name"`
	Delay time.Duration `json:"delay"`
}

// WriteDelays lists the members that writes depend on. Only the leader knows them.
func (s *Store) WriteDelays() []WriteDelay {
	l := s.leadership.Load()
	if l == nil {
		return nil
	}
	applying := l.applyDelays()
	applying[s.self.ID] = s.dir.Disk().Writes.Delay()
	// A voter without a lease is waited for only if the quorum needs it.
	electorate := voters(s.servers())
	others := slices.DeleteFunc(idsOf(electorate), func(id string) bool {
		_, holds := applying[id]
		return holds
	})
	if len(electorate)-len(others) < quorumOf(electorate) {
		for _, id := range others {
			applying[id] = 0
		}
	}
	var delays []WriteDelay
	for id, delay := range applying {
		storing := s.transport.follower(raft.ServerID(id)).appends.Read().Delay()
		delays = append(delays, WriteDelay{id, s.nameOf(id), max(delay, storing)})
	}
	return delays
}

// applyDelays tells how long each lease holder takes to apply what is committed.
func (l *leadership) applyDelays() map[string]time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	delays := map[string]time.Duration{}
	for id, h := range l.holders {
		if h.holds(time.Now()) {
			delays[id] = h.waits.Read().Delay()
		}
	}
	return delays
}
