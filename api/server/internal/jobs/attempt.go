package jobs

import (
	"context"
	"fmt"
	"reflect"
	"time"

	"github.com/diameter-slf/slf/api/shards"
	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/raftstore"
)

const (
	stageMoving    = "moving"
	reportInterval = 500 * time.Millisecond
	retryPause     = time.Second
	maxErrorText   = 300
)

// attempt is one run of a job. A job keeps no list of what is done: each run asks the shards what is left.
type attempt struct {
	Locator
	// job is as this run found it.
	job    locator.Job
	shards []locator.Pool

	reported time.Time
	stage    string
}

func (l Locator) attempt(ctx context.Context, id locator.JobID) {
	job, err := l.Service.Job(id)
	if err != nil || job.State != locator.JobRunning {
		return
	}
	a := &attempt{Locator: l, job: job, shards: l.shardPools(), reported: time.Now()}
	if job.Incarnation != l.Store.Incarnation() {
		job.State, job.Error = locator.JobFailed, "the locator has been restored or recovered since it began; start it again if it is still wanted"
		a.report(ctx, job.JobProgress)
		return
	}
	working, stop := context.WithCancel(ctx)
	defer stop()
	go func() {
		for pace.Pause(working, pollInterval) && a.mayGoOn() {
		}
		stop()
	}()
	report, err := a.move(working)
	progress := a.progress(report.Moved, report.Selected)
	switch {
	case err == nil:
		progress.State, progress.Left = locator.JobDone, report.Left
	case working.Err() != nil || !a.mayGoOn():
		if report.Moved == 0 {
			return
		}
	case isPassing(err):
		progress.Error = shorten(err.Error())
		defer pace.Pause(working, retryPause)
	default:
		progress.State, progress.Error, progress.Failed = locator.JobFailed, shorten(err.Error()), report.Failed
		for _, failure := range report.Failures {
			progress.Failures = append(progress.Failures, shorten(failure))
		}
	}
	if progress.State != locator.JobRunning {
		l.Log.Info("a job has ended", "job", id, "state", progress.State, "moved", progress.Moved, "error", progress.Error)
	} else if report.Moved == 0 { // a count that was cut short says nothing
		job.Error = progress.Error
		progress = job.JobProgress
	}
	a.report(ctx, progress)
}

func isPassing(err error) bool {
	class := raftstore.Classify(err).Class
	return class == raftstore.ErrUnavailable || class == raftstore.ErrDiskFull
}

func shorten(text string) string { return fmt.Sprintf("%.*s", maxErrorText, text) }

func (l Locator) shardPools() (pools []locator.Pool) {
	for _, pool := range l.Service.Machine().Pools() {
		if len(pool.API) > 0 {
			pool.Weight = 0 // a drain sets that itself
			pools = append(pools, pool.Pool)
		}
	}
	return pools
}

// mayGoOn is false once the job must stop, or begin again with what has changed.
func (a *attempt) mayGoOn() bool {
	job, err := a.Service.Job(a.job.ID)
	if err != nil || job.State != locator.JobRunning || job.Rate != a.job.Rate {
		return false
	}
	return a.Store.IsLeader() && a.Store.Incarnation() == a.job.Incarnation && reflect.DeepEqual(a.shardPools(), a.shards)
}

func (a *attempt) move(ctx context.Context) (report shards.MoveReport, err error) {
	d, err := a.Directory(ctx)
	if err != nil {
		return report, err
	}
	ctx = locator.WithAuthor(ctx, locator.Author{Who: a.job.Who, Address: a.job.Address})
	ctx = locator.WithTask(ctx, locator.Task{ID: fmt.Sprint("job ", a.job.ID), Name: fmt.Sprint("job ", a.job.ID)})
	move := shards.MoveOf(a.job.JobRequest)
	move.Resumed = a.job.Stage == stageMoving
	move.From, err = poolOf(ctx, d, a.job.FromCluster, move.From)
	if err == nil {
		move.To, err = poolOf(ctx, d, a.job.ToCluster, move.To)
	}
	if err != nil {
		return report, err
	}
	move.Progress = func(stage string, done, total int) { a.note(ctx, stage, done, total) }
	if a.job.Drain {
		return d.Drain(ctx, move)
	}
	return d.Move(ctx, move)
}

// progress adds this run's counts to those of the runs before.
func (a *attempt) progress(moved, selected int) locator.JobProgress {
	earlier := a.job.Moved
	if a.job.Stage == stageMoving { // a leader that died had moved more than it had reported
		earlier = max(earlier, a.job.Selected-selected)
	}
	return locator.JobProgress{State: locator.JobRunning, Stage: stageMoving, Moved: earlier + moved, Selected: earlier + selected}
}

func (a *attempt) note(ctx context.Context, stage string, done, total int) {
	begins := stage == stageMoving && a.stage != stageMoving
	if !begins && time.Since(a.reported) < reportInterval {
		return
	}
	switch {
	case stage == stageMoving:
		a.stage = stage
		a.report(ctx, a.progress(done, total))
	case a.stage == stageMoving: // a drain looks for users that have come meanwhile
	case a.job.Stage == stageMoving:
		a.job.Error = ""
		a.report(ctx, a.job.JobProgress)
	default:
		a.report(ctx, locator.JobProgress{State: locator.JobRunning, Stage: stage, Selected: done})
	}
}

func (a *attempt) report(ctx context.Context, progress locator.JobProgress) {
	a.reported = time.Now()
	if _, err := a.Service.UpdateJob(ctx, a.job.ID, progress); err != nil {
		a.Log.Debug("a job's progress was not recorded", "job", a.job.ID, "error", err)
	}
}
