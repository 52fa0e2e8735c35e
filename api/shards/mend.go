package shards

import (
	"context"
	"slices"
	"time"

	"github.com/diameter-slf/slf/api/shards/internal/ownership"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

// A user that still needs work after so many rounds is being changed by someone else.
const maxMendRounds = 8

// unkeyed is for the calls that an operation makes of its own accord. They depend on what
// it has found, so a caller's retry must not be given their earlier results.
func unkeyed(ctx context.Context) context.Context { return raftstore.WithRetryKey(ctx, "") }

// steps returns those that may be taken now. Half-way through a restore, the shards
// seem to contradict each other, so nothing is then deleted.
func (s *standing) steps() []ownership.Step {
	if s.held && len(s.Steps) > 0 && s.Steps[0].Action != model.Confirm {
		return nil
	}
	return s.Steps
}

// take carries out each user's steps in order, until one does not apply.
func (d *Directory) take(ctx context.Context, plans map[*standing][]ownership.Step) error {
	for len(plans) > 0 {
		users, rulings := map[int][]*standing{}, map[int][]model.Ruling{}
		for s, steps := range plans {
			next := steps[0]
			users[next.Shard] = append(users[next.Shard], s)
			rulings[next.Shard] = append(rulings[next.Shard], next.Ruling)
		}
		remaining := map[*standing][]ownership.Step{}
		for shard, some := range rulings {
			applied, err := d.shards[shard].rule(unkeyed(ctx), some)
			if err != nil {
				return err
			}
			for i, s := range users[shard] {
				if applied[i] && len(plans[s]) > 1 {
					remaining[s] = plans[s][1:]
				}
			}
		}
		plans = remaining
	}
	return nil
}

// mendShards takes the steps that the verdicts call for, and updates the standings.
func (d *Directory) mendShards(ctx context.Context, standings []*standing) error {
	for range maxMendRounds {
		plans := map[*standing][]ownership.Step{}
		standings = slices.DeleteFunc(slices.Clone(standings), func(s *standing) bool { return len(s.steps()) == 0 })
		if len(standings) == 0 {
			break
		}
		for _, s := range standings {
			plans[s] = s.steps()
		}
		if err := d.take(ctx, plans); err != nil {
			return err
		}
		after, err := d.survey(ctx, namesOf(standings))
		if err != nil {
			return err
		}
		for i, s := range standings {
			*s = *after[i]
		}
	}
	return nil
}

// mend makes the shards agree, and the table follow them. It updates the standings.
func (d *Directory) mend(ctx context.Context, standings []*standing) error {
	for range maxMendRounds {
		if err := d.mendShards(ctx, standings); err != nil {
			return err
		}
		written, err := d.mendTable(ctx, standings)
		if err != nil {
			return err
		}
		if len(written) == 0 {
			return d.closeMoves(ctx, standings)
		}
		// A user that has moved on meanwhile must not be left with the entry just written.
		if err := d.refresh(ctx, written); err != nil {
			return err
		}
	}
	return nil
}

func (d *Directory) refresh(ctx context.Context, standings []*standing) error {
	likely := map[string]int{}
	for _, s := range standings {
		likely[s.name] = s.Owner
	}
	after, err := d.locate(ctx, namesOf(standings), likely)
	if err != nil {
		return err
	}
	for i, s := range standings {
		if fresh := after[i]; fresh.Owner != nobody && fresh.Owner == s.Owner { // what the other shards said still holds
			s.entry, s.witnesses[s.Owner] = fresh.entry, fresh.witnesses[s.Owner]
		} else {
			*s = *fresh
		}
	}
	return nil
}

// closeMoves tells the shards that nothing is left to do for these users.
func (d *Directory) closeMoves(ctx context.Context, standings []*standing) error {
	plans := map[*standing][]ownership.Step{}
	for _, s := range standings {
		if s.Owner == nobody && !s.Gone || len(s.Problems)+len(s.Steps) > 0 {
			continue
		}
		for shard, w := range s.witnesses {
			if w.OpenSince != 0 {
				ruling := model.Ruling{Name: s.name, Version: w.Version, Action: model.Close}
				plans[s] = append(plans[s], ownership.Step{Shard: shard, Ruling: ruling})
			}
		}
	}
	return d.take(ctx, plans)
}

// FinishMoves ends the moves that began at least so long ago and were left half done, by
// whatever mover or release. It returns how many users it looked at.
func (d *Directory) FinishMoves(ctx context.Context, age time.Duration) (users int, err error) {
	if d.table == nil {
		return 0, errNoLocator
	}
	begunBy := model.At(time.Now().Add(-age))
	isRecent := func(w ownership.Witness) bool { return w.OpenSince > begunBy }
	err = d.scan(ctx, sipapp.ClaimPageQuery{OnlyOpen: true}, func(open []*standing) error {
		open = slices.DeleteFunc(open, func(s *standing) bool { return s.held || slices.ContainsFunc(s.witnesses, isRecent) })
		standings, err := d.survey(ctx, namesOf(open))
		if err != nil {
			return err
		}
		users += len(standings)
		return d.mend(ctx, standings)
	})
	return users, err
}
