package raftstore

import (
	"errors"
	"io"

	"github.com/hashicorp/raft"
)

// BackUpStopped writes a backup from the data directory of a stopped node, and needs no quorum. As
// with Recover, it has every write that the node's log holds, acknowledged or not.
func BackUpStopped(dir string, machine StateMachine, w io.Writer) (err error) {
	mode, err := ModeOf(dir)
	if err != nil {
		return err
	}
	s := newStore(Config{Dir: dir, Mode: mode})
	if err := s.openDir(); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	s.fsm, err = newFSM(s.life, machine, s.dir, s.fail)
	if err == nil {
		err = s.fsm.replay()
	}
	if err != nil {
		return err
	}
	captured, err := s.fsm.capture()
	if err != nil {
		return err
	}
	defer captured.Release()
	return captured.writeTo(w)
}

// replay does without Raft what it does at a start.
func (f *fsm) replay() error {
	snapshots, err := f.dir.Snapshots.List()
	if err != nil {
		return err
	}
	if len(snapshots) > 0 {
		_, latest, err := f.dir.Snapshots.Open(snapshots[0].ID)
		if err != nil {
			return err
		}
		if err := errors.Join(f.Restore(latest), latest.Close()); err != nil {
			return err
		}
	}
	last, err := f.dir.Logs.LastIndex()
	first := uint64(1)
	if len(snapshots) > 0 {
		first = snapshots[0].Index + 1
	}
	for index := first; index <= last && err == nil; index++ {
		var log raft.Log
		err = f.dir.Logs.GetLog(index, &log)
		if err == nil && log.Type == raft.LogCommand {
			err, _ = f.Apply(&log).(error)
		}
	}
	return err
}
