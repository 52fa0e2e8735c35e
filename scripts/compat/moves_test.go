//go:build compat

package compat

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

// releasedDeployment is harness.Sharded with the last release.
func releasedDeployment(t *testing.T) (sl, east, west *harness.Node) {
	start := func(mode, name string) *harness.Node {
		node := harness.NewNode(t, mode, name+".example.com")
		node.Binary = harness.Release(t)
		return node.Start().Ready()
	}
	sl, east, west = start("locator", "sl"), start("server", "east"), start("server", "west")
	sl.AddShard("east", east)
	sl.AddShard("west", west)
	return sl, east, west
}

func upgrade(nodes ...*harness.Node) {
	for _, node := range nodes {
		node.Stop()
		node.Binary = ""
		node.Start().Ready()
	}
}

func releasedCLI(t *testing.T, node *harness.Node, args ...string) harness.Result {
	return harness.Command{Binary: harness.Release(t), Args: append(args, "--api", node.API)}.Run(t)
}

func TestMovesThatTheReleaseLeftHalfDoneAreFinished(t *testing.T) {
	sl, east, west := releasedDeployment(t)
	stopped := map[string]harness.Step{"staged": harness.Staged, "released": harness.Released, "settled": harness.Settled, "deleted": harness.Staged}
	sl.Import(slices.Collect(maps.Keys(stopped)), "--shard", "east")
	for user, last := range stopped {
		harness.NewMover(user, east, west, "west").Until(t, last)
	}
	releasedCLI(t, sl, "subscriber", "delete", "deleted").OK()
	releasedCLI(t, sl, "pool", "rename", "west", "far-west").OK()
	upgrade(east, west, sl)

	// Nobody runs anything.
	p := OpenRaw(t, west.Diameter, "checker.example.com")
	Eventually(t, "the moves to end", func() error {
		return errors.Join(
			Want(harness.Verdict(p, "deleted", harness.Password), wire.UserUnknown.String()),
			Want(strings.Contains(sl.CLI("audit").Stdout, "3 subscribers, 1 differences"), true))
	})
	for user, pool := range map[string]string{"staged": "east", "released": "far-west", "settled": "far-west"} {
		sl.CLI("map", "get", harness.AOR(user)).OK(pool)
		Check(t, harness.NewSIPServer(t, user, sipclient.Options{}, sl.URI()).Enrol(t.Context(), user))
	}
	Contains(t, sl.CLI("audit", "--repair").Stdout, "deleted on far-west: only this copy is left")
	sl.CLI("subscriber", "delete", "deleted").OK()
	sl.CLI("audit").OK("3 subscribers, 0 differences")
}

func TestUsersMoveBetweenReleases(t *testing.T) {
	sl, east, west := releasedDeployment(t)
	users := []string{"alice", "bob"}
	sl.Import(users, "--shard", "east")
	for i, node := range []*harness.Node{nil, west, sl, east} {
		if node != nil {
			upgrade(node)
		}
		s := harness.NewSIPServer(t, fmt.Sprint("registrar", i), sipclient.Options{}, sl.URI())
		for _, cli := range []func(args ...string) harness.Result{sl.CLI, func(args ...string) harness.Result { return releasedCLI(t, sl, args...) }} {
			for _, pools := range [][2]string{{"east", "west"}, {"west", "east"}} {
				Check(t, s.Enrol(t.Context(), "alice"))
				cli("move", "--from", pools[0], "--share", "100%", "--to", pools[1]).OK("moved 2 of 2")
				Equal(t, "alice's SIP server", s.Where(t.Context(), "alice"), s.URI)
				cli("subscriber", "export").OK(users...)
				cli("audit").OK("2 subscribers, 0 differences")
			}
		}
	}
}

func TestReleasedRepairCannotDeleteAnOnlyCopy(t *testing.T) {
	sl, east, west := harness.Sharded(t)
	sl.Import([]string{"staged", "released"}, "--shard", "east")
	harness.NewMover("staged", east, west, "west").Until(t, harness.Staged)
	harness.NewMover("released", east, west, "west").Until(t, harness.Released)
	sl.CLI("pool", "rename", "west", "far-west").OK()
	Contains(t, releasedCLI(t, sl, "audit", "--repair").Stdout, "this is its only copy", "given up (repaired)")
	sl.CLI("audit", "--repair").OK("2 subscribers, 1 differences")
}

func TestSIPServerThatTheReleaseSavedLapses(t *testing.T) {
	node := startNode(t, harness.Release(t), "server")
	node.AddSubscriber("alice")
	s := harness.NewSIPServer(t, "registrar", sipclient.Options{}, node.URI())
	Must(s.Login(t.Context(), message.MAR{AOR: harness.AOR("alice"), Method: "REGISTER", UserName: "alice", ServerURI: s.URI}, harness.Password))
	upgrade(node)
	client := node.Client()
	Eventually(t, "an end", func() error {
		return Want(Must(client.Subscriber(t.Context(), "alice")).State.Pending.Lapses != 0, true)
	})
	backup := filepath.Join(t.TempDir(), "backup")
	Eventually(t, "the release to refuse its backups", func() error {
		node.CLI("backup", backup).OK()
		old := startNode(t, harness.Release(t), "server")
		defer old.Kill()
		return Want(strings.Contains(releasedCLI(t, old, "restore", backup).Stderr, "newer slf"), true)
	})
}
