package cli

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/api/shards"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/raftstore"
)

// moving gives cmd what 'move' and 'pool drain' share. prepare completes the request.
func moving(cmd *cobra.Command, request *locator.JobRequest, prepare func(session) error) *cobra.Command {
	cmd.Flags().IntVar(&request.Rate, "rate", shards.DefaultRate, "the most `users` to move in a second")
	dryRun := cmd.Flags().Bool("dry-run", false, "only count the users")
	detach := cmd.Flags().Bool("detach", false, "start the job, and do not wait for it")
	return admin(cmd, func(s session) error {
		if err := cmp.Or(prepare(s), shards.MoveOf(*request).Check()); err != nil {
			return err
		}
		if *dryRun {
			return moveFromHere(s, *request, true)
		}
		job, err := startJob(s, *request)
		switch {
		case errors.Is(err, raftstore.ErrRefused) && !*detach:
			s.notef("this command moves the users itself, so run it again if it stops: %v", err)
			return moveFromHere(s, *request, false)
		case err != nil:
			return err
		case *detach:
			return show(s.output, job, s.showJob)
		default:
			return watchJob(s, job.ID)
		}
	})
}

func startJob(s session, request locator.JobRequest) (locator.Job, error) {
	_, err := s.client.Jobs(s.ctx)
	if errors.Is(err, raftstore.ErrNotFound) {
		return locator.Job{}, raftstore.ErrRefused.Errorf("the node runs no jobs")
	}
	if err != nil {
		return locator.Job{}, err
	}
	if len(strings.Join(request.Users, " ")) > locator.MaxJobBytes {
		return locator.Job{}, raftstore.ErrRefused.Errorf("a job names users of up to %d bytes in all", locator.MaxJobBytes)
	}
	return s.client.StartJob(s.ctx, request)
}

func moveFromHere(s session, request locator.JobRequest, dryRun bool) error {
	progress, endProgress := s.progress()
	move := shards.MoveOf(request)
	move.DryRun, move.Progress = dryRun, progress
	report, err := withDirectory(s, func(d *shards.Directory) (report shards.MoveReport, err error) {
		if request.Drain {
			return d.Drain(s.ctx, move)
		}
		move.Users, err = d.NamesOf(s.ctx, move.Users)
		if err != nil {
			return report, err
		}
		return d.Move(s.ctx, move)
	})
	endProgress()
	if dryRun && err == nil {
		return show(s.output, report, func(r shards.MoveReport) { s.linef("dry run: %d users would be moved", r.Selected) })
	}
	return concludeMove(s, request, report, err)
}

func concludeMove(s session, request locator.JobRequest, report shards.MoveReport, failure error) error {
	if failure != nil && report.Selected == 0 {
		return failure
	}
	return errors.Join(failure, show(s.output, report, func(r shards.MoveReport) {
		for _, failure := range r.Failures {
			s.notef("%s", failure)
		}
		s.linef("moved %d of %d users", r.Moved, r.Selected)
		if r.Left > 0 {
			s.linef("%d rules, or entries of no subscriber, are still on the pool; see 'slf map list --server %s'", r.Left, request.From)
		}
	}))
}

func moveCommand() *cobra.Command {
	var request locator.JobRequest
	cmd := &cobra.Command{
		Use: "move [USER...] --to POOL", Short: "Move users to another shard while they are served",
		Long: `Move users to another shard, with credentials, profiles, registrations and
sessions, while they are served. The locator does it as a job, which goes on
if this command is stopped; see 'slf job'.`,
		Example: "  slf move alice bob --to west\n  slf move --range tel:+15550100..+15550199 --to west\n  slf move --from east --share 25% --to west",
	}
	cmd.Flags().StringVar(&request.To, "to", "", "the `pool` to move them to")
	cmd.Flags().StringVar(&request.Range, "range", "", "the users with an identity in this number range or prefix")
	cmd.Flags().StringVar(&request.From, "from", "", "only users of this `pool`")
	share := cmd.Flags().String("share", "", "this `percentage` of --from's users")
	_ = cmd.MarkFlagRequired("to") // the flag is there
	return moving(cmd, &request, func(s session) error {
		request.Users = s.args
		if *share == "" {
			return nil
		}
		number, isPercentage := strings.CutSuffix(*share, "%")
		percent, err := strconv.ParseFloat(number, 64)
		if err != nil || !isPercentage || !(percent > 0) {
			return fmt.Errorf("--share %q is not a percentage, such as 25%%", *share)
		}
		request.Share = percent / 100
		return nil
	})
}

func drainCommand() *cobra.Command {
	request := locator.JobRequest{Drain: true}
	cmd := &cobra.Command{Use: "drain NAME", Short: "Set a shard's weight to zero, and move all its users to the others", Args: arguments(1, 1)}
	cmd.Flags().StringVar(&request.To, "to", "", "the `pool` to move them to (default: the other shards, by weight)")
	return moving(cmd, &request, func(s session) error {
		request.From = s.args[0]
		return nil
	})
}
