// Package datadir is a node's directory: its identity, Raft log and snapshots.
package datadir

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	// Version is the newest layout that this release opens, and the one it makes.
	Version = 1

	identityFile = "node.json"
	logFile      = "raft.db"
	lockWait     = time.Second
	cachedLogs   = 128
)

// Identity is what a node must remember about itself.
type Identity struct {
	Format int    `json:"format"`
	Mode   string `json:"mode"`
	Node   string `json:"node"`
	// Cluster is empty until the node has founded or found its cluster.
	Cluster string `json:"cluster,omitempty"`
}

// NewID returns a random id for a node or a cluster.
func NewID() string {
	const length = 12 // 60 bits
	return strings.ToLower(rand.Text()[:length])
}

// Dir is an open, locked data directory.
type Dir struct {
	Path      string
	Identity  Identity
	Logs      raft.LogStore
	Stable    raft.StableStore
	Snapshots raft.SnapshotStore
	bolt      *guardedBolt
}

// ReadIdentity returns fs.ErrNotExist for a directory that no node has used.
func ReadIdentity(path string) (identity Identity, err error) {
	text, err := os.ReadFile(filepath.Join(path, identityFile))
	if err != nil {
		return identity, err
	}
	if err := json.Unmarshal(text, &identity); err != nil || identity.Format < 1 {
		return identity, errors.Join(fmt.Errorf("%s is damaged", identityFile), err)
	}
	if identity.Format > Version {
		return identity, fmt.Errorf("its format version is %d, and this release opens up to %d: use a newer slf", identity.Format, Version)
	}
	return identity, nil
}

// Open locks the directory, and makes it if need be. onFailure is told when the
// log can no longer be written.
func Open(path, mode string, log hclog.Logger, onFailure func(error)) (_ *Dir, err error) {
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
	d := &Dir{Path: path, bolt: &guardedBolt{BoltStore: bolt, dir: path, onFailure: onFailure}}
	defer func() {
		if err != nil {
			err = errors.Join(err, d.Close())
		}
	}()
	d.Stable = d.bolt
	if d.Logs, err = raft.NewLogCache(cachedLogs, d.bolt); err != nil {
		return nil, err
	}
	if d.Snapshots, err = raft.NewFileSnapshotStoreWithLogger(path, 1, log); err != nil {
		return nil, err
	}
	if err := d.loadIdentity(mode); err != nil {
		return nil, err
	}
	return d, errors.Join(d.clearScratch(), d.checkContinuity())
}

func (d *Dir) loadIdentity(mode string) (err error) {
	d.Identity, err = ReadIdentity(d.Path)
	if errors.Is(err, fs.ErrNotExist) {
		if used, err := d.HasState(); used || err != nil {
			return errors.Join(fmt.Errorf("it holds data but no %s", identityFile), err)
		}
		d.Identity = Identity{Format: Version, Mode: mode, Node: NewID()}
		return d.SaveCluster("")
	}
	if err == nil && d.Identity.Mode != mode {
		return fmt.Errorf("it belongs to a %s, not a %s", d.Identity.Mode, mode)
	}
	return err
}

// HasState reports whether Raft has stored anything here.
func (d *Dir) HasState() (bool, error) { return raft.HasExistingState(d.Logs, d.Stable, d.Snapshots) }

// SaveCluster durably records the cluster that the node belongs to.
func (d *Dir) SaveCluster(cluster string) error {
	identity := d.Identity
	identity.Cluster = cluster
	text, err := json.Marshal(identity)
	if err != nil {
		return err
	}
	path := filepath.Join(d.Path, identityFile)
	if err := os.WriteFile(path+".tmp", append(text, '\n'), 0o600); err != nil {
		return err
	}
	if err := syncPath(path + ".tmp"); err != nil {
		return err
	}
	if err := os.Rename(path+".tmp", path); err != nil {
		return err
	}
	return syncPath(d.Path)
}

func syncPath(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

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
var ErrSnapshot = errors.New("the snapshot is corrupt or unusable (join the cluster again with an empty directory, or restore a backup)")

// Close releases the lock.
func (d *Dir) Close() error { return d.bolt.Close() }
