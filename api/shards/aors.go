package shards

import (
	"context"
	"maps"
	"slices"

	"github.com/diameter-slf/slf/api/shards/internal/ownership"
	"github.com/diameter-slf/slf/raftstore"
)

// wish is a user's for an AOR.
type wish struct{ user, aor string }

// checkAORs refuses the errands that would give an AOR to a second user. A shard
// sees to that among its own users, and can know nothing of the others'.
func (d *Directory) checkAORs(ctx context.Context, errands []*errand) error {
	wishes, wishers := newWishes(errands)
	refuse := func(w wish, rival string) {
		wishers[w].refuse(raftstore.ErrConflict.Errorf("%s belongs to the subscriber %s", w.aor, rival))
	}
	first := map[string]*errand{}
	for _, w := range wishes {
		earlier := first[w.aor]
		if earlier == nil {
			first[w.aor] = wishers[w]
		} else if earlier.shard != wishers[w].shard {
			refuse(w, earlier.name)
		}
	}
	mapped, err := d.mappedRivals(ctx, wishes)
	if err != nil {
		return err
	}
	for w, rival := range mapped {
		isKnown := slices.ContainsFunc(rival.witnesses, func(w ownership.Witness) bool { return w.Version != "" })
		if !isKnown || d.keeps(rival, w.aor) { // one that no shard knows was mapped ahead of being added
			refuse(w, rival.name)
		}
	}
	for _, shard := range d.shards {
		rivals, err := d.rivalsOn(ctx, shard, wishes)
		if err != nil {
			return err
		}
		for w, rival := range rivals {
			if d.keeps(rival, w.aor) {
				refuse(w, rival.name)
			}
		}
	}
	return nil
}

// newWishes returns those for the AORs that the users do not have yet.
func newWishes(errands []*errand) (wishes []wish, wishers map[wish]*errand) {
	wishers = map[wish]*errand{}
	for _, e := range errands {
		for _, aor := range e.change.AORs {
			if e.Owner == nobody || !slices.Contains(e.holding().AORs, aor) {
				w := wish{e.name, aor}
				wishes, wishers[w] = append(wishes, w), e
			}
		}
	}
	return wishes, wishers
}

// rivalsOn returns the other users that have the AORs on a shard. It clears the copies
// of moves that were given up, which may have an AOR that their user has dropped since.
func (d *Directory) rivalsOn(ctx context.Context, shard Shard, wishes []wish) (map[wish]*standing, error) {
	holders, err := shard.holdersOf(ctx, aorsOf(wishes))
	if err != nil {
		return nil, err
	}
	rivals, err := d.rivalsAmong(ctx, wishes, holders)
	if err != nil {
		return nil, err
	}
	return rivals, d.mendShards(ctx, slices.Collect(maps.Values(rivals)))
}

// mappedRivals returns the other users to whom the table gives the AORs.
func (d *Directory) mappedRivals(ctx context.Context, wishes []wish) (map[wish]*standing, error) {
	entries, err := d.table.Entries(ctx, aorsOf(wishes))
	if err != nil {
		return nil, err
	}
	holders := make([]string, len(entries))
	for i, entry := range entries {
		holders[i] = entry.User
	}
	return d.rivalsAmong(ctx, wishes, holders)
}

func (d *Directory) rivalsAmong(ctx context.Context, wishes []wish, holders []string) (map[wish]*standing, error) {
	var contested []wish
	var names []string
	for i, holder := range holders {
		if holder != "" && holder != wishes[i].user {
			contested, names = append(contested, wishes[i]), append(names, holder)
		}
	}
	standings, err := d.survey(ctx, names)
	rivals := map[wish]*standing{}
	for i, s := range standings {
		rivals[contested[i]] = s
	}
	return rivals, err
}

func aorsOf(wishes []wish) []string {
	aors := make([]string, len(wishes))
	for i, w := range wishes {
		aors[i] = w.aor
	}
	return aors
}

// keeps reports whether a user has an AOR, or may have it.
func (d *Directory) keeps(s *standing, aor string) bool {
	if d.isForeign(s.entry) {
		return true
	}
	if s.Owner != nobody {
		return slices.Contains(s.holding().AORs, aor)
	}
	return !s.Gone
}
