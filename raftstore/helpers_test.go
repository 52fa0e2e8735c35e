package raftstore

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

// counter adds each command's length to its total.
type counter struct {
	total atomic.Int64
	// loading, if set, is called at the start of each Load.
	loading atomic.Pointer[func()]
}

func (c *counter) Apply(revision Revision, command []byte) ([]byte, error) {
	if string(command) == "revision" {
		return fmt.Append(nil, revision), nil
	}
	if string(command) == "poison" {
		return nil, errors.New("poisoned")
	}
	return strconv.AppendInt(nil, c.total.Add(int64(len(command))), 10), nil
}

// LevelOf makes "new" a command that the first release does not know.
func (*counter) LevelOf(command []byte) Level {
	switch string(command) {
	case "new":
		return Level2
	case "unknown":
		return 0
	default:
		return Level1
	}
}

type count struct {
	of    *counter
	total int64
}

func (c *counter) Snapshot() (Snapshot, error) { return count{c, c.total.Load()}, nil }

func (c *counter) Load(r *bufio.Reader) (Loaded, error) {
	if loading := c.loading.Load(); loading != nil {
		(*loading)()
	}
	loaded := count{of: c}
	_, err := fmt.Fscanln(r, &loaded.total)
	return loaded, err
}

func (c count) Save(w io.Writer) error {
	_, err := fmt.Fprintln(w, c.total)
	return err
}

func (c count) Install() error {
	c.of.total.Store(c.total)
	return nil
}

func (count) Release() {}
func (count) Discard() {}

type testNode struct {
	*Store
	*counter
	t      *testing.T
	config Config
	name   string
	logged Output
	// last is the store for other nodes' goroutines, open or not.
	last atomic.Pointer[Store]
}

func (n *testNode) String() string { return "seed" }

func (n *testNode) Describe(context.Context) (NodeInfo, error) { return n.last.Load().Describe(), nil }

func (n *testNode) Admit(ctx context.Context, joiner NodeInfo) error {
	return n.last.Load().Admit(ctx, joiner)
}

func newTestNode(t *testing.T, seeds ...Seed) *testNode {
	n := &testNode{t: t, config: Config{Dir: t.TempDir(), Mode: "counter", Bind: FreeAddress(), Lease: 2 * time.Second, Seeds: seeds}}
	n.config.Name = func(id string) string { return cmp.Or(n.name, id) }
	n.config.Logger = slog.New(slog.NewTextHandler(&n.logged, nil))
	t.Cleanup(func() {
		n.stop()
		if t.Failed() {
			t.Logf("%s:\n%s", n.config.Bind, &n.logged)
		}
	})
	return n
}

func (n *testNode) open() (err error) {
	n.counter = &counter{}
	if n.Store, err = Open(n.config, n.counter); err == nil {
		n.last.Store(n.Store)
	}
	return err
}

func (n *testNode) start() *testNode {
	n.t.Helper()
	Check(n.t, n.open())
	Eventually(n.t, "a lease", n.Ready)
	return n
}

func (n *testNode) stop() {
	if n.Store != nil {
		Check(n.t, n.Close())
		n.Store = nil
	}
}

func (n *testNode) add(amount int) string {
	n.t.Helper()
	result, err := n.Write(n.t.Context(), make([]byte, amount))
	Check(n.t, err)
	return string(result)
}

func (n *testNode) snapshot() { Check(n.t, n.takeSnapshot(backlog{bytes: 1 << 30, entries: 1})) }

func (n *testNode) awaitLevel2() *testNode {
	Eventually(n.t, "the level to rise", func() error { return Want(n.Level(), Level2) })
	return n
}

// threeVoters starts the nodes n1, which leads, n2 and n3.
func threeVoters(t *testing.T, adjust ...func(*Config)) (nodes []*testNode) {
	var seeds []Seed
	for _, name := range []string{"n1", "n2", "n3"} {
		n := newTestNode(t, seeds...)
		n.name = name
		for _, change := range adjust {
			change(&n.config)
		}
		nodes = append(nodes, n.start())
		seeds = []Seed{nodes[0]}
	}
	awaitVoters(t, 3, nodes...)
	nodes[0].lead()
	return nodes
}

// lead makes up for an election that a busy machine has caused.
func (n *testNode) lead() {
	Eventually(n.t, n.name+" to lead", func() error {
		if n.IsLeader() {
			return nil
		}
		return cmp.Or(n.Transfer(n.t.Context(), n.self.ID), Want(n.IsLeader(), true))
	})
}

func awaitVoters(t *testing.T, count int, nodes ...*testNode) {
	t.Helper()
	for _, n := range nodes {
		Eventually(t, "the voters", func() error { return Want(len(voters(n.servers())), count) })
	}
}

func atLevel1(c *Config) { c.MaxLevel = Level1 }

// hangDisk keeps the node's durable writes from ending, until resume or the test's end.
func (n *testNode) hangDisk() (resume func()) {
	hung, resumed := make(chan struct{}), make(chan struct{})
	dir := n.dir
	go func() {
		_ = dir.Write(func() error {
			close(hung)
			<-resumed
			return nil
		})
	}()
	<-hung
	resume = sync.OnceFunc(func() { close(resumed) })
	n.t.Cleanup(resume)
	return resume
}

// leaderOf waits until one of the nodes leads.
func leaderOf(t *testing.T, nodes ...*testNode) (leader *testNode) {
	t.Helper()
	Eventually(t, "a leader", func() error {
		i := slices.IndexFunc(nodes, func(n *testNode) bool { return n.IsLeader() })
		if i < 0 {
			return errors.New("none of these nodes leads")
		}
		leader = nodes[i]
		return nil
	})
	return leader
}

// crash stops the node without giving back its lease.
func (n *testNode) crash() {
	n.fail(errors.New("crashed"))
	n.stop()
}

func (n *testNode) addReplica() *testNode { return n.newReplica().start() }

func (n *testNode) newReplica() *testNode {
	replica := newTestNode(n.t, n)
	replica.name, replica.config.ReadReplica, replica.config.Lease = "replica", true, n.config.Lease
	return replica
}
