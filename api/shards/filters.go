package shards

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/model"
)

// FilterSets lists a name once for each XML that the shards have under it.
func (d *Directory) FilterSets(ctx context.Context) ([]model.FilterSet, error) {
	all := []model.FilterSet{}
	for _, shard := range d.shards {
		sets, err := shard.FilterSets(ctx)
		if err != nil && !hasNoRoute(err) {
			return nil, shard.explain(err)
		}
		for _, set := range sets {
			i := slices.IndexFunc(all, func(other model.FilterSet) bool { return other.Name == set.Name && other.XML == set.XML })
			if i < 0 {
				i, all = len(all), append(all, set)
			}
			if shard.Name != "" {
				all[i].Shards = append(all[i].Shards, shard.Name)
			}
		}
	}
	slices.SortStableFunc(all, func(a, b model.FilterSet) int { return cmp.Compare(a.Name, b.Name) })
	return all, nil
}

// SetFilterSet creates or replaces one on every shard that it can reach.
func (d *Directory) SetFilterSet(ctx context.Context, name string, change api.FilterSetChange) (api.FilterSetOutcome, error) {
	outcome := api.FilterSetOutcome{Name: name, Effect: model.Unchanged}
	set, err := model.FilterSet{Name: name, XML: change.XML}.Normalize()
	if err != nil {
		return outcome, raftstore.ErrInvalid.Errorf("%v", err)
	}
	change.XML = set.XML
	var failures []error
	for _, shard := range d.shards {
		there, err := shard.SetFilterSet(ctx, name, change)
		switch {
		case hasNoRoute(err):
			failures = append(failures, shard.explain(raftstore.ErrRefused.Errorf("filter sets need a newer slf at %s", shard.Client)))
		case err != nil:
			failures = append(failures, shard.explain(err))
		case there.Effect != model.Unchanged && outcome.Effect != model.Updated:
			outcome.Effect = there.Effect
		}
	}
	if len(failures) > 0 && len(failures) < len(d.shards) {
		return outcome, fmt.Errorf("only some shards have the set; run it again: %w", errors.Join(failures...))
	}
	return outcome, errors.Join(failures...)
}

// DeleteFilterSet deletes one from every shard. If one refuses, those before it get the set back.
func (d *Directory) DeleteFilterSet(ctx context.Context, name string) error {
	sets, err := d.FilterSets(ctx)
	if err != nil {
		return err
	}
	deleted := map[string]string{}
	for _, shard := range d.shards {
		i := slices.IndexFunc(sets, func(set model.FilterSet) bool {
			return set.Name == name && (shard.Name == "" || slices.Contains(set.Shards, shard.Name))
		})
		if i < 0 {
			continue
		}
		if err := shard.DeleteFilterSet(ctx, name); err != nil {
			return errors.Join(shard.explain(err), d.putBack(ctx, name, deleted))
		}
		deleted[shard.Name] = sets[i].XML
	}
	if len(deleted) == 0 {
		return raftstore.ErrNotFound.Errorf("there is no filter set %.80q", name)
	}
	return nil
}

func (d *Directory) putBack(ctx context.Context, name string, xmlByShard map[string]string) (err error) {
	for _, shard := range d.shards {
		if xml := xmlByShard[shard.Name]; xml != "" {
			_, failure := shard.SetFilterSet(unkeyed(ctx), name, api.FilterSetChange{XML: xml})
			err = errors.Join(err, shard.explain(failure))
		}
	}
	return err
}
