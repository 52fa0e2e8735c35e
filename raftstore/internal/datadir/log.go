package datadir

import (
	"errors"
	"sync/atomic"

	"github.com/hashicorp/raft"
)

// alignedLog is the log, with stand-ins for what AlignLog has discarded. Raft
// goes on believing in its last entry after it has installed a snapshot, and
// would refuse all that follows the snapshot if it could not read up to there.
type alignedLog struct {
	raft.LogStore
	discarded atomic.Pointer[discarded]
}

// discarded stands for the snapshot's last entry, and for conflicting ones up to through.
type discarded struct{ index, term, through uint64 }

func (l *alignedLog) GetLog(index uint64, log *raft.Log) error {
	err := l.LogStore.GetLog(index, log)
	gone := l.discarded.Load()
	switch {
	case gone == nil || !errors.Is(err, raft.ErrLogNotFound):
		return err
	case index == gone.index:
		*log = raft.Log{Index: index, Term: gone.term, Type: raft.LogNoop}
	case index > gone.index && index <= gone.through:
		*log = raft.Log{Index: index, Type: raft.LogNoop} // no entry has term 0
	default:
		return err
	}
	return nil
}

func (l *alignedLog) StoreLogs(logs []*raft.Log) error {
	if gone := l.discarded.Load(); gone != nil && gone.through > 0 {
		l.discarded.Store(&discarded{index: gone.index, term: gone.term})
	}
	return l.LogStore.StoreLogs(logs)
}

// AlignLog discards a log that does not lead up to the latest snapshot, as §7 of
// the Raft paper asks. The library keeps it, and may later replicate it.
func (d *Dir) AlignLog() error {
	snapshots, err := d.Snapshots.List()
	if err != nil || len(snapshots) == 0 {
		return err
	}
	snapshot := snapshots[0]
	first, firstErr := d.log.FirstIndex()
	last, lastErr := d.log.LastIndex()
	if err := errors.Join(firstErr, lastErr); err != nil {
		return err
	}
	gone := &discarded{index: snapshot.Index, term: snapshot.Term}
	var boundary raft.Log
	err = d.log.LogStore.GetLog(snapshot.Index, &boundary)
	switch {
	case errors.Is(err, raft.ErrLogNotFound): // what comes after the gap followed the snapshot
		last = min(last, snapshot.Index)
	case err != nil || boundary.Term == snapshot.Term:
		return err
	default:
		gone.through = last
	}
	d.log.discarded.Store(gone)
	if first == 0 || first > last {
		return nil
	}
	return d.log.DeleteRange(first, last)
}
