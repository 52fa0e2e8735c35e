//go:build faults

// Package faults runs real nodes under kills, freezes, partitions, floods,
// slow links, and disks that are slow, hung, full or wiped. Run it with 'make faults'.
package faults

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func TestMain(m *testing.M) {
	if os.Getenv("TEST_SLF_ISOLATED") == "" {
		fmt.Println("these tests change the network, so they run only under scripts/isolated: use 'make faults'")
		os.Exit(1)
	}
	os.Exit(harness.Main(m))
}

const (
	bridge   = "switch0"
	raftPort = "7868"
)

// network gives each node a namespace on one bridge. The test reaches all of
// them, whatever they cannot reach of each other.
type network struct {
	t     *testing.T
	hosts map[*harness.Node]int
}

func newNetwork(t *testing.T) *network {
	n := &network{t: t, hosts: map[*harness.Node]int{}}
	n.ip("link add %s type bridge", bridge)
	t.Cleanup(func() { n.ip("link delete %s", bridge) })
	n.ip("addr add 192.0.2.254/24 dev %s", bridge)
	n.ip("link set %s up", bridge)
	return n
}

func (n *network) ip(format string, args ...any) {
	n.t.Helper()
	harness.Tool(n.t, append([]string{"ip"}, strings.Fields(fmt.Sprintf(format, args...))...)...)
}

func namespace(host int) string { return fmt.Sprint("host", host) }
func address(host int) string   { return fmt.Sprint("192.0.2.", host) }

// attach moves nodes that are not running to new hosts.
func (n *network) attach(nodes ...*harness.Node) {
	for _, node := range nodes {
		host := 1
		for _, taken := range n.hosts {
			host = max(host, taken+1)
		}
		name := namespace(host)
		n.ip("netns add %s", name)
		n.ip("link add %s type veth peer name eth0 netns %s", name, name)
		n.t.Cleanup(func() {
			n.ip("link delete %s", name)
			n.ip("netns delete %s", name)
		})
		n.ip("link set %s master %s up", name, bridge)
		n.ip("-n %s addr add %s/24 dev eth0", name, address(host))
		n.ip("-n %s link set eth0 up", name)
		n.ip("-n %s link set lo up", name)
		n.hosts[node], node.Prefix = host, []string{"ip", "netns", "exec", name}
		node.Diameter, node.API, node.Raft = address(host)+":3868", address(host)+":8868", address(host)+":"+raftPort
		node.Args = append(node.Args, "--insecure", "--allow-peer", "192.0.2.0/24")
		n.nft(node, "add table ip faults; add chain ip faults in { type filter hook input priority 0; }")
	}
}

func (n *network) nft(node *harness.Node, script string) {
	n.t.Helper()
	harness.Tool(n.t, append(node.Prefix[:len(node.Prefix):len(node.Prefix)], "nft", script)...)
}

// drop loses the packets from some nodes to others that fit the nftables match.
func (n *network) drop(from, to harness.Cluster, match string) {
	for _, receiver := range to {
		for _, sender := range from {
			n.nft(receiver, fmt.Sprintf("add rule ip faults in ip saddr %s %s drop", address(n.hosts[sender]), match))
		}
	}
}

func (n *network) split(a, b harness.Cluster) {
	n.drop(a, b, "")
	n.drop(b, a, "")
}

func (n *network) heal() {
	for node := range n.hosts {
		n.nft(node, "flush chain ip faults in")
	}
}

// throttle limits a node's link in both directions, until restore.
func (n *network) throttle(node *harness.Node, rate string) (restore func()) {
	host := namespace(n.hosts[node])
	shape := func(verb string, discipline ...string) {
		harness.Tool(n.t, append([]string{"tc", "qdisc", verb, "dev", host, "root"}, discipline...)...)
		harness.Tool(n.t, append([]string{"tc", "-n", host, "qdisc", verb, "dev", "eth0", "root"}, discipline...)...)
	}
	shape("add", "tbf", "rate", rate, "burst", "64kb", "latency", "100ms")
	return func() { shape("delete") }
}
