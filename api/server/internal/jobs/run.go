package jobs

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/raftstore"
)

const (
	// So many jobs run side by side, the oldest first.
	jobsAtOnce   = 4
	pollInterval = 50 * time.Millisecond
	// A move that has been open for abandonedAfter is taken to have lost its mover.
	sweepInterval, abandonedAfter = 3 * time.Second, 30 * time.Second
)

// Run works whenever this node leads, until ctx ends.
func (l Locator) Run(ctx context.Context) {
	var work sync.WaitGroup
	defer work.Wait()
	work.Go(func() { l.sweep(ctx) })
	var active sync.Map // by locator.JobID
	for pace.Pause(ctx, pollInterval) {
		if !l.Store.IsLeader() {
			continue
		}
		for _, id := range l.due() {
			if _, isActive := active.LoadOrStore(id, nil); isActive {
				continue
			}
			work.Go(func() {
				defer active.Delete(id)
				l.attempt(ctx, id)
			})
		}
	}
}

// due lets a job that only waits for a shard keep no other from running.
func (l Locator) due() (ids []locator.JobID) {
	jobs, _ := l.Service.Jobs() // a node that is not current starts none
	working := 0
	for _, job := range slices.Backward(jobs) {
		if job.State != locator.JobRunning || working == jobsAtOnce {
			continue
		}
		ids = append(ids, job.ID)
		if job.Error == "" {
			working++
		}
	}
	return ids
}

func (l Locator) sweep(ctx context.Context) {
	lastFailure := ""
	for pace.Pause(ctx, sweepInterval) {
		if !l.Store.IsLeader() {
			continue
		}
		d, err := l.Directory(ctx)
		if errors.Is(err, raftstore.ErrNotFound) { // it has no shards
			continue
		}
		if err == nil {
			_, err = d.FinishMoves(ctx, abandonedAfter)
		}
		if err == nil {
			lastFailure = ""
		} else if ctx.Err() == nil && err.Error() != lastFailure {
			lastFailure = err.Error()
			l.Log.Warn("cannot look for moves that were left half done", "error", err)
		}
	}
}
