//go:build faults && compat

package faults

import (
	"maps"
	"path/filepath"
	"slices"
	"testing"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/raftstore"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

// restartAs is one step of a rolling upgrade, or of the way back.
func (s *site) restartAs(binary string, node *harness.Node) {
	s.t.Log(s.now(), node.Host, "restarts as", binary)
	s.excuse(node)
	node.Stop()
	node.Binary = binary
	s.start(node)
	s.heal()
}

func (s *site) lead(node *harness.Node) {
	node.CLI("cluster", "transfer", node.Host).OK()
	s.heal()
}

func (s *site) levelAt(node *harness.Node) raftstore.Level {
	return Must(node.Client().Status(s.t.Context())).Level
}

func (s *site) awaitSnapshot(node *harness.Node) {
	s.writing.Lock()
	defer s.writing.Unlock()
	client := node.Client()
	for writer := range 16 {
		Check(s.t, s.table.batch(s.ctx, client, writer, 0))
	}
	Eventually(s.t, "a snapshot", func() error {
		return Want(len(Must(filepath.Glob(filepath.Join(node.Dir, "snapshots/*[0-9]/meta.json")))), 1)
	})
}

func TestUpgradeNodeByNode(t *testing.T) {
	for _, mode := range slices.Sorted(maps.Keys(tables)) {
		t.Run(mode, func(t *testing.T) {
			released, current := harness.Release(t), harness.Binary
			s := newSiteOf(t, mode, released)
			first, second, third := s.voters[0], s.voters[1], s.voters[2]

			s.restartAs(current, first)
			s.lead(first)
			s.awaitSnapshot(first)
			s.restartAs(current, second)
			s.restartAs(released, first) // it goes back, with what the new release stored
			s.lead(first)

			// A new node joins through the old leader.
			s.excuse(s.replica)
			s.replica.Stop()
			first.CLI("cluster", "remove", s.replica.Host).OK()
			s.replica.Binary, s.replica.Dir = current, t.TempDir()
			s.replica.Start("--join", first.API)
			s.heal()

			if mode == locator.Mode { // a server's retry is not told at this level, which the history needs
				// An old leader must wait out the leases of a new one that is cut off.
				s.lead(second)
				s.excuse(second, s.replica)
				s.net.split(harness.Cluster{second, s.replica}, harness.Cluster{first, third})
				s.writeThrough(first, third)
				s.heal()
			}

			s.restartAs(current, first)
			Equal(t, "the level while one node is old", s.levelAt(first), raftstore.Level1)
			s.restartAs(current, third)
			for _, node := range s.all {
				Eventually(t, "the level to rise", func() error { return Want(s.levelAt(node), raftstore.Level2) })
			}
			s.hold()
			s.heal()
			s.verify(s.all)
			first.CLI("cluster", "verify").OK("all 4 nodes agree")

			s.replica.Stop()
			s.replica.Binary = released
			s.replica.Start("--join", first.API).ExitsWith("format version is 2", "newer slf")
			s.replica.Dir = t.TempDir()
			s.replica.Start("--join", first.API).ExitsWith("feature level 2", "upgrade it")
		})
	}
}
