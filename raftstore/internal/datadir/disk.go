package datadir

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/diameter-slf/slf/internal/diskfull"
	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/raftstore/internal/delay"
)

const (
	retryWhenFull = 500 * time.Millisecond
	// Two probes outvote what the meter remembers.
	probeWrites = 2
)

// Disk is the state of a directory's disk.
type Disk struct {
	// Writes tells how long durable writes take.
	Writes delay.Reading `json:"writes"`
	// Free is in bytes, as of the last CheckSpace.
	Free int64 `json:"free"`
}

// Disk waits for no disk.
func (d *Dir) Disk() Disk { return Disk{Writes: d.writes.Read(), Free: d.free.Load()} }

// WritesUnderWay counts those that wait for their turn too.
func (d *Dir) WritesUnderWay() int { return d.writes.Running() }

// Write makes one durable write at a time, and times it. On a full disk it gives
// up the reserve and then waits for room, so that a full disk is only a hung one.
// Any other failure is the node's end.
func (d *Dir) Write(write func() error) error {
	defer d.writes.Start()()
	for {
		d.writing.Lock()
		err := write()
		d.writing.Unlock()
		switch {
		case err == nil:
			return nil
		case !diskfull.Is(err):
			d.owner.Fail(fmt.Errorf("cannot write in %s: %w", d.Path, err))
			return err
		case os.Remove(filepath.Join(d.Path, reserveFile)) == nil:
		case !pace.Pause(d.owner.Life, retryWhenFull):
			return errors.Join(err, context.Cause(d.owner.Life))
		}
	}
}

// Probe finds out how long a write takes, which an idle node does not know. It
// returns when Disk shows that, or when ctx ends.
func (d *Dir) Probe(ctx context.Context) {
	done := d.probes.DoChan("", func() (any, error) {
		var err error
		for range probeWrites {
			err = errors.Join(err, d.Stable.Set([]byte("Probe"), nil))
		}
		return nil, err
	})
	select {
	case <-done:
	case <-ctx.Done():
	}
}
