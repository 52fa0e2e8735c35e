package cli

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/api/shards"
)

// moving gives cmd what 'move' and 'pool drain' share.
func moving(cmd *cobra.Command, move *shards.Move, run func(session, *shards.Directory) (shards.MoveReport, error)) *cobra.Command {
	cmd.Flags().IntVar(&move.Rate, "rate", shards.DefaultRate, "the most `users` to move in a second")
	cmd.Flags().BoolVar(&move.DryRun, "dry-run", false, "only count the users")
	return admin(cmd, func(s session) error {
		var endProgress func()
		move.Progress, endProgress = s.progress()
		report, err := withDirectory(s, func(d *shards.Directory) (shards.MoveReport, error) { return run(s, d) })
		if endProgress(); err != nil && report.Selected == 0 {
			return err
		}
		return errors.Join(err, show(s.output, report, func(r shards.MoveReport) {
			for _, failure := range r.Failures {
				s.notef("%s", failure)
			}
			if s.linef("moved %d of %d users", r.Moved, r.Selected); r.Left > 0 {
				s.linef("%d rules or entries of no user are still on the pool; see 'slf map list --server %s'", r.Left, move.From)
			}
		}))
	})
}

func moveCommand() *cobra.Command {
	var move shards.Move
	cmd := &cobra.Command{
		Use: "move [USER...] --to POOL", Short: "Move users to another shard while they are served",
		Long:    "Move users to another shard, with credentials, profiles, registrations and\nsessions, while they are served. If it stops, run the same command again.",
		Example: "  slf move alice bob --to west\n  slf move --range tel:+15550100..+15550199 --to west\n  slf move --from east --share 25% --to west",
	}
	cmd.Flags().StringVar(&move.To, "to", "", "the `pool` to move them to")
	cmd.Flags().StringVar(&move.Range, "range", "", "the users with an identity in this number range or prefix")
	cmd.Flags().StringVar(&move.From, "from", "", "only users of this `pool`")
	share := cmd.Flags().String("share", "", "this `percentage` of --from's users")
	_ = cmd.MarkFlagRequired("to") // the flag is there
	return moving(cmd, &move, func(s session, d *shards.Directory) (shards.MoveReport, error) {
		if *share != "" {
			number, isPercentage := strings.CutSuffix(*share, "%")
			percent, err := strconv.ParseFloat(number, 64)
			if move.Share = percent / 100; err != nil || !isPercentage || !(percent > 0) {
				return shards.MoveReport{}, fmt.Errorf("--share %q is not a percentage, such as 25%%", *share)
			}
		}
		move.Users = s.args
		return d.Move(s.ctx, move)
	})
}

func drainCommand() *cobra.Command {
	var move shards.Move
	cmd := &cobra.Command{Use: "drain NAME", Short: "Set a shard's weight to zero, and move all its users to the others", Args: arguments(1, 1)}
	cmd.Flags().StringVar(&move.To, "to", "", "the `pool` to move them to (default: the other shards, by weight)")
	return moving(cmd, &move, func(s session, d *shards.Directory) (shards.MoveReport, error) {
		move.From = s.args[0]
		return d.Drain(s.ctx, move)
	})
}

func auditCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "audit", Short: "Find, and repair, differences between the table and the shards", Args: cobra.NoArgs,
		Long: "Find differences between the locator's table and the shards, and fail if any\nremain. Use --repair only while nothing is being provisioned or moved.",
	}
	repair := cmd.Flags().Bool("repair", false, "make the table follow the shards")
	return admin(cmd, func(s session) error {
		progress, endProgress := s.progress()
		report, err := withDirectory(s, func(d *shards.Directory) (shards.AuditReport, error) { return d.Audit(s.ctx, *repair, progress) })
		if endProgress(); err != nil {
			return err
		}
		err = show(s.output, report, func(r shards.AuditReport) {
			for _, f := range r.Findings {
				if f.Repaired {
					f.Problem += " (repaired)"
				} else if f.Remedy != "" {
					f.Problem += " (--repair would " + f.Remedy + ")"
				}
				s.linef("%s on %s: %s", f.User, f.Shard, f.Problem)
			}
			s.linef("%d subscribers, %d differences, %d repaired", r.Subscribers, r.Found, r.Repaired)
		})
		if remaining := report.Found - report.Repaired; remaining > 0 {
			return errors.Join(err, fmt.Errorf("%d differences remain", remaining))
		}
		return err
	})
}
