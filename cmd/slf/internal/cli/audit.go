package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/api/shards"
)

func auditCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "audit", Short: "Find, and repair, differences between the table and the shards", Args: cobra.NoArgs,
		Long: "Find differences between the locator's table and the shards, and fail if any\nremain. --repair also rebuilds a table that has been lost.",
	}
	repair := cmd.Flags().Bool("repair", false, "make the table follow the shards")
	return admin(cmd, func(s session) error {
		report, err := audit(s, *repair)
		if err != nil {
			return err
		}
		return errors.Join(show(s.output, report, s.showAudit), remainsOf(report))
	})
}

func audit(s session, repair bool) (shards.AuditReport, error) {
	progress, endProgress := s.progress()
	defer endProgress()
	return withDirectory(s, func(d *shards.Directory) (shards.AuditReport, error) { return d.Audit(s.ctx, repair, progress) })
}

func (o *output) showAudit(r shards.AuditReport) {
	for _, f := range r.Findings {
		if f.Repaired {
			f.Problem += " (repaired)"
		} else if f.Remedy != "" {
			f.Problem += " (--repair would " + f.Remedy + ")"
		}
		o.linef("%s on %s: %s", f.User, f.Shard, f.Problem)
	}
	o.linef("%d subscribers, %d differences, %d repaired", r.Subscribers, r.Found, r.Repaired)
}

func remainsOf(r shards.AuditReport) error {
	if r.Found == r.Repaired {
		return nil
	}
	return fmt.Errorf("%d differences remain", r.Found-r.Repaired)
}
