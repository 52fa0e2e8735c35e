package mapfile

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/raftstore"
)

// Table is what Sync, Delete and Undo need of a locator. An *api.Client is one.
type Table interface {
	Cluster
	Pools(context.Context) ([]locator.PoolStatus, error)
	DeletePool(ctx context.Context, name string) (locator.PoolStatus, error)
	Entries(ctx context.Context, identities []string) ([]locator.Entry, error)
	EachMapping(ctx context.Context, q locator.ListQuery, each func(locator.Mapping) error) error
	EditMappings(context.Context, locator.Edits) (locator.BatchResult, error)
}

// Change is what becomes of one entry.
type Change struct {
	Identity string        `json:"identity"`
	From     locator.Place `json:"from,omitzero"`
	To       locator.Place `json:"to,omitzero"`
}

// Watcher follows an import or a delete. A Journal is one. Its calls come one at a time, and an error ends the work.
type Watcher interface {
	// Foresee comes before the changes are made, if they ever are.
	Foresee([]Change) error
	// Begin comes before the first write, with the pools that will be made.
	Begin(newPools []string) error
	// Blind says that the node is of the first release, and does not tell of changes.
	Blind() error
}

// Options are those of Sync and Delete.
type Options struct {
	tabular.ImportOptions
	Watcher Watcher
	// Prune has Sync delete the entries that the file does not have: those on Pools, or with none all.
	Prune bool
	Pools []string
	// Force deletes even a surprising share.
	Force bool
}

// Report is the outcome of Sync or Delete.
type Report struct {
	tabular.Report
	Deleted int `json:"deleted,omitempty"`
	// Revision is that of the last write.
	Revision raftstore.Revision `json:"revision,omitempty"`
}

// Sync is Import that can be watched, and can delete what the file does not have. It deletes last,
// so that nobody is without an entry meanwhile.
func Sync(ctx context.Context, table Table, file io.Reader, options Options) (Report, error) {
	im := newImporter(table, options.ImportOptions)
	im.watcher = options.Watcher
	p, err := newPruning(ctx, table, options)
	if err != nil {
		return Report{}, err
	}
	defer p.close()
	if options.Prune {
		im.pruning = p
	}
	check := func() error {
		if err := im.check(ctx); err != nil || !options.Prune {
			return err
		}
		if im.report.Invalid > 0 && options.SkipInvalid {
			return errors.New("nothing was written: --prune would delete the entries of the invalid rows, so mend those")
		}
		if im.report.Invalid > 0 {
			return nil // which ends it
		}
		return p.selectAbsent(ctx, im.claims)
	}
	write := func() error {
		ctx := im.task(ctx, im.report.Rows+p.doomed.Len())
		if err := p.begin(ctx, slices.Sorted(maps.Keys(im.newPools))); err != nil {
			return err
		}
		if err := im.write(ctx); err != nil {
			return err
		}
		return p.delete(ctx)
	}
	err = im.report.Run(options.ImportOptions, func() error { return im.read(ctx, file) }, check, write)
	return p.conclude(im.report, im.revision), cmp.Or(err, p.refusal())
}

// willPrune reports whether an identity of the table is to be deleted, if it is on a pool that is pruned.
func (im *importer) willPrune(id string) bool {
	return im.pruning != nil && len(im.pruning.pools) == 0 && !im.claims.has(id)
}

// tell passes on what a dry run has found. A mapping with no identity has been refused.
func (im *importer) tell(mappings []locator.Mapping, result locator.BatchResult) error {
	if im.watcher == nil {
		return nil
	}
	im.mu.Lock()
	defer im.mu.Unlock()
	if len(result.Effects) != len(mappings) || len(result.Before) != strings.Count(result.Effects, string(locator.RowUpdates)) {
		return im.watcher.Blind()
	}
	im.changes = im.changes[:0]
	for i, m := range mappings {
		change := Change{Identity: m.Identity, To: locator.Place{Server: realServer(m.Server), User: m.User}}
		if result.Effects[i] == locator.RowUpdates {
			before := result.Before[0]
			result.Before = result.Before[1:]
			change.From = locator.Place{Server: before.Server, User: before.User}
			change.To.User = cmp.Or(m.User, before.User)
		}
		if strings.HasPrefix(m.Identity, identity.User) {
			change.From.User, change.To.User = "", ""
		}
		if result.Effects[i] != locator.RowKeeps && m.Identity != "" {
			im.changes = append(im.changes, change)
		}
	}
	return im.watcher.Foresee(im.changes)
}
