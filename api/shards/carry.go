package shards

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/model"
)

type lane struct{ from, to int }

// carry moves one batch. It fails only if a cluster does.
func (m *mover) carry(ctx context.Context, names []string) error {
	standings, err := m.locate(ctx, names, nil)
	if err != nil {
		return err
	}
	refused := map[string]error{}
	for try := 1; len(standings) > 0; try++ {
		if err := m.mend(ctx, standings); err != nil {
			return err
		}
		lanes := m.lanesOf(standings, refused, try > maxTries)
		var again []string
		for l, users := range lanes {
			refusals, err := m.handOver(ctx, l, users)
			if err != nil {
				return err
			}
			maps.Copy(refused, refusals)
			again = slices.AppendSeq(again, maps.Keys(refusals))
		}
		// A refusal may be for the remains of another move, on any shard.
		standings, err = m.survey(ctx, again)
		if err != nil {
			return err
		}
	}
	return nil
}

// lanesOf sorts users by their way, and accounts for those that go no further.
func (m *mover) lanesOf(standings []*standing, refused map[string]error, givingUp bool) map[lane][]string {
	lanes := map[lane][]string{}
	for _, s := range standings {
		target, err := m.targetOf(s.name)
		switch {
		case s.Gone: // it has been deleted meanwhile
		case s.Owner == nobody:
			m.fail(s.name, m.whyNoOwner(s))
		case m.hasArrived(s):
			m.report.Moved++
		case m.From != "" && m.shards[s.Owner].Name != m.From: // another move has taken it
		case m.isForeign(s.entry):
			m.fail(s.name, fmt.Errorf("the table has it on %s, which is no slf shard", s.entry.Server))
		case err != nil || givingUp:
			m.fail(s.name, cmp.Or(err, refused[s.name]))
		default:
			l := lane{s.Owner, target}
			lanes[l] = append(lanes[l], s.name)
		}
	}
	return lanes
}

// handOver takes users along one lane, and returns why it could not take some.
func (m *mover) handOver(ctx context.Context, l lane, users []string) (refusals map[string]error, err error) {
	refusals = map[string]error{}
	rounds := map[string]int{}
	for len(users) > 0 {
		parcels, err := m.hand(ctx, l, users)
		if err != nil {
			return nil, err
		}
		users = slices.Clip(users[len(parcels):])
		var released []string
		for _, p := range parcels {
			switch err := api.ErrorOf(p.Error); {
			case errors.Is(err, raftstore.ErrRevision) && rounds[p.Name] < maxRounds:
				rounds[p.Name]++
				users = append(users, p.Name)
			case err != nil:
				refusals[p.Name] = err
			case p.Stamp == "":
				refusals[p.Name] = fmt.Errorf("it has left %s", m.shards[l.from].Name)
			default:
				released = append(released, p.Name)
			}
		}
		if err := m.receive(ctx, l.to, released, refusals); err != nil {
			return nil, err
		}
	}
	return refusals, nil
}

// hand runs the first three steps for as many of the users as one consignment holds.
func (m *mover) hand(ctx context.Context, l lane, users []string) (_ []model.Parcel, err error) {
	from, to := m.shards[l.from], m.shards[l.to]
	key, err := to.ParcelKey(ctx) // it changes with a restore
	if err != nil {
		return nil, to.explain(err)
	}
	consignment, err := from.Pack(ctx, users, key)
	if err != nil {
		return nil, from.explain(err)
	}
	parcels, err := to.Stage(ctx, consignment)
	if err != nil {
		return nil, to.explain(err)
	}
	var staged, others []model.Parcel
	for _, p := range parcels {
		if p.Stamp != "" && p.Error == nil {
			staged = append(staged, p)
		} else {
			others = append(others, p)
		}
	}
	released, err := from.Release(ctx, staged, to.Name, to.Hosts)
	return append(others, released...), from.explain(err)
}

// receive confirms the copies of released users, and then tells the table. It adds those
// that turn out to be elsewhere to refusals.
func (m *mover) receive(ctx context.Context, shard int, users []string, refusals map[string]error) error {
	if len(users) == 0 {
		return nil
	}
	// If the shard objects to one, each is judged below.
	if err := m.shards[shard].Settle(ctx, users, false); err != nil && !errors.Is(err, raftstore.ErrConflict) {
		return m.shards[shard].explain(err)
	}
	likely := map[string]int{}
	for _, user := range users {
		likely[user] = shard
	}
	standings, err := m.locate(ctx, users, likely)
	if err == nil {
		err = m.mend(ctx, standings)
	}
	if err != nil {
		return err
	}
	for _, s := range standings {
		if s.Owner == shard {
			m.report.Moved++
		} else {
			refusals[s.name] = errors.New("another move has taken it")
		}
	}
	return nil
}
