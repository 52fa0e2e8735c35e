package shards

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Placed is the outcome of a change, and the shard that it went to.
type Placed struct {
	model.Outcome
	Shard string `json:"shard,omitempty"`
}

func failure(err error) *model.Failure {
	classified := raftstore.Classify(err)
	return &model.Failure{Code: string(classified.Class), Message: classified.Message}
}

// Provision applies changes, each on its own: first on the user's shard, and then
// in the table. A new user goes to the named shard, or else to one by weight.
func (d *Directory) Provision(ctx context.Context, changes []model.Change, named string, dryRun bool) ([]Placed, error) {
	if _, err := d.Shards(named); err != nil {
		return nil, err
	}
	placed := make([]Placed, len(changes))
	mapped, err := d.place(ctx, changes, named, placed)
	if err != nil {
		return nil, err
	}
	for _, shard := range d.shards {
		var some []model.Change
		var places []int
		for i, p := range placed {
			if p.Error == nil && p.Shard == shard.Name {
				some, places = append(some, changes[i]), append(places, i)
			}
		}
		outcomes, err := shard.Provision(ctx, some, dryRun)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", strings.TrimSpace("shard "+shard.Name), err)
		}
		for i, outcome := range outcomes {
			placed[places[i]].Outcome = outcome
		}
	}
	if d.locator == nil || dryRun {
		return placed, nil
	}
	if err := d.mapIdentities(ctx, placed, mapped); err != nil {
		return nil, fmt.Errorf("the shards have the change but the locator does not; run it again: %w", err)
	}
	return placed, nil
}

// place chooses each change's shard, and returns what the table has for its user.
func (d *Directory) place(ctx context.Context, changes []model.Change, named string, placed []Placed) (mapped []locator.Entry, err error) {
	if d.locator == nil {
		return nil, nil
	}
	var identities []string
	counts := make([]int, len(changes))
	for i, change := range changes {
		placed[i].Name = change.Name
		if change, err := change.Normalize(); err != nil {
			placed[i].Error = failure(raftstore.ErrInvalid.Errorf("%v", err))
		} else {
			identities, counts[i] = append(append(identities, identity.User+change.Name), change.AORs...), 1+len(change.AORs)
		}
	}
	entries, err := d.locator.Entries(ctx, identities)
	if err != nil {
		return nil, err
	}
	mapped = make([]locator.Entry, len(changes))
	for i, count := range counts {
		if count == 0 {
			continue
		}
		shard, err := d.choose(changes[i], named, entries[0], entries[1:count])
		if mapped[i], placed[i].Shard, entries = entries[0], shard.Name, entries[count:]; err != nil {
			placed[i].Error = failure(err)
		}
	}
	return mapped, nil
}

func (d *Directory) choose(change model.Change, named string, user locator.Entry, aors []locator.Entry) (Shard, error) {
	for _, aor := range aors {
		if aor.User != "" && aor.User != change.Name {
			return Shard{}, raftstore.ErrConflict.Errorf("%s belongs to the subscriber %s", aor.Identity, aor.User)
		}
	}
	switch {
	case user.Server != "" && named != "" && named != user.Server:
		return Shard{}, raftstore.ErrConflict.Errorf("%s is on %s; 'slf move' takes it to %s", change.Name, user.Server, named)
	case user.Server != "":
		return d.shard(user.Server)
	case change.Intent == model.Update:
		return Shard{}, raftstore.ErrNotFound.Errorf("there is no subscriber %.100q in the locator's table", change.Name)
	case named != "":
		return d.shard(named)
	default:
		return d.byWeight(change.Name)
	}
}

// strays returns what the table has for a user beside its AORs. An IMSI is no
// shard's business, and stays.
func strays(user locator.Entry, aors []string) []string {
	return slices.DeleteFunc(slices.Clone(user.Identities), func(id string) bool { return slices.Contains(aors, id) || strings.HasPrefix(id, identity.IMSI) })
}

func (d *Directory) mapIdentities(ctx context.Context, placed []Placed, mapped []locator.Entry) error {
	var mappings []locator.Mapping
	var dropped []string
	for i, p := range placed {
		if p.Error != nil {
			continue
		}
		for _, aor := range p.AORs {
			if !slices.Contains(mapped[i].Identities, aor) {
				mappings = append(mappings, locator.Mapping{Identity: aor, Server: p.Shard, User: p.Name})
			}
		}
		dropped = append(dropped, strays(mapped[i], p.AORs)...)
	}
	if err := d.setMappings(ctx, mappings); err != nil {
		return err
	}
	for _, id := range dropped {
		if _, err := d.locator.DeleteMapping(ctx, id, nil); err != nil {
			return err
		}
	}
	return nil
}

func (d *Directory) setMappings(ctx context.Context, mappings []locator.Mapping) error {
	const atOnce = 500 // of the longest mappings, one write holds this many
	for some := range slices.Chunk(mappings, atOnce) {
		result, err := d.locator.SetMappings(ctx, some, locator.BatchOptions{})
		if err != nil {
			return err
		} else if len(result.Refused) > 0 {
			return &result.Refused[0].Failure
		}
	}
	return nil
}
