package raftstore

import (
	"errors"
	"testing"

	"github.com/diameter-slf/slf/raftstore/internal/datadir"
	"github.com/diameter-slf/slf/raftstore/internal/mesh"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestLevelRisesOnceAllMembersHaveIt(t *testing.T) {
	t.Parallel()
	nodes := threeVoters(t, atLevel1)
	upgrade := func(n *testNode) {
		n.stop()
		n.config.MaxLevel = 0
		n.start()
	}
	upgrade(nodes[1])
	_, err := nodes[1].Write(t.Context(), []byte("new"))
	Fails(t, err, "needs feature level 2", "upgrade node n1", "upgrade node n3")
	Equal(t, "class", errors.Is(err, ErrRefused), true)
	_, err = nodes[1].Write(t.Context(), []byte("unknown"))
	Fails(t, err, "does not know")

	upgrade(nodes[0])
	nodes[2].stop()
	_, err = nodes[1].Write(t.Context(), []byte("new"))
	Fails(t, err, "start or remove node n3")
	Equal(t, "the directory's format", nodes[1].dir.Identity().Format, 1)

	upgrade(nodes[2])
	Equal(t, "total", string(Must(nodes[1].Write(t.Context(), []byte("new")))), "3")
	for _, n := range nodes {
		Equal(t, "the directory's format", n.dir.Identity().Format, 2)
	}
}

func TestOlderNodeIsKeptOut(t *testing.T) {
	t.Parallel()
	first := newTestNode(t).start().awaitLevel2()
	older := newTestNode(t, first)
	atLevel1(&older.config)
	Check(t, older.open())
	Receive(t, "the refusal", older.Done())
	Fails(t, older.Err(), "feature level 2", "upgrade it")

	// Nor could it talk to the cluster if it were a member.
	_, err := older.mesh.Dial(t.Context(), mesh.Raft, first.self.ID, first.self.Address)
	Fails(t, err, "feature level 2")
	_, err = first.mesh.Dial(t.Context(), mesh.Raft, older.self.ID, older.self.Address)
	Fails(t, err, "feature level 2")
}

func TestEveryLevelHasAFormat(t *testing.T) {
	Equal(t, "the newest format", datadir.Version, int(newestLevel))
}
