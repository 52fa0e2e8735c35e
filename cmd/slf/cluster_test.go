package main

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

// These tests are the procedures of docs/operations.md.

func locators(t *testing.T, size int, args ...string) harness.Cluster {
	return harness.NewCluster(t, "locator", "sl%d.example.com", size, args...)
}

func everyNodeAnswers(t *testing.T, nodes harness.Cluster, aor, want string) {
	t.Helper()
	for _, node := range nodes {
		p := OpenRaw(t, node.Diameter, "client.example.com")
		Equal(t, node.Host, outcome(p.Ask(p.LIR(aor))), want)
		Check(t, p.Close())
	}
}

func TestFoundGrowAndReplace(t *testing.T) {
	t.Parallel()
	all := locators(t, 5)
	founders, replica, spare := all[:3], all[3], all[4]
	spare.Start("--join", founders[2].API).Log.Await(t, "looking for the cluster") // it retries until there is one
	founders.Found()
	replica.Start("--join", founders.APIs(), "--read-replica")
	all.Ready().AwaitRoles(4, 1)

	for i, node := range all {
		server := fmt.Sprintf("aaa://hss%d:3868;transport=tcp", i)
		node.CLI("map", "set", alice, server).OK()
		everyNodeAnswers(t, all, alice, server+" ALL_USER")
	}
	replica.CLI("cluster", "status").OK("leader", "follower", "replica", "devel", "LEASE")
	replica.CLI("cluster", "transfer", spare.Host).OK()
	Equal(t, "leader", all.Leader(), spare)

	founders[0].Kill()
	Contains(t, spare.CLI("cluster", "status").OK(), "unreachable")
	spare.CLI("cluster", "verify").Fails("not every node")
	replica.CLI("cluster", "remove", founders[0].Host).OK()
	founders[0].Dir = t.TempDir()
	founders[0].Start("--join", spare.API).Ready()
	all.AwaitRoles(4, 1)
	spare.CLI("cluster", "verify").OK("all 5 nodes agree")
}

func TestRollingRestart(t *testing.T) {
	t.Parallel()
	nodes := locators(t, 3, "--lease", "5s").Found()
	client := nodes.Client()
	for i := range nodes {
		leader := nodes.Leader()
		p := OpenRaw(t, leader.Diameter, "client.example.com")
		leader.Signal(syscall.SIGTERM)
		dpr := p.Expect(wire.DisconnectPeer)
		response, err := http.Get("http://" + leader.API + "/readyz")
		Check(t, err)
		Check(t, response.Body.Close())
		Equal(t, "/readyz", response.StatusCode, http.StatusServiceUnavailable)
		if status := Must(client.Status(t.Context())); status.Leader == Must(leader.Client().Describe(t.Context())).ID {
			t.Error("the node still leads as it takes leave")
		}
		p.Reply(dpr, wire.Success)
		Check(t, leader.Wait())

		server := fmt.Sprintf("aaa://hss%d:3868;transport=tcp", i)
		Must(client.SetMapping(t.Context(), locator.Mapping{Identity: alice, Server: server}, nil))
		leader.Start().Ready()
		everyNodeAnswers(t, nodes, alice, server+" ALL_USER")
	}
}

func TestClusterComesBackAtNewAddresses(t *testing.T) {
	t.Parallel()
	nodes := locators(t, 3).Found()
	nodes[0].CLI("map", "set", alice, hss1).OK()
	before := harness.JSON[raftstore.Status](nodes[0].CLI("cluster", "status", "--json"))
	for _, node := range nodes {
		node.Kill()
		node.Move()
	}
	nodes[0].Raft, nodes[1].Raft = before.Nodes[1].Address, before.Nodes[0].Address // two have each other's old one
	everyNodeAnswers(t, nodes.Found(), alice, hss1+" ALL_USER")
	Eventually(t, "the new addresses to be on record", func() error {
		after := harness.JSON[raftstore.Status](nodes[2].CLI("cluster", "status", "--json"))
		return Want(after.Nodes[0].ID+after.Nodes[0].Address+after.Nodes[2].API, before.Nodes[0].ID+nodes[0].Raft+nodes[2].API)
	})
}

