package raftstore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"
)

const restoreChunk = 256 << 10

// BackupInfo describes a backup.
type BackupInfo struct {
	Mode     string    `json:"mode"`
	Revision Revision  `json:"revision"`
	Taken    time.Time `json:"taken"`
	// Cluster and Node say where it was taken. The first release recorded neither, nor the Contents.
	Cluster  string    `json:"cluster_id,omitempty"`
	Node     string    `json:"node,omitempty"`
	Contents *Contents `json:"contents,omitempty"`
}

// Contents counts what a state holds, for people.
type Contents struct {
	Users    int64 `json:"users"`
	Mappings int64 `json:"mappings,omitempty"`
	Pools    int   `json:"pools,omitempty"`
}

// Counted is a Snapshot that knows its Contents.
type Counted interface{ Contents() Contents }

func (h snapshotHeader) info() BackupInfo {
	return BackupInfo{h.Mode, h.Revision, h.Taken, h.Origin, h.Node, h.Contents}
}

// Backup writes a state that holds every write acknowledged so far. Writes go on meanwhile.
func (s *Store) Backup(w io.Writer) error {
	var captured capturedState
	var captureErr error
	err := s.View(func() { captured, captureErr = s.fsm.capture() })
	if err = errors.Join(err, captureErr); err != nil {
		return err
	}
	defer captured.Release()
	return captured.writeTo(w)
}

// Incarnation names the unbroken history that the state has had. It changes with a
// restore or a recovery, after which the state may know less than it once did.
func (s *Store) Incarnation() string {
	restores := s.fsm.state.Load().Restores
	if restores == 0 {
		return s.ClusterID()
	}
	return fmt.Sprint(s.ClusterID(), ".", restores)
}

// PeekBackup reads only the start of a backup.
func PeekBackup(r io.Reader) (BackupInfo, error) {
	header, _, err := readSnapshotHeader(r)
	return header.info(), err
}

// InspectBackup reads a whole backup and checks its checksums.
func InspectBackup(r io.Reader) (BackupInfo, error) {
	header, rest, err := readSnapshotHeader(r)
	if err == nil {
		_, err = io.Copy(io.Discard, rest)
	}
	return header.info(), err
}

// Restore replaces the state of every node with a backup's, in one step, after
// it has loaded all of the backup once to check it. Membership stays as it is.
//
// The backup travels through the log. Raft's own Restore changes the leader
// before anything is committed, and so can leave nodes that differ.
func (s *Store) Restore(ctx context.Context, backup io.Reader) (BackupInfo, error) {
	copied, err := os.CreateTemp(s.dir.Scratch(), "backup")
	if err != nil {
		return BackupInfo{}, err
	}
	defer func() { _ = errors.Join(copied.Close(), os.Remove(copied.Name())) }() // the next start clears what is left
	header, loaded, err := s.fsm.load(io.TeeReader(backup, copied))
	if err != nil {
		return BackupInfo{}, ErrRefused.Errorf("nothing was changed, because the backup cannot be used: %v", err)
	}
	needed := Level1
	if state, hasLevel := loaded.(LeveledState); hasLevel {
		needed = state.Level()
	}
	loaded.Discard()
	if err := s.RequireLevel(ctx, needed); err != nil {
		return BackupInfo{}, fmt.Errorf("nothing was changed: %w", err)
	}
	size, err := copied.Seek(0, io.SeekCurrent)
	if err != nil {
		return BackupInfo{}, err
	}
	if err := s.checkSpaceEverywhere(ctx, 3*size); err != nil { // in the log, as a snapshot, and on this node in scratch
		return BackupInfo{}, fmt.Errorf("nothing was changed: %w", err)
	}
	return header.info(), s.replicate(ctx, io.NewSectionReader(copied, 0, size))
}

func (s *Store) replicate(ctx context.Context, backup io.Reader) error {
	id := newRequestID("", nil)
	step := func(kind entryKind, data []byte) error {
		refusal, err := s.propose(ctx, newEntry(kind, slices.Concat(id[:], data)))
		if err == nil && len(refusal) > 0 {
			return ErrRefused.Errorf("%s", refusal)
		}
		return err
	}
	if err := step(kindRestoreBegin, nil); err != nil {
		return err
	}
	for chunk := make([]byte, restoreChunk); ; {
		n, err := backup.Read(chunk)
		if n > 0 {
			err = step(kindRestoreChunk, chunk[:n])
		}
		if errors.Is(err, io.EOF) {
			return step(kindRestoreEnd, nil)
		} else if err != nil {
			return err
		}
	}
}
