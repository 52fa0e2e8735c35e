package datadir

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"golang.org/x/sys/unix"
)

const (
	// minFree is the room below which writes are refused.
	minFree = 32 << 20
	// The reserve is given up when something else fills the disk, so that
	// elections and leases, and with them look-ups, go on.
	reserveFile = "reserve"
	reserveSize = 8 << 20
)

// CheckSpace returns an error unless there is room for need bytes more.
func (d *Dir) CheckSpace(need int64) error {
	var stat unix.Statfs_t
	if err := unix.Statfs(d.Path, &stat); err != nil {
		return err
	}
	if free := int64(stat.Bavail) * int64(stat.Bsize); free < minFree+need { //nolint:unconvert // Bsize's type varies with the system
		return fmt.Errorf("%s has %d MiB free and needs %d", d.Path, free>>20, (minFree+need)>>20)
	}
	return nil
}

// KeepReserve makes the reserve if it is missing and there is room for it.
func (d *Dir) KeepReserve() error {
	path := filepath.Join(d.Path, reserveFile)
	if info, err := os.Stat(path); err == nil && info.Size() == reserveSize {
		return nil
	}
	if err := d.CheckSpace(reserveSize); err != nil {
		return err
	}
	return os.WriteFile(path, make([]byte, reserveSize), 0o600)
}

// guardedBolt retries a write in the reserve's space, and reports one that still fails.
type guardedBolt struct {
	*raftboltdb.BoltStore
	dir       string
	onFailure func(error)
}

func (g *guardedBolt) guard(write func() error) error {
	err := write()
	// Bolt wraps some errors as text only.
	full := err != nil && (errors.Is(err, unix.ENOSPC) || strings.Contains(err.Error(), unix.ENOSPC.Error()))
	if full && os.Remove(filepath.Join(g.dir, reserveFile)) == nil {
		err = write()
	}
	if err != nil {
		g.onFailure(fmt.Errorf("cannot write the log in %s: %w", g.dir, err))
	}
	return err
}

func (g *guardedBolt) StoreLogs(logs []*raft.Log) error {
	return g.guard(func() error { return g.BoltStore.StoreLogs(logs) })
}

func (g *guardedBolt) DeleteRange(first, last uint64) error {
	return g.guard(func() error { return g.BoltStore.DeleteRange(first, last) })
}

func (g *guardedBolt) Set(key, value []byte) error {
	return g.guard(func() error { return g.BoltStore.Set(key, value) })
}

func (g *guardedBolt) SetUint64(key []byte, value uint64) error {
	return g.guard(func() error { return g.BoltStore.SetUint64(key, value) })
}
