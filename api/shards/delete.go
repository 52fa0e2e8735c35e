package shards

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/diameter-slf/slf/api/shards/internal/ownership"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/model"
)

// A delete waits so long for the shards that are unlikely to have the user.
const bystanderPatience = 2 * time.Second

// Delete removes a subscriber from every shard that has it or a copy of it, and then
// from the table. It returns the shard that had it.
func (d *Directory) Delete(ctx context.Context, name string) (Shard, []model.Notice, error) {
	if d.table == nil {
		notices, err := d.shards[0].DeleteSubscriber(ctx, name)
		return d.shards[0], notices, err
	}
	impatient, cancel := context.WithTimeout(ctx, bystanderPatience)
	standings, err := d.survey(impatient, []string{name})
	cancel()
	if errors.Is(err, raftstore.ErrUnavailable) {
		return d.deleteAtOwner(ctx, name)
	}
	if err != nil {
		return Shard{}, nil, err
	}
	return d.deleteEverywhere(ctx, standings[0])
}

// deleteAtOwner does without a shard that is down. A copy there is not served, and goes later.
func (d *Directory) deleteAtOwner(ctx context.Context, name string) (Shard, []model.Notice, error) {
	standings, err := d.locate(ctx, []string{name}, nil)
	if err != nil {
		return Shard{}, nil, err
	}
	s := standings[0]
	if s.Owner == nobody || d.shards[s.Owner].Name != s.entry.Server { // every shard has answered after all
		return d.deleteEverywhere(ctx, s)
	}
	shard := d.shards[s.Owner]
	notices, err := shard.DeleteSubscriber(ctx, name)
	if err != nil {
		return shard, nil, shard.explain(err)
	}
	return shard, notices, d.unmap(unkeyed(ctx), s.entry)
}

func (d *Directory) deleteEverywhere(ctx context.Context, s *standing) (Shard, []model.Notice, error) {
	del := &deletion{Directory: d, standing: s, found: s.entry.Server != "" && !d.isForeign(s.entry), done: map[int]bool{}}
	if s.Gone {
		del.recall(ctx)
	}
	for chase := range maxChases {
		if err := d.mendShards(ctx, []*standing{s}); err != nil {
			return del.shard, del.notices, err
		}
		tried, err := del.strike(chasing(ctx, chase))
		if err != nil {
			return del.shard, del.notices, err
		}
		if !tried {
			return del.shard, del.notices, del.conclude(ctx)
		}
		after, err := d.survey(ctx, []string{s.name})
		if err != nil {
			return del.shard, del.notices, err
		}
		*s = *after[0]
	}
	return del.shard, del.notices, raftstore.ErrUnavailable.Errorf("%s keeps moving, and may not have been deleted", s.name)
}

type deletion struct {
	*Directory
	*standing
	found bool
	// done are the shards that have said that they deleted it. A user there is a new one.
	done    map[int]bool
	shard   Shard
	notices []model.Notice
}

// recall gets the result of the first try, if this is a retry.
func (del *deletion) recall(ctx context.Context) {
	for shard, w := range del.witnesses {
		if w.Deleted != nil && raftstore.RetryKey(ctx) != "" {
			_ = del.at(ctx, shard) // any other shard says that it has no such user
		}
	}
}

func (del *deletion) at(ctx context.Context, shard int) error {
	notices, err := del.shards[shard].DeleteSubscriber(ctx, del.name)
	if err == nil && len(del.done) == 0 {
		del.shard, del.notices = del.shards[shard], notices
	}
	if err == nil {
		del.done[shard], del.found = true, true
	}
	return err
}

// strike deletes what the shards have, and reports whether there was anything.
func (del *deletion) strike(ctx context.Context) (tried bool, err error) {
	var discards []ownership.Step
	for shard, w := range del.witnesses {
		switch {
		case w.Owns() && !del.done[shard]:
			tried = true
			if err := del.at(ctx, shard); err != nil && !mayHaveMoved(err) {
				return true, del.shards[shard].explain(err)
			}
		case w.HasCopy():
			discards = append(discards, ownership.Step{Shard: shard, Ruling: model.Ruling{Name: w.Name, Version: w.Version, Action: model.Discard}})
		}
	}
	// While a shard has the user, a copy may be about to become it.
	if len(discards) == 0 || slices.ContainsFunc(del.witnesses, ownership.Witness.Owns) {
		return tried, nil
	}
	del.found = true
	return true, del.take(ctx, map[*standing][]ownership.Step{del.standing: discards})
}

func (del *deletion) conclude(ctx context.Context) error {
	if del.Owner == nobody && (!del.Gone || !del.found) {
		return del.whyNoOwner(del.standing)
	}
	del.held = false // this is no guess from a restore that is half done
	return del.mend(ctx, []*standing{del.standing})
}
