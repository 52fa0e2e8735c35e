package raftstore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/internal/pace"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestLeaderWithAHungDiskGivesWay(t *testing.T) {
	t.Parallel()
	nodes := threeVoters(t)
	resume := nodes[0].hangDisk()
	Equal(t, "a write through the hung node", nodes[0].add(1), "1")
	leader := leaderOf(t, nodes[1:]...)
	Equal(t, "the leader that the hung node knows", nodes[0].leaderID(), leader.self.ID)
	Fails(t, leader.Transfer(t.Context(), "n1"), "does not finish a write")
	resume()
	Eventually(t, "the node to catch up", func() error { return errors.Join(nodes[0].Ready(), Want(nodes[0].total.Load(), 1)) })
}

// The leader and one follower are the only majority, so the write needs both disks.
func TestLeaderReplicatesWhileItWritesButCommitsOnlyAfter(t *testing.T) {
	t.Parallel()
	nodes := settledCluster(t)
	nodes[2].stop()
	resume := nodes[0].hangDisk()
	before, written := nodes[1].raft.LastIndex(), make(chan error, 1)
	go func() {
		_, err := nodes[0].Write(t.Context(), []byte("x"))
		written <- err
	}()
	Eventually(t, "the follower to store it", func() error { return Want(nodes[1].raft.LastIndex(), before+1) })
	outlive(t, nodes[:2]...)
	Equal(t, "the commit index", nodes[0].raft.CommitIndex(), before)
	resume()
	Check(t, Receive(t, "the write", written))
}

func TestCloseOutlastsNoHungDisk(t *testing.T) {
	t.Parallel()
	first := newTestNode(t).start().awaitLevel2()
	first.hangDisk()
	go func() { _, _ = first.Write(t.Context(), []byte("x")) }() // it never ends
	Eventually(t, "the log's write to wait behind the hung one", func() error { return Want(first.dir.WritesUnderWay(), 2) })
	admitted := make(chan error, 1)
	go func() {
		joiner := first.Store.Describe()
		joiner.Member = Member{ID: "other", Name: "other", Address: FreeAddress()}
		admitted <- first.Admit(context.Background(), joiner)
	}()
	Eventually(t, "the admission to begin", func() error { return Want(len(first.leadership.Load().reconfiguring), 1) })
	closed := make(chan error, 1)
	go func() { closed <- first.Close() }()
	Fails(t, Receive(t, "the admission to end", admitted), "has stopped")
	Fails(t, Receive(t, "Close", closed), "has not finished a write")
	first.Store = nil
}

// The node's log reaches beyond the snapshot, with entries that were never committed.
func TestDeposedLeaderWithALongLogCatchesUp(t *testing.T) {
	t.Parallel()
	nodes := threeVoters(t)
	nodes[0].awaitLevel2().add(1)
	nodes[0].stop()
	appendUncommitted(t, nodes[0].config, 1500)

	leader := leaderOf(t, nodes[1:]...)
	for range 2 * minTrailingLogs {
		leader.add(1)
	}
	nodes[1].snapshot()
	nodes[2].snapshot()
	nodes[0].start()
	Equal(t, "total", leader.add(1), "130")
	Eventually(t, "the node to follow the log again", func() error { return Want(nodes[0].total.Load(), 130) })
	snapshot := Must(nodes[0].dir.Snapshots.List())[0]
	if first := Must(nodes[0].dir.Logs.FirstIndex()); first <= snapshot.Index {
		t.Errorf("entries from %d on, which the snapshot of %d replaced, are still in the log", first, snapshot.Index)
	}
}

func appendUncommitted(t *testing.T, config Config, count int) {
	s := newStore(config)
	Check(t, s.openDir())
	term, index, err := lastEntry(s.dir)
	Check(t, err)
	logs := make([]*raft.Log, count)
	for i := range logs {
		index++
		logs[i] = &raft.Log{Index: index, Term: term, Data: newEntry(kindCommand, []byte("lost")).encode()}
	}
	Check(t, s.dir.Logs.StoreLogs(logs))
	Check(t, s.Close())
}

func TestElectionTimeout(t *testing.T) {
	const tick = 500 * time.Millisecond
	for _, c := range []struct {
		fruitless  uint64
		disk, want time.Duration
	}{
		{0, time.Millisecond, tick},
		{1, time.Millisecond, tick},
		{3, time.Millisecond, 4 * tick},
		{0, 500 * time.Millisecond, 3 * time.Second},
		{1000, 0, maxElectionTimeout},
	} {
		Equal(t, fmt.Sprint(c), electionTimeout(tick, c.fruitless, c.disk), c.want)
	}
}

// Each piece takes a tenth of the timeout, and the whole takes four times as long.
func TestSlowLinkIsNotADeadOne(t *testing.T) {
	t.Parallel()
	const timeout, pieces = time.Second, 40
	near, far := net.Pipe()
	go func() {
		piece := make([]byte, progressStep)
		for range pieces {
			pace.Pause(t.Context(), timeout/10)
			_, _ = io.ReadFull(far, piece)
		}
	}()
	sender := newStream(t.Context(), near, timeout)
	Check(t, sender.SetDeadline(time.Now().Add(timeout)))
	_, err := sender.Write(make([]byte, pieces*progressStep))
	Check(t, err)
	_, err = sender.Write(make([]byte, progressStep))
	Fails(t, err, "timeout")
}
