package datadir

import (
	"errors"
	"math"
	"slices"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
)

// guardedBolt makes its writes in order, each through Dir.Write.
type guardedBolt struct {
	*raftboltdb.BoltStore
	dir *Dir
}

// pendingAppend is an append that Raft takes for done.
type pendingAppend struct {
	first uint64
	done  chan struct{}
	err   error
}

// AwaitStored returns once the log up to index, which Raft has appended, is durable.
func (d *Dir) AwaitStored(index uint64) error {
	pending := d.pending.Load()
	if pending == nil || index < pending.first {
		return nil
	}
	<-pending.done
	return pending.err
}

func (g guardedBolt) flush() error { return g.dir.AwaitStored(math.MaxUint64) }

func (g guardedBolt) write(write func() error) error {
	if err := g.flush(); err != nil {
		return err
	}
	return g.dir.Write(write)
}

func (g guardedBolt) StoreLog(log *raft.Log) error { return g.StoreLogs([]*raft.Log{log}) }

// StoreLogs lets a leader replicate commands while it writes them (§10.2.1 of
// Ongaro's thesis). Any later write waits for that one, a change of term among
// them, so the node never acts as a follower or a voter on entries that it may lose.
func (g guardedBolt) StoreLogs(logs []*raft.Log) error {
	store := func() error { return g.BoltStore.StoreLogs(logs) }
	onlyCommands := !slices.ContainsFunc(logs, func(log *raft.Log) bool { return log.Type != raft.LogCommand })
	if !onlyCommands || !g.dir.owner.AwaitsStored() {
		return g.write(store)
	}
	if err := g.flush(); err != nil {
		return err
	}
	pending := &pendingAppend{first: logs[0].Index, done: make(chan struct{})}
	g.dir.pending.Store(pending)
	go func() {
		defer close(pending.done)
		pending.err = g.dir.Write(store)
	}()
	return nil
}

func (g guardedBolt) GetLog(index uint64, log *raft.Log) error {
	if err := g.dir.AwaitStored(index); err != nil {
		return err
	}
	return g.BoltStore.GetLog(index, log)
}

func (g guardedBolt) DeleteRange(first, last uint64) error {
	return g.write(func() error {
		defer g.dir.unmapLog() // deleting reads every entry's page
		return g.BoltStore.DeleteRange(first, last)
	})
}

func (g guardedBolt) Set(key, value []byte) error {
	return g.write(func() error { return g.BoltStore.Set(key, value) })
}

// SetUint64 stores a term.
func (g guardedBolt) SetUint64(key []byte, value uint64) error {
	stored, err := g.GetUint64(key)
	if stored == value && (err == nil || errors.Is(err, raftboltdb.ErrKeyNotFound)) {
		return nil
	}
	if g.write(func() error { return g.BoltStore.SetUint64(key, value) }) != nil {
		// Raft would panic. The node is stopping, and says why.
		select {}
	}
	return nil
}
