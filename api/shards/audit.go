package shards

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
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

// Audit compares the table with the shards, and with repair makes it follow them.
// It never deletes a subscriber, only the copies of moves that were given up.
// Provisioning that is under way shows as differences, so repair while there is none.
func (d *Directory) Audit(ctx context.Context, repair bool, progress func(stage string, done, total int)) (AuditReport, error) {
	a := &auditor{Directory: d, repair: repair, report: AuditReport{Findings: []Finding{}}}
	if err := d.needLocator(); err != nil {
		return a.report, err
	}
	for _, shard := range d.shards {
		for q := (sipapp.PageQuery{Limit: model.MaxBatch}); ; {
			page, err := shard.Subscribers(ctx, q)
			if err == nil {
				err = a.checkSubscribers(ctx, shard, page.Items)
			}
			if progress("auditing", a.report.Subscribers, 0); err != nil {
				return a.report, fmt.Errorf("shard %s: %w", shard.Name, err)
			} else if q.After = page.Next; page.Next == "" {
				break
			}
		}
	}
	for _, shard := range d.shards {
		if err := d.eachUser(ctx, shard.Name, func(users []locator.Entry) error { return a.checkEntries(ctx, shard, users) }); err != nil {
			return a.report, fmt.Errorf("shard %s: %w", shard.Name, err)
		}
	}
	return a.report, nil
}

// found records a finding, and applies mend if there is one and repairs are wanted.
func (a *auditor) found(f Finding, mend func() error) error {
	if a.repair && mend != nil {
		if err := mend(); errors.Is(err, raftstore.ErrUnavailable) {
			return err
		} else if f.Repaired = err == nil; f.Repaired {
			a.report.Repaired++
		} else {
			f.Problem += "; the repair failed: " + err.Error()
		}
	}
	if a.report.Found++; len(a.report.Findings) < maxFindings {
		a.report.Findings = append(a.report.Findings, f)
	}
	return nil
}

func (a *auditor) checkSubscribers(ctx context.Context, shard Shard, subscribers []model.Summary) error {
	var users []string
	for _, s := range subscribers {
		users = append(users, identity.User+s.Name)
	}
	entries, err := a.locator.Entries(ctx, users)
	for i := 0; i < len(subscribers) && err == nil; i++ {
		a.report.Subscribers++
		if entries[i].Server != shard.Name && (entries[i].Server != "" || subscribers[i].Arriving) {
			err = a.checkMisplaced(ctx, shard, subscribers[i], entries[i])
		} else {
			err = a.checkIdentities(ctx, shard, subscribers[i], entries[i])
		}
	}
	return err
}

// checkMisplaced is for a subscriber that the table does not have on its shard.
func (a *auditor) checkMisplaced(ctx context.Context, shard Shard, s model.Summary, entry locator.Entry) error {
	f, there := Finding{User: s.Name, Shard: shard.Name}, model.Summary{Absent: true}
	if other, err := a.shard(entry.Server); err == nil {
		found, err := other.FindSubscribers(ctx, []string{s.Name})
		if err != nil {
			return err
		}
		there = found[0]
	} else if entry.Server != "" {
		f.Problem = "the table has it on " + entry.Server + ", which is no slf shard"
		return a.found(f, nil)
	}
	switch {
	case s.Arriving && there.MovedTo != shard.Name && (!there.Absent || there.MovedTo != "" || entry.Server == ""):
		f.Problem, f.Remedy = "it is the copy of a move that was given up", "delete the copy"
		return a.found(f, func() error { return shard.Settle(ctx, []string{s.Name}, true) })
	case !there.Absent:
		f.Problem = "it is on " + entry.Server + " as well, where the table has it; delete one of the two"
		return a.found(f, nil)
	default:
		f.Problem, f.Remedy = "the table has it on "+entry.Server+", where it is not", "map it here"
		return a.found(f, func() error { return a.finish(ctx, shard.Name, []string{s.Name}) })
	}
}

func (a *auditor) checkIdentities(ctx context.Context, shard Shard, s model.Summary, entry locator.Entry) (err error) {
	for _, aor := range s.AORs {
		if !slices.Contains(entry.Identities, aor) && err == nil {
			err = a.found(Finding{User: s.Name, Shard: shard.Name, Problem: aor + " is not mapped for it", Remedy: "map it"}, func() error {
				if taken, err := a.locator.Entries(ctx, []string{aor}); err != nil {
					return err
				} else if taken[0].User != "" && taken[0].User != s.Name {
					return fmt.Errorf("the table gives it to %s", taken[0].User)
				}
				return a.setMappings(ctx, []locator.Mapping{{Identity: aor, Server: shard.Name, User: s.Name}})
			})
		}
	}
	for _, stray := range strays(entry, s.AORs) {
		if err == nil {
			err = a.found(Finding{User: s.Name, Shard: shard.Name, Problem: stray + " is mapped for it, but is none of its AORs", Remedy: "unmap it"}, func() error {
				_, err := a.locator.DeleteMapping(ctx, stray, nil)
				return err
			})
		}
	}
	return err
}

// checkEntries finds the users that the table has on a shard, and no shard has.
func (a *auditor) checkEntries(ctx context.Context, shard Shard, entries []locator.Entry) error {
	var absent []string
	revisions := map[string]raftstore.Revision{}
	for _, e := range entries {
		absent, revisions[e.User] = append(absent, e.User), e.Revision
	}
	for _, candidate := range append([]Shard{shard}, a.shards...) { // those found elsewhere have been reported
		if len(absent) == 0 {
			break
		}
		found, err := candidate.FindSubscribers(ctx, absent)
		if err != nil {
			return err
		}
		absent = absent[:0]
		for _, s := range found {
			if s.Absent {
				absent = append(absent, s.Name)
			}
		}
	}
	for _, user := range absent {
		if err := a.found(Finding{User: user, Shard: shard.Name, Problem: "it is in the table, but on no shard", Remedy: "unmap it"}, func() error {
			_, err := a.locator.DeleteMapping(ctx, identity.User+user, new(revisions[user]))
			return err
		}); err != nil {
			return err
		}
	}
	return nil
}
