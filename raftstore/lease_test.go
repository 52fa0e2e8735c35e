package raftstore

import (
	"context"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/raftstore/internal/ledger"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

// A write that waits for this lease is a test that fails.
func longLease(c *Config) { c.Lease = 20 * time.Second }

// outlive waits until the nodes' leases have been renewed for twice their length,
// and fails if one lapses meanwhile.
func outlive(t *testing.T, nodes ...*testNode) {
	t.Helper()
	begun := time.Now()
	Eventually(t, "two leases to pass", func() error {
		for _, n := range nodes {
			Check(t, n.CheckCurrent())
		}
		return Want(time.Since(begun) > 2*nodes[0].config.Lease, true)
	})
}

// settledCluster is three voters with nothing left to write.
func settledCluster(t *testing.T, adjust ...func(*Config)) []*testNode {
	nodes := threeVoters(t, adjust...)
	nodes[0].awaitLevel2().add(1)
	for _, n := range nodes {
		Eventually(t, "the voter to take part", func() error { return Want(n.clock() > ledger.MaxPromise, true) })
	}
	awaitRest(t, nodes)
	return nodes
}

// awaitRest waits until the first node leads, and all have had the same log for some ticks.
func awaitRest(t *testing.T, nodes []*testNode) {
	var last uint64
	var since time.Time
	Eventually(t, "the log to rest", func() error {
		nodes[0].lead()
		for _, n := range nodes {
			if n.raft.LastIndex() != last || n.raft.AppliedIndex() != last {
				last, since = nodes[0].raft.LastIndex(), time.Now()
			}
		}
		return Want(time.Since(since) > min(3*nodes[0].tick(), time.Second), true)
	})
}

func TestIdleClusterAppendsNothing(t *testing.T) {
	t.Parallel()
	nodes := settledCluster(t)
	Eventually(t, "two leases with no election, which would write", func() error {
		awaitRest(t, nodes)
		term, before := nodes[0].raft.CurrentTerm(), nodes[0].raft.LastIndex()
		outlive(t, nodes...)
		if err := Want(nodes[0].raft.CurrentTerm(), term); err != nil {
			return err
		}
		Equal(t, "the last index", nodes[0].raft.LastIndex(), before)
		return nil
	})
}

func TestLeasesOutliveEveryDisk(t *testing.T) {
	t.Parallel()
	nodes := settledCluster(t)
	for _, n := range nodes {
		n.hangDisk()
	}
	writer := nodes[1].Store
	go func() { _, _ = writer.Write(t.Context(), []byte("waits")) }()
	outlive(t, nodes...)
}

func TestLeasesOutliveAnElectionThatCannotEnd(t *testing.T) {
	t.Parallel()
	nodes := settledCluster(t)
	resume := nodes[1].hangDisk()
	nodes[0].crash()
	outlive(t, nodes[1:]...)
	Equal(t, "a leader", nodes[1].IsLeader() || nodes[2].IsLeader(), false)
	resume()
	Equal(t, "total", nodes[2].add(1), "2")
	Equal(t, "the other node's total", nodes[1].total.Load(), 2)
}

// The replica's lease comes from the voters alone, so only they can tell the next leader of it.
func TestWriteWaitsOutAnExtendedLease(t *testing.T) {
	t.Parallel()
	nodes := settledCluster(t)
	replica := nodes[0].addReplica()
	resume := nodes[1].hangDisk()
	nodes[0].crash()
	replica.hangDisk()
	outlive(t, replica)
	resume()
	nodes[2].add(1)
	if replica.Freshness(time.Now()) == Current {
		t.Fatalf("acknowledged while a node with total %d may answer", replica.total.Load())
	}
}

func TestNodeThatStopsApplyingLosesItsLease(t *testing.T) {
	t.Parallel()
	nodes := settledCluster(t)
	nodes[2].hangDisk()
	nodes[0].add(1)
	Fails(t, nodes[2].CheckCurrent(), "no read lease")
	Check(t, nodes[1].CheckCurrent())
}

// heldBy returns how long the leader would wait for a node, or for any that has left.
func (n *testNode) heldBy(id string) time.Duration {
	l := Must(n.currentLeadership(n.t.Context()))
	Check(n.t, l.confirm(n.t.Context()))
	l.mu.Lock()
	defer l.mu.Unlock()
	return max(0, time.Until(latest(l.departedUntil, l.holderOf(id).expiry())))
}

func TestNewLeaderWaitsForNoNodeThatStoppedCleanly(t *testing.T) {
	t.Parallel()
	nodes := settledCluster(t, longLease)
	replica := nodes[0].addReplica()
	id := replica.self.ID
	nodes[0].add(1)
	stopped := time.Now()
	replica.stop()
	Check(t, nodes[0].Transfer(t.Context(), "n2"))
	nodes[1].add(1)
	if time.Since(stopped) > nodes[1].config.Lease/2 {
		t.Fatal("the write waited for a lease")
	}
	Equal(t, "the replica's lease", nodes[1].heldBy(id), 0)
}

func TestRestartWaitsForNoNodeThatLeftLongAgo(t *testing.T) {
	t.Parallel()
	first := newTestNode(t).start().awaitLevel2()
	replica := first.addReplica()
	id := replica.self.ID
	Check(t, first.Remove(t.Context(), id))
	Eventually(t, "the departure to be settled", func() error { return Want(first.fsm.state.Load().SettledDepartures, 1) })
	Fails(t, replica.CheckCurrent(), "was removed")
	first.stop()
	first.start()
	l := first.leadership.Load()
	l.mu.Lock()
	defer l.mu.Unlock()
	Equal(t, "the wait for departed nodes", l.departedUntil, time.Time{})
}

func TestLongestLeaseFallsWithTheSetting(t *testing.T) {
	t.Parallel()
	nodes := settledCluster(t, longLease)
	for _, n := range nodes {
		n.Drain(t.Context())
		n.stop()
		n.config.Lease = 2 * time.Second
		n.start()
	}
	for _, n := range nodes {
		Eventually(t, "the longest lease", func() error { return Want(n.fsm.state.Load().LongestLease, 2*time.Second) })
		if left := n.leaseLeft(); left > 2*time.Second {
			t.Errorf("%s has %s of a lease left", n.name, left)
		}
	}
}

func TestAwaitInForce(t *testing.T) {
	t.Parallel()
	for _, level := range []Level{Level1, Level2} {
		nodes := threeVoters(t, func(c *Config) { c.MaxLevel = level })
		Eventually(t, "the level", func() error { return Want(nodes[2].Level(), level) })
		nodes[2].hangDisk()
		abandoned, abandon := context.WithCancel(t.Context())
		writer := nodes[0].Store
		go func() { _, _ = writer.Write(abandoned, []byte("x")) }()
		Eventually(t, "the write to show", func() error { return Want(nodes[1].total.Load(), 1) })
		abandon()
		Check(t, nodes[1].AwaitInForce(t.Context()))
		Fails(t, nodes[2].CheckCurrent(), "no read lease")
	}
}

func TestKeepsUp(t *testing.T) {
	const lease, leaderApplied = 4 * time.Second, 20
	now := time.Now()
	for name, c := range map[string]struct {
		holds   bool
		dueAge  time.Duration // of index 10
		applied uint64
		want    bool
	}{
		"a holder that is slow":         {true, 3 * time.Second, 10, true},
		"a holder that is stuck":        {true, time.Second, 9, false},
		"a node that caught up quickly": {false, time.Second, 10, true},
		"a node that took long":         {false, 3 * time.Second, 19, false},
		"a node that has all":           {false, time.Hour, 20, true},
	} {
		h := holder{due: 10, dueSince: now.Add(-c.dueAge)}
		if c.holds {
			h.inherited = now.Add(time.Second)
		}
		Equal(t, name, h.keepsUp(c.applied, leaderApplied, now, lease), c.want)
	}
}

func TestInheritedBound(t *testing.T) {
	const longest, unknown = 5 * time.Second, -1
	now := time.Now()
	says := func(left, complete time.Duration) testimony {
		known := ledger.Testimony{Granted: map[string]time.Duration{"x": left}, Complete: complete}
		return testimony{witnessReply{Applied: 7, Testimony: known}, now, now}
	}
	none, some, restarted := says(0, time.Hour), says(time.Second, time.Hour), says(0, time.Second)
	behind, earlier := none, none
	behind.Applied, earlier.asked = 6, now.Add(-1)
	for name, c := range map[string]struct {
		heard map[string]testimony
		want  time.Duration
	}{
		"one voter":              {map[string]testimony{"a": none}, unknown},
		"the later of two":       {map[string]testimony{"a": none, "b": some}, time.Second},
		"a minority is outvoted": {map[string]testimony{"a": none, "b": some, "c": none}, 0},
		"one has restarted":      {map[string]testimony{"a": none, "b": restarted}, 4 * time.Second},
		"and is not needed":      {map[string]testimony{"a": none, "b": restarted, "c": some}, time.Second},
		"one is behind":          {map[string]testimony{"a": none, "b": behind}, unknown},
		"one spoke before a gap": {map[string]testimony{"a": none, "b": earlier}, unknown},
		"one is no voter":        {map[string]testimony{"a": none, "d": none}, unknown},
	} {
		q := quorumState{since: now, index: 7, electorate: []raft.Server{{ID: "a"}, {ID: "b"}, {ID: "c"}}, testimonies: c.heard}
		got := time.Duration(unknown)
		if bound, known := q.bound("x", longest); known {
			got = bound.Sub(now)
		}
		Equal(t, name, got, c.want)
	}
}

func TestExtensionNeedsTheSameUnbrokenLease(t *testing.T) {
	const length = 100 * time.Second
	for name, c := range map[string]struct {
		meanwhile func(*lease)
		now, want time.Duration
	}{
		"unbroken":  {func(*lease) {}, 91 * time.Second, 188 * time.Second},
		"run out":   {func(*lease) {}, 99 * time.Second, 98 * time.Second},
		"released":  {func(l *lease) { l.surrender() }, 91 * time.Second, 0},
		"shortened": {func(l *lease) { l.take("", leaseGrant{Duration: length / 100}, 0, 91*time.Second) }, 91 * time.Second, 91980 * time.Millisecond},
	} {
		var l lease
		l.take("", leaseGrant{Duration: length}, 0, 0)
		held := l.held()
		c.meanwhile(&l)
		l.extend(held, 90*time.Second, c.now)
		Equal(t, name, time.Duration(l.until.Load()), c.want)
	}
}
