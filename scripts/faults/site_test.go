//go:build faults

package faults

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/diameter-slf/slf/raftstore"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

const (
	lease    = raftstore.DefaultLease
	diskSize = "size=1g"
	forever  = time.Hour
)

// site is three voters and a read replica, each with a host and a disk of its
// own, under recorded writes and look-ups. Its methods are the faults.
type site struct {
	*history
	net         *network
	all, voters harness.Cluster
	replica     *harness.Node
	// repairs undo the faults that are in force.
	repairs []func()
}

func newSite(t *testing.T, mode string) *site { return newSiteOf(t, mode, harness.Binary) }

func newSiteOf(t *testing.T, mode, binary string) *site {
	s := &site{net: newNetwork(t), all: harness.NewCluster(t, mode, "n%d.example.com", 4, "--lease", lease.String())}
	s.net.attach(s.all...)
	for _, node := range s.all {
		node.Binary = binary
		disk := node.Dir
		harness.Tool(t, "mount", "-t", "tmpfs", "-o", diskSize, "none", disk)
		t.Cleanup(func() { harness.Tool(t, "umount", "--lazy", disk) })
	}
	s.voters, s.replica = s.all[:3:3].Found(), s.all[3]
	s.replica.Args = append(s.replica.Args, "--read-replica")
	s.start(s.replica)
	s.all.AwaitRoles(3, 1)
	s.history = record(t, s.all, s.all)
	s.awaitProgress(s.all...)
	return s
}

func (s *site) start(node *harness.Node) { node.Start("--join", s.voters.APIs()) }

// hold keeps the faults for longer than any lease from before them lasts.
func (s *site) hold() {
	until := s.now() + lease + lease/2
	Eventually(s.t, "the leases to be renewed", func() error { return Want(s.now() > until, true) })
}

// heal ends the faults, waits for the cluster to be whole, and checks that no look-up has failed without excuse.
func (s *site) heal() {
	s.t.Helper()
	for _, repair := range slices.Backward(s.repairs) {
		repair()
	}
	s.repairs = nil
	s.net.heal()
	s.all.Ready().AwaitRoles(3, 1)
	s.awaitProgress(s.all...)
	s.all.Ready()
	s.endExcuses()
	s.checkAvailability()
}

func (s *site) untilHealed(repair func()) { s.repairs = append(s.repairs, repair) }

// delayDisk makes each of the node's syncs take that much longer.
func (s *site) delayDisk(node *harness.Node, delay time.Duration) {
	const syncs = "fdatasync,fsync"
	tracer := harness.Start(s.t, "strace", "-f", "-qq", "-o", os.DevNull, "-p", fmt.Sprint(node.PID()),
		"-e", "trace="+syncs, "-e", fmt.Sprintf("inject=%s:delay_enter=%d", syncs, delay.Microseconds()))
	Eventually(s.t, "strace to attach", func() error {
		for _, thread := range Must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", node.PID()))) {
			status, _ := os.ReadFile(thread) // the thread may have ended
			if strings.Contains(string(status), "TracerPid:\t0\n") {
				return fmt.Errorf("%s is not traced: %s", thread, tracer.Log)
			}
		}
		return nil
	})
	s.untilHealed(tracer.Kill)
}

// fillDisk leaves not a byte free.
func (s *site) fillDisk(node *harness.Node) {
	Eventually(s.t, "the disk to shrink", func() error { // it fails if the node has just written more
		var disk syscall.Statfs_t
		Check(s.t, syscall.Statfs(node.Dir, &disk))
		return exec.Command("mount", "-o", fmt.Sprint("remount,nr_blocks=", disk.Blocks-disk.Bfree), node.Dir).Run()
	})
	s.untilHealed(func() { harness.Tool(s.t, "mount", "-o", "remount,"+diskSize, node.Dir) })
}

func (s *site) slowLink(node *harness.Node) { s.untilHealed(s.net.throttle(node, "30mbit")) }

func (s *site) cutOff(node *harness.Node) { s.net.split(harness.Cluster{node}, s.all.Without(node)) }

func (s *site) freeze(node *harness.Node) {
	node.Signal(syscall.SIGSTOP)
	s.untilHealed(func() { node.Signal(syscall.SIGCONT) })
}

func (s *site) kill(node *harness.Node) {
	node.Kill()
	s.untilHealed(func() { s.start(node) })
}

// wipe starts the node again at once, without its data.
func (s *site) wipe(node *harness.Node) {
	node.Kill()
	for _, entry := range Must(os.ReadDir(node.Dir)) {
		Check(s.t, os.RemoveAll(filepath.Join(node.Dir, entry.Name())))
	}
	s.start(node)
}

// flood has 256 clients make large writes through these nodes. It returns the count of those that were taken.
func (s *site) flood(nodes ...*harness.Node) *atomic.Int64 {
	const writers = 256
	ctx, stop := context.WithCancel(s.ctx)
	var flooding sync.WaitGroup
	var taken atomic.Int64
	for writer := range writers {
		client := nodes[writer%len(nodes)].Client()
		flooding.Go(func() {
			for round := 0; ctx.Err() == nil; round++ {
				switch err := s.table.batch(ctx, client, writer, round); {
				case err == nil:
					taken.Add(1)
				case errors.Is(err, raftstore.ErrDiskFull):
					time.Sleep(time.Second) // a client's pause before it tries again
				case ctx.Err() == nil && !errors.Is(err, raftstore.ErrUnavailable):
					s.t.Errorf("a write of the flood: %v", err)
					return
				}
			}
		})
	}
	end := func() {
		stop()
		flooding.Wait()
	}
	s.t.Cleanup(end)
	s.untilHealed(end)
	return &taken
}
