package datadir

import (
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

const (
	// MinFree is the room below which writes are refused.
	MinFree = 32 << 20
	// The reserve is given up when something else fills the disk, so that
	// elections go on.
	reserveFile = "reserve"
	reserveSize = 8 << 20
)

// CheckSpace returns an error unless there is room for need bytes more.
func (d *Dir) CheckSpace(need int64) error {
	var stat unix.Statfs_t
	if err := unix.Statfs(d.Path, &stat); err != nil {
		return err
	}
	free := int64(stat.Bavail) * int64(stat.Bsize) //nolint:unconvert // Bsize's type varies with the system
	d.free.Store(free)
	if free < MinFree+need {
		return fmt.Errorf("%s has %d MiB free and needs %d", d.Path, free>>20, (MinFree+need)>>20)
	}
	return nil
}

// KeepReserve makes the reserve if it is missing and there is room for it.
func (d *Dir) KeepReserve() error {
	if err := d.CheckSpace(reserveSize); err != nil {
		return err
	}
	path := filepath.Join(d.Path, reserveFile)
	if info, err := os.Stat(path); err == nil && info.Size() == reserveSize {
		return nil
	}
	return os.WriteFile(path, make([]byte, reserveSize), 0o600)
}
