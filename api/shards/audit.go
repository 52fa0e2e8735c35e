package shards

import (
	"context"
	"slices"

	"github.com/diameter-slf/slf/api/shards/internal/ownership"
	"github.com/diameter-slf/slf/sipapp"
)

const maxFindings = 1000

// Finding is one difference between the table and the shards.
type Finding struct {
	User    string `json:"user"`
	Shard   string `json:"shard"`
	Problem string `json:"problem"`
	// Remedy is empty where only a person can decide.
	Remedy   string `json:"remedy,omitempty"`
	Repaired bool   `json:"repaired"`
}

// AuditReport is the outcome of an audit. Findings has the first thousand.
type AuditReport struct {
	Subscribers int       `json:"subscribers"`
	Found       int       `json:"found"`
	Repaired    int       `json:"repaired"`
	Findings    []Finding `json:"findings"`
}

type auditor struct {
	*Directory
	repair bool
	report AuditReport
}

// Audit compares the table with the shards, and with repair makes it follow them. It deletes
// only copies that can never be the user, and states that a later one has replaced.
// Provisioning and moves that are under way show as differences, and outlast a repair.
func (d *Directory) Audit(ctx context.Context, repair bool, progress func(stage string, done, total int)) (AuditReport, error) {
	a := &auditor{Directory: d, repair: repair, report: AuditReport{Findings: []Finding{}}}
	if d.table == nil {
		return a.report, errNoLocator
	}
	err := d.scan(ctx, sipapp.ClaimPageQuery{}, func(listed []*standing) error {
		standings, err := d.survey(ctx, namesOf(listed))
		if err != nil {
			return err
		}
		for _, s := range standings {
			if s.Owner != nobody || slices.ContainsFunc(s.witnesses, ownership.Witness.Owns) {
				a.report.Subscribers++
			}
		}
		if progress != nil {
			progress("auditing", a.report.Subscribers, 0)
		}
		return a.check(ctx, standings)
	})
	for _, shard := range d.shards {
		if err == nil {
			err = d.eachMapped(ctx, shard.Name, func(names []string) error { return a.checkUnlisted(ctx, names) })
		}
	}
	return a.report, err
}

// checkUnlisted finds the users that the table has, and that no shard has listed.
func (a *auditor) checkUnlisted(ctx context.Context, names []string) error {
	standings, err := a.locate(ctx, names, nil)
	if err != nil {
		return err
	}
	isListed := func(w ownership.Witness) bool { return w.Holding != nil || w.Forwarding != nil && !w.Old }
	return a.check(ctx, slices.DeleteFunc(standings, func(s *standing) bool { return slices.ContainsFunc(s.witnesses, isListed) }))
}

func (a *auditor) check(ctx context.Context, standings []*standing) error {
	before := make([][]Finding, len(standings))
	for i, s := range standings {
		before[i] = a.differences(s)
	}
	if a.repair {
		if err := a.mend(ctx, standings); err != nil {
			return err
		}
	}
	for i, s := range standings {
		after := a.differences(s)
		for _, f := range before[i] {
			f.Repaired = !slices.Contains(after, f)
			a.found(f)
		}
		for _, f := range after {
			if !slices.Contains(before[i], f) {
				a.found(f)
			}
		}
	}
	return nil
}

func (a *auditor) found(f Finding) {
	a.report.Found++
	if f.Repaired {
		a.report.Repaired++
	} else if a.repair && f.Remedy != "" {
		f.Problem += "; the repair did not take: another user has the AOR, the user is moving, or a backup is under way"
	}
	if len(a.report.Findings) < maxFindings {
		a.report.Findings = append(a.report.Findings, f)
	}
}

func (d *Directory) differences(s *standing) (findings []Finding) {
	add := func(shard, problem, remedy string) {
		findings = append(findings, Finding{User: s.name, Shard: shard, Problem: problem, Remedy: remedy})
	}
	for _, problem := range s.Problems {
		add(d.shards[problem.Shard].Name, problem.Text, problem.Remedy)
	}
	g := d.gapOf(s)
	if g.unowned {
		add(s.entry.Server, "it is in the table, but on no shard", "unmap it")
	}
	if s.Owner == nobody {
		return findings
	}
	owner := d.shards[s.Owner].Name
	switch {
	case d.isForeign(s.entry):
		add(owner, "the table has it on "+s.entry.Server+", which is no slf shard", "")
	case g.misplaced:
		add(owner, "the table has it on "+s.entry.Server+", where it is not", "map it here")
	case s.holding().Arrival != nil:
		add(owner, "its move here has not ended", "end the move")
	}
	for _, aor := range g.missing {
		add(owner, aor+" is not mapped for it", "map it")
	}
	for _, stray := range g.strays {
		add(owner, stray+" is mapped for it, but is none of its AORs", "unmap it")
	}
	return findings
}
