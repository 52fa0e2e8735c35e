package mapfile

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/raftstore"
)

// pruning chooses entries to delete, and keeps them on disk until they are.
type pruning struct {
	Options
	table Table
	// pools are canonical.
	pools  []string
	doomed *tabular.Spool
	// among counts the entries that the doomed were chosen from.
	among   int
	changes []Change
	editor  editor
}

func newPruning(ctx context.Context, table Table, options Options) (*pruning, error) {
	p := &pruning{Options: options, table: table, editor: editor{table: table}}
	for _, name := range options.Pools {
		pool, err := table.Pool(ctx, name)
		if err != nil {
			return nil, err
		}
		p.pools = append(p.pools, pool.Name)
	}
	var err error
	p.doomed, err = tabular.NewSpool()
	return p, err
}

func (p *pruning) close() { _ = p.doomed.Close() } // nothing in it is needed any more

func (p *pruning) selectAbsent(ctx context.Context, file *claims) error {
	err := p.table.EachMapping(ctx, locator.ListQuery{}, func(m locator.Mapping) error {
		if len(p.pools) > 0 && !slices.Contains(p.pools, m.Server) {
			return nil
		}
		p.among++
		if p.among%locator.MaxBatch == 0 {
			p.Report("comparing", p.among, 0)
		}
		if file.has(m.Identity) {
			return nil
		}
		return p.doom(m)
	})
	if err != nil {
		return err
	}
	return cmp.Or(p.foresee(), p.checkShare())
}

func (p *pruning) doom(m locator.Mapping) error {
	change := Change{Identity: m.Identity, From: locator.Place{Server: m.Server, User: m.User}}
	if strings.HasPrefix(m.Identity, identity.User) {
		change.From.User = ""
	}
	p.changes = append(p.changes, change)
	if len(p.changes) == locator.MaxBatch {
		if err := p.foresee(); err != nil {
			return err
		}
	}
	return p.doomed.Add(0, m.Identity)
}

func (p *pruning) foresee() error {
	changes := p.changes
	p.changes = p.changes[:0]
	if p.Watcher == nil {
		return nil
	}
	return p.Watcher.Foresee(changes)
}

// isSurprising spares a small table, in which any entry is a large share.
func isSurprising(deleted, among int) bool {
	const few, fifth, half = 5, 5, 2
	return deleted > few && deleted*fifth > among || deleted*half > among
}

func (p *pruning) checkShare() error {
	if p.Force || p.DryRun || !isSurprising(p.doomed.Len(), p.among) {
		return nil
	}
	return raftstore.ErrRefused.Errorf("nothing was written: that would delete %d of %d entries (%d%%); "+
		"see which with 'slf map diff --prune' or --dry-run, and pass --force if it is meant", p.doomed.Len(), p.among, 100*p.doomed.Len()/p.among)
}

// begin finds out before the first write whether the cluster can delete.
func (p *pruning) begin(ctx context.Context, newPools []string) error {
	if p.doomed.Len() > 0 {
		if _, err := p.table.EditMappings(ctx, locator.Edits{}); err != nil {
			return err
		}
	}
	if p.Watcher == nil {
		return nil
	}
	return p.Watcher.Begin(newPools)
}

func (p *pruning) delete(ctx context.Context) error {
	done := 0
	edits := func(yield func(locator.Edit) bool) {
		for _, cells := range p.doomed.Rows() {
			done++
			if done%locator.MaxEdits == 0 {
				p.Report("deleting", done, p.doomed.Len())
			}
			if !yield(locator.Edit{Identity: cells[0]}) {
				return
			}
		}
	}
	return cmp.Or(p.editor.send(ctx, edits), p.doomed.Err())
}

func (p *pruning) conclude(report tabular.Report, revision raftstore.Revision) Report {
	result := Report{Report: report, Deleted: p.editor.result.Deleted, Revision: max(revision, p.editor.result.Revision)}
	if !report.Written {
		result.Deleted = p.doomed.Len()
	}
	for _, left := range p.editor.left {
		result.Notes = append(result.Notes, left.Identity+" is not deleted: "+left.Cause)
	}
	return result
}

func (p *pruning) refusal() error {
	if p.editor.refused == 0 {
		return nil
	}
	return fmt.Errorf("%d entries were not deleted; the rest is done", p.editor.refused)
}
