package shards

import (
	"context"
	"slices"

	"github.com/diameter-slf/slf/api/shards/internal/ownership"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

// sources returns the directory of the shards that users may be taken from.
func (m *mover) sources() *Directory {
	return among(slices.DeleteFunc(slices.Clone(m.shards), func(s Shard) bool {
		return s.Name == m.To || m.From != "" && s.Name != m.From
	})...)
}

// isChosen judges a user that is, or was, on that pool.
func (m *mover) isChosen(s *standing, pool string) bool {
	target, err := m.targetOf(s.name)
	switch {
	case err != nil, pool == m.shards[target].Name, m.From != "" && pool != m.From:
		return false
	case m.Share != 0:
		return fraction(s.name, m.Seed) <= m.Share
	case m.Range != "":
		return slices.ContainsFunc(s.holding().AORs, m.covers) || slices.ContainsFunc(s.entry.Identities, m.covers)
	default:
		return true
	}
}

// eachSelected calls f with the users that are to move, some at a time. The shards say who
// is on them. The table only adds the identities that a range may cover, such as an IMSI.
func (m *mover) eachSelected(ctx context.Context, f func(names []string) error) error {
	if len(m.Users) > 0 {
		return m.eachNamed(ctx, func(standings []*standing) error { return f(m.chosen(m.Directory, standings)) })
	}
	sources := m.sources()
	return sources.scan(ctx, sipapp.ClaimPageQuery{}, func(standings []*standing) error {
		for _, s := range standings {
			s.Owner = slices.IndexFunc(s.witnesses, ownership.Witness.Owns)
		}
		if m.Range != "" {
			mapped, err := m.newStandings(ctx, namesOf(standings))
			if err != nil {
				return err
			}
			for i, s := range standings {
				s.entry = mapped[i].entry
			}
		}
		return f(m.chosen(sources, standings))
	})
}

func (m *mover) chosen(in *Directory, standings []*standing) (names []string) {
	for _, s := range standings {
		if s.Owner != nobody && m.isChosen(s, in.shards[s.Owner].Name) {
			names = append(names, s.name)
		}
	}
	return names
}

func (m *mover) eachNamed(ctx context.Context, f func([]*standing) error) error {
	for some := range slices.Chunk(m.Users, model.MaxBatch) {
		standings, err := m.locate(ctx, some, nil)
		if err != nil {
			return err
		}
		if err := f(standings); err != nil {
			return err
		}
	}
	return nil
}

// finishEarlier ends the moves that an earlier run left half done, and counts them as its own.
func (m *mover) finishEarlier(ctx context.Context) error {
	finish := func(standings []*standing) error {
		arrived := 0
		for _, s := range standings {
			if s.Owner != nobody && m.gapOf(s).misplaced && m.hasArrived(s) && m.isChosen(s, s.entry.Server) {
				arrived++
			}
		}
		m.report.Selected += arrived
		if m.DryRun {
			return nil
		}
		err := m.mend(ctx, standings)
		if err == nil {
			m.report.Moved += arrived
		}
		return err
	}
	if len(m.Users) > 0 {
		return m.eachNamed(ctx, func(standings []*standing) error {
			for _, s := range standings {
				if s.Owner == nobody && (!m.Resumed || !s.Gone) {
					return m.whyNoOwner(s)
				}
			}
			return finish(standings)
		})
	}
	for _, shard := range m.shards {
		takesPart := m.From == "" || shard.Name == m.From || shard.Name == m.To || m.To == "" && shard.Weight > 0
		if !takesPart {
			continue
		}
		if err := m.eachUnfinished(ctx, shard, finish); err != nil {
			return err
		}
	}
	return nil
}

func (m *mover) hasArrived(s *standing) bool {
	pool := m.shards[s.Owner].Name
	return pool == m.To || m.To == "" && pool != m.From
}

// eachUnfinished calls f with the users that may have an open move to a shard. One of the
// first release cannot list those, so all that it has are looked at.
func (m *mover) eachUnfinished(ctx context.Context, shard Shard, f func([]*standing) error) error {
	probe, err := shard.pageOfClaims(ctx, sipapp.ClaimPageQuery{OnlyOpen: true, PageQuery: sipapp.PageQuery{Limit: 1}})
	if err != nil {
		return err
	}
	return among(shard).scan(ctx, sipapp.ClaimPageQuery{OnlyOpen: !probe.old}, func(open []*standing) error {
		standings, err := m.survey(ctx, namesOf(open))
		if err != nil {
			return err
		}
		return f(standings)
	})
}
