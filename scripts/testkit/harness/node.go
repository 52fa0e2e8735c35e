package harness

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/scripts/testkit"
)

// Node is a locator or server, which may be started again and again.
type Node struct {
	*Process
	t                   testing.TB
	Mode, Host, Dir     string
	Diameter, API, Raft string
	// Args follow the standard flags, and Prefix comes before the program.
	Args, Prefix []string
	// Binary, if set, is another build of slf.
	Binary string
	// Access is how to reach a node that has TLS or tokens.
	Access api.Config
}

// NewNode returns a node on free loopback ports that has not started. Its lease
// is short unless args say otherwise, so that it elects itself soon.
func NewNode(t testing.TB, mode, host string, args ...string) *Node {
	n := &Node{t: t, Mode: mode, Host: host, Dir: t.TempDir(), Args: append([]string{"--lease", "2s"}, args...)}
	n.Move()
	return n
}

// Move gives a stopped node new addresses.
func (n *Node) Move() {
	n.Diameter, n.API, n.Raft = testkit.FreeAddress(), testkit.FreeAddress(), testkit.FreeAddress()
}

// Locator starts a locator, and waits until it is ready.
func Locator(t testing.TB, args ...string) *Node {
	t.Helper()
	return NewNode(t, "locator", "sl.example.com", args...).Start().Ready()
}

// Start starts the node, with further arguments for this run.
func (n *Node) Start(args ...string) *Node {
	n.t.Helper()
	n.Process = Start(n.t, slices.Concat(n.Prefix, []string{
		cmp.Or(n.Binary, Binary), n.Mode,
		"--origin-host", n.Host, "--data-dir", n.Dir, "--listen", "tcp://" + n.Diameter, "--api", n.API, "--raft", n.Raft,
	}, n.Args, args)...)
	return n
}

// Ready waits for /readyz.
func (n *Node) Ready() *Node {
	n.t.Helper()
	config := n.Access
	config.Addresses, config.Patience = []string{n.API}, -1
	client := testkit.Must(api.NewClient(config))
	defer client.Close()
	testkit.Within(n.t, 4*testkit.Patience, n.Host+" to be ready", func() error {
		select {
		case <-n.exited:
			n.t.Fatalf("%s has ended: %v", n.Host, n.err)
		default:
		}
		return client.Ready(n.t.Context())
	})
	return n
}

// Client returns a client of the node's API.
func (n *Node) Client() *api.Client { return Cluster{n}.Client() }

// Metrics returns the node's /metrics.
func (n *Node) Metrics() string { return n.Get("/metrics") }

// Get returns what the node's API has at a path.
func (n *Node) Get(path string) string {
	response, err := http.Get("http://" + n.API + path)
	testkit.Check(n.t, err)
	defer func() { _ = response.Body.Close() }()
	return string(testkit.Must(io.ReadAll(response.Body)))
}

// URI is the node's DiameterURI, by its address.
func (n *Node) URI() string { return "aaa://" + n.Diameter }

// CLI runs an admin command against the node.
func (n *Node) CLI(args ...string) Result {
	n.t.Helper()
	return n.Feed("", args...)
}

// Feed is CLI with a standard input.
func (n *Node) Feed(stdin string, args ...string) Result {
	n.t.Helper()
	return Command{Args: append(args, "--api", n.API), Stdin: stdin}.Run(n.t)
}

// Cluster is the nodes of one cluster.
type Cluster []*Node

// NewCluster returns nodes named after the pattern, which have not started.
func NewCluster(t testing.TB, mode, hostPattern string, size int, args ...string) (c Cluster) {
	for i := range size {
		c = append(c, NewNode(t, mode, fmt.Sprintf(hostPattern, i+1), args...))
	}
	return c
}

// APIs joins the nodes' API addresses with commas.
func (c Cluster) APIs() string {
	var addresses []string
	for _, n := range c {
		addresses = append(addresses, n.API)
	}
	return strings.Join(addresses, ",")
}

// Found starts all nodes with the same --bootstrap-expect and --join, and waits for them.
func (c Cluster) Found() Cluster {
	for _, n := range c {
		n.Start("--bootstrap-expect", fmt.Sprint(len(c)), "--join", c.APIs())
	}
	return c.Ready()
}

// Ready waits for every node.
func (c Cluster) Ready() Cluster {
	for _, n := range c {
		n.Ready()
	}
	return c
}

// Client returns a client that moves between the nodes.
func (c Cluster) Client() *api.Client {
	config := c[0].Access
	config.Addresses, config.Patience = strings.Split(c.APIs(), ","), 2*testkit.Patience
	client := testkit.Must(api.NewClient(config))
	c[0].t.Cleanup(client.Close)
	return client
}

// Without returns the other nodes.
func (c Cluster) Without(nodes ...*Node) Cluster {
	return slices.DeleteFunc(slices.Clone(c), func(n *Node) bool { return slices.Contains(nodes, n) })
}

// Leader waits until one of the nodes leads.
func (c Cluster) Leader() (leader *Node) {
	t, client := c[0].t, c.Client()
	t.Helper()
	testkit.Eventually(t, "a leader", func() error {
		status, err := client.Status(t.Context())
		for _, member := range status.Nodes {
			if i := slices.IndexFunc(c, func(n *Node) bool { return n.Host == member.Name }); i >= 0 && member.Role == raftstore.Leader && member.Ready {
				leader = c[i]
				return nil
			}
		}
		return errors.Join(fmt.Errorf("the status is %+v", status), err)
	})
	return leader
}

// AwaitRoles waits until the cluster has exactly these numbers of ready voters and replicas.
func (c Cluster) AwaitRoles(voters, replicas int) {
	t, client := c[0].t, c.Client()
	t.Helper()
	testkit.Eventually(t, "the nodes' roles", func() error {
		status, err := client.Status(t.Context())
		ready := map[raftstore.Role]int{}
		for _, member := range status.Nodes {
			if member.Ready {
				ready[member.Role]++
			}
		}
		if ready[raftstore.Leader] != 1 || ready[raftstore.Follower] != voters-1 || ready[raftstore.Replica] != replicas || len(status.Nodes) != voters+replicas {
			return errors.Join(fmt.Errorf("the status is %+v", status), err)
		}
		return nil
	})
}
