package shards

import (
	"cmp"
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/diameter-slf/slf/api/shards/internal/ownership"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/model"
)

const (
	nobody = ownership.Nobody
	// A user whose claims differ in so many readings in a row is given up on.
	maxReadings = 20
)

// standing is where one user stands, on the shards and in the table.
type standing struct {
	name  string
	entry locator.Entry
	// witnesses has a place for each shard of the directory.
	witnesses []ownership.Witness
	// held means that some shard may be in the middle of a restore.
	held bool
	ownership.Verdict
}

func (s *standing) holding() *model.Holding { return s.witnesses[s.Owner].Holding }

func (s *standing) versionAt(shard int) string { return s.witnesses[shard].Version }

// isPlain reports whether the claims decide even if they were read at different moments.
// A shard that has had a user keeps a record of it, so no move can hide a user from all.
func (s *standing) isPlain() bool {
	holdings, records := 0, 0
	for _, w := range s.witnesses {
		if w.Holding != nil {
			holdings++
		}
		if w.Version != "" {
			records++
		}
	}
	return records == 0 || holdings == 1 && slices.ContainsFunc(s.witnesses, ownership.Witness.Owns)
}

func (s *standing) hasClaims(others []ownership.Witness) bool {
	return slices.EqualFunc(s.witnesses, others, func(a, b ownership.Witness) bool { return a.Version == b.Version })
}

func (d *Directory) whyNoOwner(s *standing) error {
	switch {
	case !s.Gone:
		problem := s.Problems[len(s.Problems)-1]
		return raftstore.ErrConflict.Errorf("%s on %s: %s", s.name, d.shards[problem.Shard].Name, problem.Text)
	case d.isForeign(s.entry):
		return raftstore.ErrNotFound.Errorf("the table has %.100q on %s, which is not a pool with a shard's API address", s.name, s.entry.Server)
	default:
		return raftstore.ErrNotFound.Errorf("there is no subscriber %.100q on any shard", s.name)
	}
}

// isForeign reports whether an entry is on a pool that is no shard, such as another maker's HSS.
func (d *Directory) isForeign(entry locator.Entry) bool {
	return entry.Server != "" && d.indexOf(entry.Server) == nobody
}

func (d *Directory) newStandings(ctx context.Context, names []string) ([]*standing, error) {
	standings, identities := make([]*standing, len(names)), make([]string, len(names))
	for i, name := range names {
		standings[i] = &standing{name: name, witnesses: make([]ownership.Witness, len(d.shards))}
		identities[i] = identity.User + name
	}
	if d.table == nil {
		return standings, nil
	}
	entries, err := d.table.Entries(ctx, identities)
	for i, entry := range entries {
		standings[i].entry = entry
	}
	return standings, err
}

func byName(a, b *standing) int { return cmp.Compare(a.name, b.name) }

func namesOf(standings []*standing) []string {
	names := make([]string, len(standings))
	for i, s := range standings {
		names[i] = s.name
	}
	return names
}

// hear asks each shard about its own list of users.
func (d *Directory) hear(ctx context.Context, byShard map[int][]*standing, provisioned bool) error {
	testimonies := make([]testimony, len(d.shards))
	group, ctx := errgroup.WithContext(ctx)
	for shard, standings := range byShard {
		group.Go(func() (err error) {
			testimonies[shard], err = d.shards[shard].claimsOn(ctx, namesOf(standings), provisioned)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	for shard, told := range testimonies {
		for i, claim := range told.Items {
			d.note(byShard[shard][i], shard, told, claim)
		}
	}
	return nil
}

// note takes shards in order. Of two pools that lead to one cluster, only one testifies.
func (d *Directory) note(s *standing, shard int, told testimony, claim model.Claim) {
	pool := d.shards[shard].Pool
	witness := ownership.Witness{
		Claim: claim, Cluster: told.Cluster, Pool: pool.Name, Hosts: pool.Hosts, API: pool.API,
		Mapped: s.entry.Server == pool.Name, Old: told.old,
	}
	twin := slices.IndexFunc(s.witnesses, func(w ownership.Witness) bool { return w.Cluster == told.Cluster })
	if twin != nobody && !witness.Mapped {
		return
	}
	if twin != nobody {
		s.witnesses[twin] = ownership.Witness{}
	}
	s.witnesses[shard], s.held = witness, s.held || told.Held
}

func (s *standing) judge() { s.Verdict = ownership.Judge(s.witnesses, s.entry.Server != "") }

// survey asks every shard. It changes nothing.
func (d *Directory) survey(ctx context.Context, names []string) ([]*standing, error) {
	standings, err := d.newStandings(ctx, names)
	if err != nil {
		return nil, err
	}
	return standings, d.askAll(ctx, standings, false)
}

// askAll replaces the claims and verdicts. It reads until two readings agree, which
// makes them the state of one moment.
func (d *Directory) askAll(ctx context.Context, standings []*standing, provisioned bool) error {
	for readings := 0; len(standings) > 0; readings++ {
		if readings == maxReadings {
			return raftstore.ErrUnavailable.Errorf("%s keeps moving", standings[0].name)
		}
		before, everywhere := make([][]ownership.Witness, len(standings)), map[int][]*standing{}
		for i, s := range standings {
			before[i] = s.witnesses
			s.witnesses, s.held = make([]ownership.Witness, len(d.shards)), false
		}
		for shard := range d.shards {
			everywhere[shard] = standings
		}
		if err := d.hear(ctx, everywhere, provisioned); err != nil {
			return err
		}
		var unsure []*standing
		for i, s := range standings {
			if s.isPlain() || readings > 0 && s.hasClaims(before[i]) {
				s.judge()
			} else {
				unsure = append(unsure, s)
			}
		}
		standings = unsure
	}
	return nil
}

// locate is survey, but asks no other shard about a user that the likely one owns. That
// is the one in likely, or else the table's.
func (d *Directory) locate(ctx context.Context, names []string, likely map[string]int) ([]*standing, error) {
	standings, err := d.newStandings(ctx, names)
	if err != nil {
		return nil, err
	}
	byShard := map[int][]*standing{}
	for _, s := range standings {
		shard, hinted := likely[s.name]
		if !hinted {
			shard = d.indexOf(s.entry.Server)
		}
		if shard != nobody {
			byShard[shard] = append(byShard[shard], s)
		}
	}
	if err := d.hear(ctx, byShard, false); err != nil {
		return nil, err
	}
	var elsewhere []*standing
	for _, s := range standings {
		s.Owner = slices.IndexFunc(s.witnesses, ownership.Witness.Owns)
		if s.Owner == nobody {
			elsewhere = append(elsewhere, s)
		}
	}
	return standings, d.askAll(ctx, elsewhere, false)
}
