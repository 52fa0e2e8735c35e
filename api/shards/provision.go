package shards

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Placed is the outcome of a change, and the shard that it went to.
type Placed struct {
	model.Outcome
	Shard string `json:"shard,omitempty"`
}

// A user that keeps moving away from a change is followed so often.
const maxChases = 8

// errand is one change on its way.
type errand struct {
	change model.Change
	*Placed
	*standing
	shard int
}

func (e *errand) refuse(err error) {
	classified := raftstore.Classify(err)
	e.Outcome = model.Outcome{Name: e.change.Name, Error: &model.Failure{Code: string(classified.Class), Message: classified.Message}}
}

func (e *errand) isRefused() bool { return e.Error != nil }

// standingsOf gives the last of a user's, if a batch changes it more than once.
func standingsOf(errands []*errand) []*standing {
	last := map[string]*standing{}
	for _, e := range errands {
		last[e.name] = e.standing
	}
	return slices.SortedFunc(maps.Values(last), byName)
}

// Provision applies changes, each on its own: first on the user's shard, and then
// in the table. A new user goes to the named shard, or else to one by weight. Every
// shard must be up for that, to say that it has no such user. A dry run changes no
// subscriber and no entry, but may end a move that was left half done.
func (d *Directory) Provision(ctx context.Context, changes []model.Change, named string, dryRun bool) ([]Placed, error) {
	if _, err := d.Shards(named); err != nil {
		return nil, err
	}
	placed, errands := make([]Placed, len(changes)), []*errand(nil)
	for i, change := range changes {
		normal, err := change.Normalize()
		e := &errand{change: normal, Placed: &placed[i], shard: nobody}
		if err != nil {
			e.refuse(raftstore.ErrInvalid.Errorf("%v", err))
		} else {
			errands = append(errands, e)
		}
	}
	if d.table == nil {
		return placed, d.send(ctx, 0, errands, dryRun)
	}
	if err := d.deliver(ctx, errands, named, dryRun); err != nil {
		return nil, err
	}
	if dryRun {
		return placed, nil
	}
	if err := d.record(ctx, slices.DeleteFunc(errands, (*errand).isRefused)); err != nil {
		return nil, fmt.Errorf("the shards have the change but the locator does not; run it again: %w", err)
	}
	return placed, nil
}

// deliver follows the users that move away between being found and being changed.
func (d *Directory) deliver(ctx context.Context, errands []*errand, named string, dryRun bool) error {
	for chase := 0; chase < maxChases && len(errands) > 0; chase++ {
		byShard, err := d.place(ctx, errands, named)
		if err != nil {
			return err
		}
		errands = nil
		for shard, some := range byShard {
			if err := d.send(chasing(ctx, chase), shard, some, dryRun); err != nil {
				return err
			}
			errands = append(errands, slices.DeleteFunc(some, func(e *errand) bool { return !mayHaveMoved(api.ErrorOf(e.Error)) })...)
		}
	}
	return nil
}

func mayHaveMoved(err error) bool {
	return errors.Is(err, raftstore.ErrConflict) || errors.Is(err, raftstore.ErrNotFound)
}

// chasing keeps a further try from being given the refusal of the one before.
func chasing(ctx context.Context, chase int) context.Context {
	if key := raftstore.RetryKey(ctx); key != "" && chase > 0 {
		return raftstore.WithRetryKey(ctx, fmt.Sprint(key, "/", chase))
	}
	return ctx
}

// place chooses each errand's shard. It leaves out those that it refuses, and those
// that a shard has refused and would again.
func (d *Directory) place(ctx context.Context, errands []*errand, named string) (map[int][]*errand, error) {
	names := make([]string, len(errands))
	for i, e := range errands {
		names[i] = e.change.Name
	}
	standings, err := d.locate(ctx, names, nil)
	if err == nil {
		err = d.mendShards(ctx, standings)
	}
	if err != nil {
		return nil, err
	}
	var placed []*errand
	for i, e := range errands {
		if e.standing != nil && e.versionAt(e.shard) == standings[i].versionAt(e.shard) {
			continue
		}
		e.standing, e.Error = standings[i], nil
		shard, err := d.choose(e.change, named, e.standing)
		if err != nil {
			e.refuse(err)
			continue
		}
		e.shard, e.Shard = d.indexOf(shard.Name), shard.Name
		placed = append(placed, e)
	}
	if err := d.checkAORs(ctx, placed); err != nil {
		return nil, err
	}
	byShard := map[int][]*errand{}
	for _, e := range slices.DeleteFunc(placed, (*errand).isRefused) {
		byShard[e.shard] = append(byShard[e.shard], e)
	}
	return byShard, nil
}

func (d *Directory) choose(change model.Change, named string, s *standing) (Shard, error) {
	switch {
	case s.Owner != nobody && named != "" && named != d.shards[s.Owner].Name:
		return Shard{}, raftstore.ErrConflict.Errorf("%s is on %s; 'slf move' takes it to %s", s.name, d.shards[s.Owner].Name, named)
	case s.Owner != nobody:
		return d.shards[s.Owner], nil
	case !s.Gone, d.isForeign(s.entry), change.Intent == model.Update:
		return Shard{}, d.whyNoOwner(s)
	case named != "":
		return d.shard(named)
	case s.entry.Server != "": // it was mapped ahead of being added
		return d.shard(s.entry.Server)
	default:
		return d.byWeight(change.Name)
	}
}

func (d *Directory) send(ctx context.Context, shard int, errands []*errand, dryRun bool) error {
	changes := make([]model.Change, len(errands))
	for i, e := range errands {
		changes[i] = e.change
	}
	outcomes, err := d.shards[shard].Provision(ctx, changes, dryRun)
	if errors.Is(err, raftstore.ErrInvalid) && strings.Contains(err.Error(), "unknown field") {
		err = raftstore.ErrRefused.Errorf(
			"a subscriber has a realm of its own, filter sets or a SIM: upgrade the node at %s, and the rest of its cluster",
			d.shards[shard].Client)
	}
	for i, outcome := range outcomes {
		errands[i].Outcome = outcome
	}
	return d.shards[shard].explain(err)
}

// record maps what the shards have taken. It asks them all about a new user once more,
// since someone else may have added it to another at the same time.
func (d *Directory) record(ctx context.Context, errands []*errand) error {
	var created []*errand
	var names []string
	for _, e := range errands {
		if e.Owner == nobody {
			created, names = append(created, e), append(names, e.name)
		} else if e.Effect != model.Created { // that is a retry's first result, which may be out of date
			e.holding().AORs = e.AORs
		}
	}
	standings, err := d.survey(ctx, names)
	if err != nil {
		return err
	}
	for i, e := range created {
		e.standing = standings[i]
		if e.Effect != model.Created || e.Owner != nobody || !e.witnesses[e.shard].Owns() {
			continue
		}
		if _, err := d.shards[e.shard].DeleteSubscriber(unkeyed(ctx), e.name); err != nil {
			return err
		}
		e.refuse(raftstore.ErrConflict.Errorf("%s was added to another shard at the same time; try again", e.name))
	}
	return d.mend(ctx, standingsOf(errands))
}
