//go:build faults

package faults

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

// startLocators starts three voters and a read replica.
func startLocators(t *testing.T, args ...string) (net *network, voters harness.Cluster, replica *harness.Node) {
	net = newNetwork(t)
	all := harness.NewCluster(t, "locator", "sl%d.example.com", 4, args...)
	net.attach(all...)
	voters, replica = all[:3:3].Found(), all[3]
	replica.Start("--join", voters.APIs(), "--read-replica").Ready()
	replica.Args = append(replica.Args, "--join", voters.APIs(), "--read-replica")
	return net, voters, replica
}

func TestNoOldAnswerUnderFaults(t *testing.T) {
	net, voters, replica := startLocators(t)
	all := append(voters, replica) //nolint:gocritic // a new slice
	h := record(t, all, all)
	follower := func(leader *harness.Node) *harness.Node { return voters.Without(leader)[0] }
	// A writer at a node that is cut off is stuck there, so the others' writes
	// are made here.
	progress := func(among harness.Cluster) {
		client := among.Client()
		for range 30 {
			h.write(client, 0, version{})
		}
	}
	restart := func(nodes ...*harness.Node) {
		for _, node := range nodes {
			node.Kill()
		}
		if len(nodes) == 1 {
			progress(all.Without(nodes...))
		}
		for _, node := range nodes {
			node.Start()
		}
	}
	freeze := func(node *harness.Node) {
		node.Signal(syscall.SIGSTOP)
		progress(all.Without(node))
		node.Signal(syscall.SIGCONT)
	}
	isolate := func(nodes ...*harness.Node) {
		net.split(nodes, all.Without(nodes...))
		progress(all.Without(nodes...))
	}
	for _, fault := range []struct {
		name   string
		inject func(leader *harness.Node)
	}{
		{"kill the leader", func(leader *harness.Node) { restart(leader) }},
		{"kill a follower", func(leader *harness.Node) { restart(follower(leader)) }},
		{"kill all", func(*harness.Node) { restart(all...) }},
		{"freeze the leader", freeze},
		{"freeze the replica", func(*harness.Node) { freeze(replica) }},
		{"cut off the leader", func(leader *harness.Node) { isolate(leader) }},
		{"cut off the leader with the replica", func(leader *harness.Node) { isolate(leader, replica) }},
		{"cut off a follower", func(leader *harness.Node) { isolate(follower(leader)) }},
		{"the leader sends but hears nothing", func(leader *harness.Node) {
			net.drop(all.Without(leader), harness.Cluster{leader}, "")
			progress(all.Without(leader))
		}},
		{"the replica can ask for leases but gets no log", func(*harness.Node) {
			net.drop(voters, harness.Cluster{replica}, "tcp dport "+raftPort)
			progress(voters)
		}},
		{"a follower gets the log but cannot ask for leases", func(leader *harness.Node) {
			net.drop(harness.Cluster{follower(leader)}, all, "tcp dport "+raftPort)
			Eventually(t, "its lease to end", func() error {
				return Want(follower(leader).CLI("map", "get", aor(0), "--wait", "0").Err != nil, true)
			})
			progress(all.Without(follower(leader)))
		}},
		{"transfer leadership", func(leader *harness.Node) { leader.CLI("cluster", "transfer").OK() }},
		{"remove a node that holds a lease, and lose the leader", func(leader *harness.Node) {
			net.split(harness.Cluster{replica}, voters.Without(leader))
			leader.CLI("cluster", "remove", replica.Host).OK()
			leader.Kill()
			progress(voters.Without(leader))
			replica.Kill()
			replica.Dir = t.TempDir()
			leader.Start()
			replica.Start()
		}},
		{"replace a voter", func(leader *harness.Node) {
			replica.CLI("cluster", "remove", leader.Host).OK()
			progress(all.Without(leader))
			leader.Kill()
			leader.Dir = t.TempDir()
			leader.Start("--join", replica.API)
		}},
	} {
		t.Log(h.now().Round(time.Millisecond), fault.name)
		fault.inject(voters.Leader())
		net.heal()
		all.Ready().AwaitRoles(3, 1)
		h.awaitProgress(all...)
	}
	h.verify(all)
	replica.CLI("cluster", "verify").OK("all 4 nodes agree")
}

