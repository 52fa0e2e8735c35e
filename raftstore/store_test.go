package raftstore

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestAcknowledgedWriteIsOnEveryNode(t *testing.T) {
	t.Parallel()
	nodes := threeVoters(t)
	replica := newTestNode(t, nodes[1])
	replica.config.ReadReplica = true
	nodes = append(nodes, replica.start())
	for i := range 100 {
		nodes[i%len(nodes)].add(1)
		for _, n := range nodes {
			Equal(t, "total", n.total.Load(), int64(i+1))
		}
	}
	Equal(t, "voters", len(voters(replica.servers())), 3)
	Fails(t, replica.Transfer(t.Context(), replica.self.ID), "does not vote")

	Equal(t, "agreement", Must(replica.Verify(t.Context())).Agree, true)
	replica.total.Add(1)
	Equal(t, "agreement with a damaged node", Must(replica.Verify(t.Context())).Agree, false)
}

func TestRetriedWriteIsAppliedOnce(t *testing.T) {
	t.Parallel()
	first := newTestNode(t).start()
	ctx := WithRetryKey(t.Context(), "key")
	Equal(t, "result", string(Must(first.Write(ctx, []byte("abc")))), "3")
	first.add(10)
	first.snapshot()
	first.stop()
	second := newTestNode(t, first.start()).start()
	Equal(t, "result of the retry", string(Must(second.Write(ctx, []byte("abc")))), "3")
	Equal(t, "another command under that key", string(Must(second.Write(ctx, []byte("d")))), "14")
}

func TestNodeWithoutQuorumLosesItsLease(t *testing.T) {
	t.Parallel()
	nodes := threeVoters(t)
	nodes[0].Store.config.ServeStale = time.Hour
	nodes[1].stop()
	nodes[2].stop()
	Eventually(t, "the lease to end", func() error { return Want(nodes[0].Freshness(time.Now()), Stale) })
	Fails(t, nodes[0].Ready(), "no read lease")
	Equal(t, "after the stale time", nodes[0].Freshness(time.Now().Add(time.Hour)), Unusable)

	nodes[0].stop()
	nodes[0].config.ServeStale = time.Hour
	Check(t, nodes[0].open())
	Equal(t, "a node that has not caught up since it started", nodes[0].Freshness(time.Now()), Unusable)
}

func TestWriteWaitsOutTheLeaseOfADeadNode(t *testing.T) {
	t.Parallel()
	first := newTestNode(t).start()
	replica := newTestNode(t, first)
	replica.config.ReadReplica = true
	replica.start()
	// Its Raft stops, but it still believes in its lease, like a node that is cut off.
	Check(t, replica.raft.Shutdown().Error())
	first.add(1)
	if replica.Freshness(time.Now()) == Current {
		t.Fatalf("acknowledged while a node with total %d may answer", replica.total.Load())
	}
}

func TestLateJoinerGetsASnapshot(t *testing.T) {
	t.Parallel()
	first := newTestNode(t).start()
	for range 2 * minTrailingLogs {
		first.add(1)
	}
	first.snapshot()
	if Must(first.dir.Logs.FirstIndex()) == 1 {
		t.Fatal("the log was not compacted")
	}
	Equal(t, "total", newTestNode(t, first).start().total.Load(), 2*minTrailingLogs)
}

func TestJoinerDoesNotReplayWhatASnapshotHolds(t *testing.T) {
	t.Parallel()
	const writes, size = 4 * minTrailingLogs, minQuietLog / minTrailingLogs
	first := newTestNode(t).start()
	for range writes {
		first.add(size)
	}
	// This is the snapshot that the node would take itself: all of its log is small enough to keep.
	Check(t, first.takeSnapshot(backlog{bytes: writes * size, entries: writes}))

	joiner := newTestNode(t, first).start()
	Equal(t, "total", joiner.total.Load(), writes*size)
	Equal(t, "the joiner got a snapshot", len(Must(joiner.dir.Snapshots.List())) > 0, true)
	Equal(t, "the joiner has the log's first entry", Must(joiner.dir.Logs.FirstIndex()) == 1, false)
	Equal(t, "the log is kept for members that lag", Must(first.dir.Logs.FirstIndex()) < minTrailingLogs, true)
}

