// Package datadir is a node's directory: its identity, Raft log and snapshots.
package datadir

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
	"golang.org/x/sync/singleflight"

	"github.com/diameter-slf/slf/raftstore/internal/delay"
)

const (
	logFile    = "raft.db"
	lockWait   = time.Second
	cachedLogs = 128
)

// Dir is an open, locked data directory.
type Dir struct {
	Path string
	// IsNew is set if no node has run here before.
	IsNew     bool
	Logs      raft.LogStore
	Stable    raft.StableStore
	Snapshots raft.SnapshotStore

	owner Owner
	bolt  *raftboltdb.BoltStore
	log   *alignedLog

	identity atomic.Pointer[Identity]
	saving   sync.Mutex

	pending atomic.Pointer[pendingAppend]
	writing sync.Mutex
	writes  delay.Meter
	probes  singleflight.Group
	free    atomic.Int64
}

// Owner is the node that uses a directory.
type Owner struct {
	// Life ends the wait for room on a full disk.
	Life context.Context
	// Fail is told when the directory can no longer be written.
	Fail func(error)
	// AwaitsStored reports whether an entry that is appended now will be committed
	// only after a call of AwaitStored.
	AwaitsStored func() bool
}

// Open locks the directory, and makes it if need be.
func Open(path, mode string, log hclog.Logger, owner Owner) (_ *Dir, err error) {
	if _, err := ReadIdentity(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	bolt, err := raftboltdb.New(raftboltdb.Options{
		Path:                    filepath.Join(path, logFile),
		BoltOptions:             &bbolt.Options{Timeout: lockWait, NoFreelistSync: true, FreelistType: bbolt.FreelistMapType},
		MsgpackUseNewTimeFormat: true,
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, errors.New("it is in use by another process")
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", logFile, err)
	}
	d := &Dir{Path: path, owner: owner, bolt: bolt}
	defer func() {
		if err != nil {
			err = errors.Join(err, d.Close())
		}
	}()
	d.unmapLog() // opening has read every entry's page
	guarded := guardedBolt{bolt, d}
	cached, err := raft.NewLogCache(cachedLogs, guarded)
	if err != nil {
		return nil, err
	}
	d.log = &alignedLog{LogStore: cached}
	d.Logs, d.Stable = d.log, guarded
	_ = d.CheckSpace(0) // only for Disk: a node starts on a full one too
	if d.Snapshots, err = raft.NewFileSnapshotStoreWithLogger(path, 1, log); err != nil {
		return nil, err
	}
	d.Snapshots = steadySnapshots{d.Snapshots, filepath.Join(path, "snapshots")}
	if err := d.loadIdentity(mode); err != nil {
		return nil, err
	}
	if err := errors.Join(d.clearScratch(), d.checkContinuity()); err != nil {
		return nil, err
	}
	return d, d.AlignLog()
}

// HasState reports whether Raft has stored anything here.
func (d *Dir) HasState() (bool, error) { return raft.HasExistingState(d.Logs, d.Stable, d.Snapshots) }

// Scratch is a directory for files that no restart needs.
func (d *Dir) Scratch() string { return filepath.Join(d.Path, "scratch") }

func (d *Dir) clearScratch() error {
	snapshots, err := os.ReadDir(filepath.Join(d.Path, "snapshots"))
	for _, entry := range snapshots {
		if strings.HasSuffix(entry.Name(), ".tmp") {
			err = errors.Join(err, os.RemoveAll(filepath.Join(d.Path, "snapshots", entry.Name())))
		}
	}
	return errors.Join(err, os.RemoveAll(d.Scratch()), os.Mkdir(d.Scratch(), 0o700))
}

// checkContinuity refuses a log that does not start where the snapshot ends.
// Raft passes over an unreadable snapshot in silence.
func (d *Dir) checkContinuity() error {
	readable, err := d.Snapshots.List()
	if err != nil {
		return err
	}
	present, err := os.ReadDir(filepath.Join(d.Path, "snapshots"))
	if err != nil {
		return err
	}
	first, err := d.Logs.FirstIndex()
	if err != nil {
		return err
	}
	var covered uint64
	if len(readable) > 0 {
		covered = readable[0].Index
	}
	if first > covered+1 || first == 0 && len(readable) == 0 && len(present) > 0 {
		return fmt.Errorf("%w: it is missing, or its description is unreadable", ErrSnapshot)
	}
	return nil
}

// ErrSnapshot says that the directory's snapshot cannot be used.
var ErrSnapshot = errors.New("the snapshot is corrupt or unusable (keep this directory, and give the node a new one: " +
	"it can join its cluster again, or found one to restore a backup into)")

// Close releases the lock, once no write is under way.
func (d *Dir) Close() error {
	_ = d.AwaitStored(math.MaxUint64) // the owner has been told of a failure
	d.writing.Lock()
	defer d.writing.Unlock()
	return d.bolt.Close()
}
