package raftstore

import (
	"errors"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/internal/pace"
)

const (
	compactEvery = time.Second
	compactRetry = 10 * time.Second

	// Each entry costs about this much to store and replay, beside its data.
	entryOverhead   = 128
	minBusyLog      = 32 << 20
	minQuietLog     = 1 << 20
	maxLogEntries   = 1_000_000
	minTrailingLog  = 64 << 20
	minTrailingLogs = 64
)

// backlog is the log since the last snapshot.
type backlog struct {
	bytes, snapshotSize int64
	entries             uint64
	quiet               bool // nothing was written lately
}

func (b backlog) weight() int64 { return b.bytes + int64(b.entries)*entryOverhead }

// due keeps the cost of snapshots in proportion to the writes, and the log that
// a restart must replay short.
func (b backlog) due() bool {
	return b.weight() > max(minBusyLog, b.snapshotSize) || b.entries > maxLogEntries ||
		b.quiet && b.bytes > max(minQuietLog, b.snapshotSize/16)
}

// trailingLogs is the number of entries to keep, so that a node that is loading
// the previous snapshot can go on from the log.
func (b backlog) trailingLogs() uint64 {
	averageEntry := max(1, b.weight()/int64(max(1, b.entries)))
	return min(max(minTrailingLogs, uint64(max(minTrailingLog, b.snapshotSize/2)/averageEntry)), maxLogEntries)
}

func (s *Store) compact() {
	log := quieted(s.log)
	var last raft.SnapshotMeta
	var writtenAtSnapshot, writtenBefore int64
	for wait := time.Duration(0); pace.Pause(s.life, wait); {
		wait = compactEvery
		if snapshots, _ := s.dir.Snapshots.List(); len(snapshots) > 0 {
			last = *snapshots[0]
		}
		written := s.fsm.written.Load()
		b := backlog{
			bytes: written - writtenAtSnapshot, snapshotSize: last.Size,
			entries: max(s.raft.AppliedIndex(), last.Index) - last.Index, quiet: written == writtenBefore,
		}
		if writtenBefore = written; !b.due() {
			continue
		}
		if err := s.takeSnapshot(b); err == nil {
			writtenAtSnapshot = written
		} else if s.life.Err() == nil {
			log.Warn("no snapshot was taken; the log keeps every write", "error", err)
			wait = compactRetry
		}
	}
}

func (s *Store) takeSnapshot(b backlog) error {
	if err := s.dir.CheckSpace(b.snapshotSize + b.bytes); err != nil {
		return err
	}
	// While the log has its first entry, a new node is sent all of it rather than the snapshot,
	// and replaying an import takes several times as long as loading what it made.
	allButFirst := max(1, s.raft.LastIndex()) - 1
	s.tuneRaft(func(c *raft.ReloadableConfig) { c.TrailingLogs = min(b.trailingLogs(), allButFirst) })
	if err := s.await(s.life, s.raft.Snapshot()); !errors.Is(err, raft.ErrNothingNewToSnapshot) {
		return err
	}
	return nil
}