func TestRemove(t *testing.T) {
	t.Parallel()
	nodes := threeVoters(t)
	nodes[2].stop()
	Fails(t, nodes[0].Remove(t.Context(), nodes[1].self.ID), "no quorum")
	Fails(t, nodes[0].Remove(t.Context(), "nobody"), "no node")
	Check(t, nodes[1].Remove(t.Context(), nodes[2].config.Bind))
	Check(t, nodes[0].Remove(t.Context(), nodes[0].self.ID)) // the leader itself
	nodes[1].add(1)
	Equal(t, "a removed node's freshness", nodes[0].Freshness(time.Now()), Unusable)
	Fails(t, nodes[1].Remove(t.Context(), nodes[1].self.ID), "only voter")
}

func TestRestore(t *testing.T) {
	t.Parallel()
	source := newTestNode(t).start()
	for range 50 {
		source.add(2)
	}
	var backup bytes.Buffer
	Check(t, source.Backup(&backup))
	good := backup.Bytes()

	first := newTestNode(t).start()
	second := newTestNode(t, first).start()
	second.add(7)
	flipped, newer := bytes.Clone(good), bytes.Clone(good)
	flipped[len(flipped)-10] ^= 1
	newer[11]++
	for cause, bad := range map[string][]byte{"checksum": flipped, "too soon": good[:len(good)-1], "not an slf": []byte("aor,server\n"), "newer slf": newer} {
		_, err := second.Restore(t.Context(), bytes.NewReader(bad))
		Fails(t, err, "nothing was changed", cause)
	}
	Equal(t, "total after refusals", first.total.Load(), 7)

	info := Must(second.Restore(t.Context(), bytes.NewReader(good)))
	Equal(t, "totals", [2]int64{first.total.Load(), second.total.Load()}, [2]int64{100, 100})
	if now := first.fsm.revisionAt(first.fsm.applied.Load() + 1); now <= info.Revision {
		t.Errorf("the next revision is %d, and the backup has %d", now, info.Revision)
	}
	second.stop()
	Equal(t, "total after a restart", second.start().total.Load(), 100)
}

func TestRecover(t *testing.T) {
	t.Parallel()
	nodes := threeVoters(t)
	nodes[0].add(5)
	_, err := Recover(nodes[1].config.Dir, &counter{}, false)
	Fails(t, err, "in use")
	for _, n := range nodes {
		n.stop()
	}
	Must(Recover(nodes[1].config.Dir, &counter{}, false))
	nodes[1].config.Seeds = nil
	Equal(t, "total", nodes[1].start().add(1), "6")
	Equal(t, "a new member's total", newTestNode(t, nodes[1]).start().total.Load(), 6)

	nodes[2].config.Seeds = []Seed{nodes[1]}
	Check(t, nodes[2].open())
	Receive(t, "the old member to be refused", nodes[2].Done())
	Fails(t, nodes[2].Err(), "another cluster")
}

func TestDamagedDirectoriesAreRefused(t *testing.T) {
	t.Parallel()
	n := newTestNode(t).start()
	for range 2 * minTrailingLogs {
		n.add(1)
	}
	n.snapshot()
	_, err := Open(n.config, &counter{})
	Fails(t, err, "in use")
	n.stop()
	for _, c := range []struct{ pattern, old, new, cause string }{
		{"snapshots/*/state.bin", "128\n", "129\n", "snapshot is corrupt"},
		{"snapshots/*/meta.json", "{", "[", "snapshot is corrupt"},
		{"node.json", `"format":2`, `"format":3`, "newer slf"},
		{"node.json", "counter", "server", "belongs to a server"},
	} {
		path := Must(filepath.Glob(filepath.Join(n.config.Dir, c.pattern)))[0]
		sound := Must(os.ReadFile(path))
		Check(t, os.WriteFile(path, bytes.Replace(sound, []byte(c.old), []byte(c.new), 1), 0o600))
		Fails(t, n.open(), c.cause)
		Check(t, os.WriteFile(path, sound, 0o600))
	}
	Equal(t, "total once mended", n.start().total.Load(), 2*minTrailingLogs)
}

func TestNodeThatCannotApplyStops(t *testing.T) {
	t.Parallel()
	n := newTestNode(t).start()
	_, err := n.Write(t.Context(), []byte("poison"))
	Fails(t, err, "poisoned")
	Equal(t, "freshness", n.Freshness(time.Now()), Unusable)
	_, err = n.fsm.Snapshot()
	Fails(t, err, "poisoned") // it would drop the entry from the log
}

func TestBacklog(t *testing.T) {
	for b, want := range map[backlog]bool{
		{bytes: 10 << 20}: false, {bytes: 10 << 20, quiet: true}: true, {bytes: 40 << 20}: true, {entries: 300_000}: true,
		{bytes: 40 << 20, snapshotSize: 1 << 30, quiet: true}: false,
	} {
		Equal(t, fmt.Sprintf("%+v", b), b.due(), want)
	}
}
