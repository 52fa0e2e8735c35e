package raftstore

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/raftstore/internal/datadir"
	"github.com/diameter-slf/slf/raftstore/internal/delay"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

func kindsOf(problems []Problem) string {
	var kinds []string
	for _, problem := range problems {
		kinds = append(kinds, string(problem.Kind))
	}
	return strings.Join(kinds, " ")
}

func TestDiagnose(t *testing.T) {
	disk := func(writes delay.Reading, free int64) *report {
		return &report{Disk: &datadir.Disk{Writes: writes, Free: free}}
	}
	const roomy = 1 << 30
	sound, full, firstRelease := disk(delay.Reading{}, roomy), disk(delay.Reading{}, 0), &report{}
	slow, hung := disk(delay.Reading{Typical: 200 * time.Millisecond}, roomy), disk(delay.Reading{Pending: time.Minute}, roomy)
	for name, c := range map[string]struct {
		voters       []*report // nil is down
		leader, want string
	}{
		"sound":             {[]*report{sound, sound, firstRelease}, "0", ""},
		"alone":             {[]*report{sound}, "0", "no_spare"},
		"one of three down": {[]*report{sound, sound, nil}, "0", "no_spare down"},
		"one of five down":  {[]*report{sound, sound, sound, sound, nil}, "0", "down"},
		"two of three down": {[]*report{sound, nil, nil}, "", "no_quorum down down"},
		"no leader":         {[]*report{sound, sound, sound}, "", "no_quorum"},
		"a slow disk":       {[]*report{sound, sound, slow}, "0", "slow"},
		"a hung disk":       {[]*report{sound, sound, hung}, "0", "no_spare slow"},
		"two full disks":    {[]*report{sound, full, full}, "0", "no_quorum disk_full disk_full"},
	} {
		status, reached := Status{Leader: c.leader}, map[raft.ServerID]report{}
		var electorate []raft.Server
		for i, r := range c.voters {
			id := raft.ServerID(fmt.Sprint(i))
			node := NodeStatus{Member: Member{ID: string(id)}, Error: "refused"}
			if r != nil {
				reached[id], node.Error, node.Ready, node.DiskMillis = *r, "", true, r.diskDelay().Milliseconds()
			}
			electorate, status.Nodes = append(electorate, raft.Server{ID: id}), append(status.Nodes, node)
		}
		Equal(t, name, kindsOf(diagnose(status, electorate, reached)), c.want)
	}
}

func TestHealthFindsAnIdleDiskThatHangs(t *testing.T) {
	t.Parallel()
	nodes := settledCluster(t)
	health := func(want string) {
		t.Helper()
		Eventually(t, "the health", func() error { return Want(kindsOf(nodes[1].Health(t.Context()).Problems), want) })
	}
	health("")
	resume := nodes[2].hangDisk()
	health("no_spare slow")
	resume()
	health("")
}

func TestStatusNamesWhomWritesWaitFor(t *testing.T) {
	t.Parallel()
	nodes := settledCluster(t, longLease)
	nodes[2].hangDisk()
	writer := nodes[0].Store
	go func() { _, _ = writer.Write(t.Context(), []byte("waits")) }()
	// On a busy machine the others are slow too, and are rightly named.
	Eventually(t, "the status to name n3", func() error {
		return Want(slices.Contains(nodes[1].Status(t.Context()).WaitingFor, "n3"), true)
	})
}

func TestStatusNamesOnlyTheSlow(t *testing.T) {
	t.Parallel()
	leader := newTestNode(t).start()
	delays := []WriteDelay{{Name: "hung", Delay: time.Minute}, {Name: "quick", Delay: slowDelay - 1}, {Name: "busy", Delay: slowDelay}}
	all := reports{reached: map[raft.ServerID]report{raft.ServerID(leader.self.ID): {Delays: delays}}}
	Eventually(t, "the status", func() error { return Want(fmt.Sprint(leader.statusOf(nil, all).WaitingFor), "[busy hung]") })
}