func TestLostQuorumServeStaleAndRecover(t *testing.T) {
	t.Parallel()
	all := locators(t, 4)
	nodes, lenient := all[:3].Found(), all[3]
	lenient.Start("--join", nodes.APIs(), "--read-replica", "--serve-stale", "1h").Ready()
	nodes[0].CLI("map", "set", alice, hss1).OK()
	nodes[1].Kill()
	nodes[2].Kill()
	for node, want := range map[*harness.Node]string{nodes[0]: wire.TooBusy.String(), lenient: hss1 + " DONT_CACHE"} {
		p := OpenRaw(t, node.Diameter, "client.example.com")
		Eventually(t, want, func() error { return Want(outcome(p.Ask(p.LIR(alice))), want) })
		node.CLI("map", "get", alice, "--wait", "0").Fails("no read lease")
	}

	harness.Run(t, "cluster", "recover", "--data-dir", nodes[0].Dir).Fails("in use")
	nodes[0].Kill()
	lenient.Kill()
	harness.Run(t, "cluster", "recover", "--data-dir", nodes[0].Dir, "--dry-run").OK("term", "index")
	harness.Run(t, "cluster", "recover", "--data-dir", nodes[0].Dir).OK("only member")
	nodes[0].Start().Ready()
	nodes[1].Start("--join", nodes[0].API).ExitsWith("another cluster")
	nodes[1].Dir = t.TempDir()
	nodes[1].Start("--join", nodes[0].API).Ready()
	everyNodeAnswers(t, nodes[:2], alice, hss1+" ALL_USER")
}

func TestBackupAndRestoreIntoANewCluster(t *testing.T) {
	t.Parallel()
	old, path := harness.Locator(t), filepath.Join(t.TempDir(), "table.backup")
	old.Feed(numbered(30_000, hss1)+"tel:+44*,"+hss2, "map", "import", "-").OK()
	old.CLI("route", "set", "far.example", "redirect", hss2).OK()
	old.CLI("backup", path).OK("saved a locator's data")
	harness.Run(t, "restore", "--dry-run", path).OK("intact")

	fresh := locators(t, 2).Found()
	fresh[0].CLI("map", "set", alice, hss2).OK()
	damaged := Must(os.ReadFile(path))
	damaged[len(damaged)/2] ^= 1
	fresh[1].Feed(string(damaged), "restore", "-").Fails("nothing was changed", "checksum")
	everyNodeAnswers(t, fresh, alice, hss2+" ALL_USER")

	fresh[1].CLI("restore", path).OK("restored")
	everyNodeAnswers(t, fresh, alice, wire.UserUnknown.String())
	everyNodeAnswers(t, fresh, "tel:+4420", hss2+" ALL_USER")
	Equal(t, "export", fresh[0].CLI("map", "export").OK(), old.CLI("map", "export").OK())
	fresh[0].CLI("route", "list").OK("far.example")
}

func TestRetriedWriteIsAppliedOnceThroughAnyNode(t *testing.T) {
	t.Parallel()
	nodes := locators(t, 2).Found()
	create := func(node *harness.Node, key string) string {
		status, body := send(t, http.MethodPut, "http://"+node.API+"/v1/mappings/"+alice+"?if_revision=0", `{"server":"aaa://a"}`, "Idempotency-Key", key)
		return fmt.Sprint(status, " ", strings.TrimSpace(body))
	}
	first := create(nodes[0], "one")
	Contains(t, first, "200")
	nodes[0].CLI("map", "set", alice, hss2).OK()
	Equal(t, "the retry", create(nodes[1], "one"), first)
	Contains(t, create(nodes[1], "two"), "412", "revision_mismatch")
	everyNodeAnswers(t, nodes, alice, hss2+" ALL_USER")
}

func TestDataDirectoryInUse(t *testing.T) {
	t.Parallel()
	running, second := harness.Locator(t), harness.NewNode(t, "locator", "second")
	second.Dir = running.Dir
	second.Start().ExitsWith(running.Dir, "in use by another process")
	running.CLI("map", "set", alice, hss1).OK()
}
