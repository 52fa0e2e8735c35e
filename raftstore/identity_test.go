package raftstore

import (
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

func (n *testNode) wipe() {
	n.crash()
	n.config.Dir = n.t.TempDir()
}

func (n *testNode) awaitRefusal(parts ...string) {
	n.t.Helper()
	Eventually(n.t, "the node to know", func() error { return Want(n.checkStanding() != nil, true) })
	Fails(n.t, n.Ready(), parts...)
	Equal(n.t, "freshness", n.Freshness(time.Now()), Unusable)
	_, err := n.Write(n.t.Context(), []byte("x"))
	Fails(n.t, err, parts...)
	n.logged.Await(n.t, parts[0])
}

func TestWipedFounderFoundsNoSecondCluster(t *testing.T) {
	t.Parallel()
	nodes := settledCluster(t)
	nodes[0].wipe()
	Check(t, nodes[0].open())
	nodes[0].awaitRefusal("expects member", "--join")

	nodes[0].stop()
	nodes[0].config.Dir, nodes[0].config.Seeds = t.TempDir(), []Seed{nodes[1]}
	Equal(t, "total", nodes[0].start().total.Load(), 1)
	awaitVoters(t, 3, nodes...)
	Equal(t, "members", len(nodes[0].servers()), 3)
}

func TestFounderThatWasWipedUnseenStepsBack(t *testing.T) {
	t.Parallel()
	nodes := settledCluster(t)
	nodes[1].stop()
	nodes[2].stop()
	nodes[0].wipe()
	nodes[0].start().add(7)

	Check(t, nodes[1].open()) // its only seed is the wiped node
	nodes[1].logged.Await(t, "stays in its own")
	Check(t, nodes[0].Ready()) // for all it knows, that cluster is dead
	Equal(t, "the cluster's total", nodes[2].start().add(1), "2")
	nodes[0].awaitRefusal("expects member", "keep this data directory")
}

func TestWipedVoterReplacesItsOldSelf(t *testing.T) {
	t.Parallel()
	nodes := settledCluster(t)
	old := nodes[2].self.ID
	nodes[2].wipe()
	nodes[2].config.Bind = FreeAddress()
	nodes[2].start()
	awaitVoters(t, 3, nodes...)
	Equal(t, "its old self is a member", nodes[0].isMember(old), false)
	nodes[0].stop()
	Equal(t, "total with another node down", nodes[1].add(1), "2")
}

func TestPredecessor(t *testing.T) {
	members := []Member{
		{ID: "aaa", Name: "one", Address: "h1:1"},
		{ID: "bbb", Name: "locator-bbb", Address: "h2:1"},
		{ID: "ccc", Name: "shared", Address: "h3:1"},
		{ID: "ddd", Name: "shared", Address: "h4:1"},
	}
	for joiner, want := range map[Member]string{
		{ID: "new", Name: "one", Address: "h1:1"}:         "aaa",
		{ID: "new", Name: "one", Address: "h9:1"}:         "aaa",
		{ID: "new", Name: "locator-new", Address: "h2:1"}: "bbb",
		{ID: "new", Name: "shared", Address: "h4:1"}:      "ddd",
		{ID: "new", Name: "shared", Address: "h9:1"}:      "",
		{ID: "new", Name: "other", Address: "h1:1"}:       "",
		{ID: "ddd", Name: "one", Address: "h1:1"}:         "",
	} {
		old, _ := predecessor(members, joiner)
		Equal(t, fmt.Sprint(joiner), old.ID, want)
	}
}

func TestCopyOfARunningMemberIsRefused(t *testing.T) {
	t.Parallel()
	nodes := settledCluster(t)
	for _, original := range nodes[:2] {
		copied := newTestNode(t)
		Check(t, os.CopyFS(copied.config.Dir, os.DirFS(original.config.Dir)))
		Check(t, copied.open())
		Receive(t, "the refusal", copied.Done())
		Fails(t, copied.Err(), "running already", original.config.Bind, "copy")
		Equal(t, "its address at the others", nodes[2].mesh.Locate(original.self.ID, nodes[2].addressOf(original.self.ID)), original.config.Bind)
		Check(t, original.Ready())
	}
}

func TestCopyOfTheOnlyVoterIsRefused(t *testing.T) {
	t.Parallel()
	original := newTestNode(t).start().awaitLevel2()
	original.addReplica().stop()
	copied := newTestNode(t)
	Check(t, os.CopyFS(copied.config.Dir, os.DirFS(original.config.Dir)))
	Check(t, copied.open())
	Fails(t, copied.Err(), "running already", original.config.Bind)
}

func TestJoinerPassesOverASeedThatLostItsData(t *testing.T) {
	t.Parallel()
	wiped, nodes := newTestNode(t).start(), threeVoters(t)
	Equal(t, "the joiner's cluster", newTestNode(t, wiped, nodes[1]).start().ClusterID(), nodes[1].ClusterID())
}

func TestRemovedNodeSaysSo(t *testing.T) {
	t.Parallel()
	nodes := settledCluster(t)
	running := nodes[0].addReplica()
	Check(t, nodes[0].Remove(t.Context(), "replica"))
	running.awaitRefusal("was removed from the cluster")

	nodes[2].stop()
	Check(t, nodes[0].Remove(t.Context(), "n3"))
	Check(t, nodes[2].open())
	nodes[2].awaitRefusal("was removed from the cluster")
	Equal(t, "its health", kindsOf(nodes[2].Health(t.Context()).Problems), "not_member")
}

// lineWatcher is a log that looks at each line before the node goes on.
type lineWatcher func(line string)

func (look lineWatcher) Write(line []byte) (int, error) {
	look(string(line))
	return len(line), nil
}

// A log can block, so the lease must be gone before the line is written.
func TestRemovedNodeStopsServingBeforeItSaysSo(t *testing.T) {
	t.Parallel()
	leader := newTestNode(t)
	longLease(&leader.config)
	replica := leader.start().awaitLevel2().newReplica()
	whenSaid := make(chan Freshness, 1)
	var once sync.Once
	replica.config.Logger = slog.New(slog.NewTextHandler(lineWatcher(func(line string) {
		if strings.Contains(line, "this node was removed") {
			once.Do(func() { whenSaid <- replica.last.Load().Freshness(time.Now()) })
		}
	}), nil))
	replica.start()
	Check(t, leader.Remove(t.Context(), "replica"))
	Equal(t, "freshness", Receive(t, "the line", whenSaid), Unusable)
}
