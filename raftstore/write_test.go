package raftstore

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

// writeAtOnce starts the writes while the disks hang, so that they have to gather.
func writeAtOnce(t *testing.T, via *testNode, hung []*testNode, count int, command []byte) (results []string) {
	var resumes []func()
	for _, n := range hung {
		resumes = append(resumes, n.hangDisk())
	}
	done := make(chan string, count)
	for range count {
		go func() {
			result, err := via.Write(t.Context(), command)
			done <- fmt.Sprint(string(result), err)
		}()
	}
	Eventually(t, "the writes to be admitted", func() error {
		return Want(via.admission.Used(), int64(count*(len(command)+writeOverhead)))
	})
	for _, resume := range resumes {
		resume()
	}
	for range count {
		results = append(results, strings.TrimSuffix(Receive(t, "a write", done), "<nil>"))
	}
	return results
}

func TestCommandsShareAnEntryButNoRevision(t *testing.T) {
	t.Parallel()
	const writes = 100
	nodes := threeVoters(t)
	before := nodes[1].awaitLevel2().raft.LastIndex()
	var revisions []int
	for _, result := range writeAtOnce(t, nodes[1], nodes, writes, []byte("revision")) {
		revisions = append(revisions, Must(strconv.Atoi(result)))
	}
	slices.Sort(revisions)
	Equal(t, "distinct revisions", len(slices.Compact(revisions)), writes)
	if entries := nodes[1].raft.LastIndex() - before; entries > writes/10 {
		t.Errorf("%d writes took %d log entries", writes, entries)
	}

	nodes[2].snapshot()
	nodes[2].stop()
	Check(t, nodes[2].start().Transfer(t.Context(), "n3"))
	if next := Must(strconv.Atoi(string(Must(nodes[2].Write(t.Context(), []byte("revision")))))); next <= revisions[writes-1] {
		t.Errorf("revision %d comes after %d", next, revisions[writes-1])
	}
}

func TestNoBatchAtLevel1(t *testing.T) {
	t.Parallel()
	nodes := threeVoters(t, atLevel1)
	writeAtOnce(t, nodes[1], nodes, 20, []byte("x"))
	Equal(t, "total", nodes[2].total.Load(), 20)
	for index := range nodes[0].raft.LastIndex() {
		var log raft.Log
		Check(t, nodes[0].dir.Logs.GetLog(index+1, &log))
		if log.Type == raft.LogCommand && Must(decodeEntry(log.Data)).kind > kindRestoreAbort {
			t.Fatalf("the first release could not read entry %d", log.Index)
		}
	}
}

func TestWritesAreAdmittedByBytes(t *testing.T) {
	t.Parallel()
	const size = MaxCommand - writeOverhead
	const room = maxPendingBytes / MaxCommand
	n := newTestNode(t).start().awaitLevel2()
	resume := n.hangDisk()
	failures := make(chan error, room+1)
	for range room + 1 {
		go func() {
			_, err := n.Write(t.Context(), make([]byte, size))
			failures <- err
		}()
	}
	refusal := Receive(t, "a refusal", failures)
	Fails(t, refusal, "nothing was written")
	Equal(t, "class", errors.Is(refusal, ErrUnavailable), true)
	Check(t, n.CheckCurrent())
	resume()
	for range room {
		Check(t, Receive(t, "a write", failures))
	}
	Equal(t, "total", n.total.Load(), room*size)
	Equal(t, "bytes still admitted", n.admission.Used(), 0)
}

func TestLeasesOutliveASlowRestore(t *testing.T) {
	t.Parallel()
	nodes := settledCluster(t)
	var backup bytes.Buffer
	Check(t, nodes[0].Backup(&backup))
	nodes[0].add(5)

	// The leader takes longer than a lease to load it.
	loading, loaded := make(chan struct{}), make(chan struct{})
	nodes[0].loading.Store(new(func() {
		close(loading)
		select {
		case <-loaded:
		case <-t.Context().Done():
		}
	}))
	restored := make(chan error, 1)
	go func() {
		_, err := nodes[1].Restore(t.Context(), &backup)
		restored <- err
	}()
	Receive(t, "the loading to begin", loading)
	outlive(t, nodes...)
	close(loaded)
	Check(t, Receive(t, "the restore", restored))
	Equal(t, "total", nodes[2].total.Load(), 1)
	Equal(t, "the incarnation", nodes[2].Incarnation(), nodes[0].ClusterID()+".1")
}
