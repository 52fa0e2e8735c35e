package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/api/shards"
	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/raftstore"
)

func jobCommand() *cobra.Command {
	withID := func(use, short string, run func(session, locator.JobID) error) *cobra.Command {
		return admin(&cobra.Command{Use: use + " ID", Short: short, Args: arguments(1, 1)}, func(s session) error {
			id, err := strconv.ParseUint(s.args[0], 10, 64)
			if err != nil {
				return fmt.Errorf("%q is not a job's number; see 'slf job list'", s.args[0])
			}
			return run(s, locator.JobID(id))
		})
	}
	showResult := func(s session, job locator.Job, err error) error {
		if err != nil {
			return err
		}
		return show(s.output, job, s.showJob)
	}
	return group("job", "List, watch and cancel the moves and drains that the locator runs",
		showing(&cobra.Command{Use: "list", Short: "List the running jobs, and the latest that have ended", Args: cobra.NoArgs},
			func(s session) ([]locator.Job, error) { return s.client.Jobs(s.ctx) }, showJobs),
		withID("get", "Show a job", func(s session, id locator.JobID) error {
			job, err := s.client.Job(s.ctx, id)
			return showResult(s, job, err)
		}),
		withID("watch", "Show a job's progress until it ends", watchJob),
		withID("cancel", "Stop a job; the users that it has moved stay where they are", func(s session, id locator.JobID) error {
			job, err := s.client.CancelJob(s.ctx, id)
			return showResult(s, job, err)
		}))
}

func describeJob(job locator.Job) string {
	const named = 3
	var text string
	switch {
	case job.Drain:
		text = "drain " + job.From
	case job.Share != 0:
		text = fmt.Sprintf("move %.4g%%", 100*job.Share)
	case len(job.Users) > named:
		text = "move " + strings.Join(job.Users[:named], " ") + " and others"
	default:
		text = "move " + job.Range + strings.Join(job.Users, " ")
	}
	if job.From != "" && !job.Drain {
		text += " from " + job.From
	}
	if job.To != "" {
		text += " to " + job.To
	}
	return text
}

func stateOf(job locator.Job) string {
	if job.State == locator.JobRunning && job.Error != "" {
		return "waiting"
	}
	return string(job.State)
}

func showJobs(out *output, jobs []locator.Job) {
	out.row("ID", "STATE", "MOVED", "OF", "STARTED", "JOB")
	for _, job := range jobs {
		out.row(number(job.ID), stateOf(job), number(job.Moved), number(job.Selected), job.Started.Format(time.RFC3339), describeJob(job))
	}
}

func (o *output) showJob(job locator.Job) {
	o.field("job", number(job.ID))
	o.field("what", describeJob(job))
	o.field("state", stateOf(job))
	o.field("because", job.Error)
	o.field("moved", fmt.Sprintf("%d of %d", job.Moved, job.Selected))
	o.field("started", job.Started.Format(time.RFC3339))
	o.field("not moved", job.Failures...)
}

// watchJob stops watching one that has been stuck for longer than --wait.
func watchJob(s session, id locator.JobID) error {
	progress, endProgress := s.progress()
	job, err := awaitJob(s, id, progress)
	endProgress()
	switch {
	case err != nil && job.ID == 0 && errors.Is(err, raftstore.ErrNotFound):
	case errors.Is(err, raftstore.ErrNotFound):
		err = fmt.Errorf("job %d has gone with a restore of the locator", id)
	case err != nil:
		err = fmt.Errorf("%w\njob %d goes on; see 'slf job watch %d' and 'slf job cancel %d'", err, id, id, id)
	case job.State == locator.JobCancelled:
		err = fmt.Errorf("job %d was cancelled", id)
	case job.State == locator.JobFailed:
		err = errors.New(job.Error)
	}
	report := shards.MoveReport{Selected: job.Selected, Moved: job.Moved, Failed: job.Failed, Failures: job.Failures, Left: job.Left}
	return concludeMove(s, job.JobRequest, report, err)
}

// awaitJob returns the latest that it knows of the job, beside an error too.
func awaitJob(s session, id locator.JobID, progress func(stage string, done, total int)) (job locator.Job, err error) {
	const firstPause, longestPause = 20 * time.Millisecond, 250 * time.Millisecond
	working := time.Now()
	for pause := firstPause; ; pause = min(pause+firstPause, longestPause) {
		latest, err := s.client.Job(s.ctx, id)
		if err != nil {
			return job, cmp.Or(context.Cause(s.ctx), err)
		}
		job = latest
		switch {
		case job.State != locator.JobRunning:
			return job, nil
		case job.Error == "":
			working = time.Now()
		case time.Since(working) > s.config.Patience:
			return job, errors.New(job.Error)
		}
		if job.Stage == "moving" {
			progress(job.Stage, job.Moved, job.Selected)
		} else {
			progress("selecting", job.Selected, 0)
		}
		if !pace.Pause(s.ctx, pause) {
			return job, context.Cause(s.ctx)
		}
	}
}
