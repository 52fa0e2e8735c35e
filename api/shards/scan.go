package shards

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/diameter-slf/slf/api/shards/internal/ownership"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

// listing is one shard's part in a scan.
type listing struct {
	testimony
	begun bool
}

func (l *listing) hasMore() bool { return !l.begun || l.Next != "" }

// scan goes through the claims of all shards side by side, in the order of names, and
// calls f with some at a time. It gives once each user that exists throughout, however
// it moves. The claims of one user are not of one moment, and the table is not read.
func (d *Directory) scan(ctx context.Context, q sipapp.ClaimPageQuery, f func([]*standing) error) error {
	q.Limit = claimsAtOnce
	if q.Provisioned {
		q.Limit = provisionedAtOnce
	}
	listings := make([]listing, len(d.shards))
	for {
		horizon := "" // no later page has a name up to this
		for shard := range listings {
			l := &listings[shard]
			for len(l.Items) == 0 && l.hasMore() {
				q.After = l.Next
				page, err := d.shards[shard].pageOfClaims(ctx, q)
				if err != nil {
					return err
				}
				*l = listing{page, true}
			}
			if l.hasMore() {
				last := l.Items[len(l.Items)-1].Name
				horizon = min(cmp.Or(horizon, last), last)
			}
		}
		standings := d.takeUpTo(listings, horizon)
		if len(standings) == 0 {
			return nil
		}
		for some := range slices.Chunk(standings, q.Limit) {
			if err := f(some); err != nil {
				return err
			}
		}
	}
}

// takeUpTo takes all if horizon is empty.
func (d *Directory) takeUpTo(listings []listing, horizon string) []*standing {
	found := map[string]*standing{}
	for shard := range listings {
		l := &listings[shard]
		for ; len(l.Items) > 0 && (horizon == "" || l.Items[0].Name <= horizon); l.Items = l.Items[1:] {
			name := l.Items[0].Name
			if found[name] == nil {
				found[name] = &standing{name: name, witnesses: make([]ownership.Witness, len(d.shards))}
			}
			d.note(found[name], shard, l.testimony, l.Items[0])
		}
	}
	return slices.SortedFunc(maps.Values(found), byName)
}

// among returns the directory of some shards alone, for a scan of those.
func among(shards ...Shard) *Directory { return &Directory{shards: shards} }

// eachMapped calls f with the users that the table has on a pool, a page at a time.
func (d *Directory) eachMapped(ctx context.Context, pool string, f func(names []string) error) error {
	for q := (locator.ListQuery{Prefix: identity.User, Server: pool, Limit: model.MaxBatch}); ; {
		page, err := d.table.ListMappings(ctx, q)
		if err != nil {
			return err
		}
		var names []string
		for _, entry := range page.Entries {
			names = append(names, entry.User)
		}
		if err := f(names); err != nil || page.Next == "" {
			return err
		}
		q.After = page.Next
	}
}