// With --serve-stale a node answers whether or not it holds a lease, which is
// the lease check taken out.
func TestCheckerFailsWithoutTheLeaseCheck(t *testing.T) {
	net, voters, replica := startLocators(t, "--serve-stale", "24h")
	h := record(t, voters, harness.Cluster{replica})
	net.split(harness.Cluster{replica}, voters)
	h.awaitProgress(replica)
	h.finish()
	wrong := h.wrongLookups()
	if len(wrong) == 0 {
		t.Fatal("the checker found nothing")
	}
	Contains(t, wrong[0], "stale")
	t.Logf("the checker found %d old answers", len(wrong))
}

func TestLeadersDeathFailsNoLookup(t *testing.T) {
	_, voters, replica := startLocators(t, "--lease", raftstore.DefaultLease.String())
	leader := voters.Leader()
	survivors := append(voters.Without(leader), replica)
	h := record(t, survivors, survivors)
	h.awaitProgress(survivors...)

	leader.Kill()
	killed := h.now()
	survivors.Leader()
	election := h.now() - killed
	h.awaitProgress(survivors...)
	h.verify(survivors)
	for _, l := range h.lookups {
		Equal(t, fmt.Sprintf("%+v", l), l.result, wire.RedirectIndication)
	}
	var pause time.Duration
	for _, w := range h.writes {
		pause = max(pause, w.ended-max(w.begun, killed))
	}
	if t.Logf("the election took %v, and writes waited %v", election, pause); pause > raftstore.DefaultLease+election {
		t.Error("that is longer than one lease and one election")
	}
}

func TestClusterWithDNSNamesComesBackAtNewAddresses(t *testing.T) {
	net, nodes, hosts := newNetwork(t), harness.NewCluster(t, "locator", "sl%d.example.com", 3), harness.WriteFile(t, "hosts", "")
	harness.Tool(t, "mount", "--bind", hosts, "/etc/hosts")
	defer harness.Tool(t, "umount", "--lazy", "/etc/hosts")
	place := func() {
		net.attach(nodes...)
		var lines []string
		for _, node := range nodes {
			lines = append(lines, address(net.hosts[node])+" "+node.Host+"\n")
			node.Args = append(node.Args, "--raft-advertise", node.Host+":"+raftPort)
		}
		Check(t, os.WriteFile(hosts, []byte(strings.Join(lines, "")), 0o600))
	}
	place()
	nodes.Found()[0].CLI("map", "set", aor(0), "aaa://hss").OK()
	for _, node := range nodes {
		node.Kill()
	}
	place()
	for _, node := range nodes {
		node.Start() // with no --join
	}
	nodes.Ready()[2].CLI("map", "get", aor(0)).OK("aaa://hss")
}

func TestFullDisk(t *testing.T) {
	node := harness.NewNode(t, "locator", "sl.example.com")
	harness.Tool(t, "mount", "-t", "tmpfs", "-o", "size=64m", "none", node.Dir)
	defer harness.Tool(t, "umount", "--lazy", node.Dir)
	client, ballast := node.Start().Ready().Client(), filepath.Join(node.Dir, "ballast")
	written := 0
	writeMore := func() error {
		batch := make([]locator.Mapping, 1000)
		for i := range batch {
			batch[i] = locator.Mapping{Identity: aor(written + i), Server: "aaa://hss"}
		}
		result, err := client.SetMappings(t.Context(), batch, locator.BatchOptions{})
		written += result.Created
		return err
	}
	var err error
	for batches := 0; err == nil && batches < 5000; batches++ {
		err = writeMore()
	}
	if !errors.Is(err, raftstore.ErrDiskFull) {
		t.Fatalf("after %d entries: %v", written, err)
	}
	node.CLI("map", "set", "sip:late@example.com", "aaa://hss").Fails("disk of node sl.example.com is full", "MiB free")

	// With not a byte left, the node still starts, elects itself and answers.
	Fails(t, os.WriteFile(ballast, make([]byte, 64<<20), 0o600), "no space left")
	node.Kill()
	node.Start().Ready().CLI("map", "get", aor(written-1)).OK("aaa://hss")

	harness.Tool(t, "mount", "-o", "remount,size=256m", node.Dir)
	Check(t, writeMore())
	Equal(t, "entries", Must(client.Pool(t.Context(), "aaa://hss")).Entries, int64(written))
}
