package shards

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/time/rate"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/model"
)

const (
	// DefaultRate is in users per second.
	DefaultRate = 2000
	moveBatch   = 200
	// A user that changes between being packed and released is packed again, so often.
	maxRounds   = 100
	maxFailures = 100
)

// Move selects users by Users, Range or Share, and says where they go.
type Move struct {
	Users []string
	// Range is a rule, such as a number range, that covers one of the user's identities.
	Range string
	// From, if set, is the only pool that users are taken from.
	From string
	// Share, above 0 and up to 1, is a part of From's users. It is chosen by a hash
	// of their names, so a second run goes on with the same ones.
	Share float64

	// To is empty to spread the users over the shards by weight.
	To string
	// Rate bounds the users moved in a second.
	Rate     int
	DryRun   bool
	Progress func(stage string, done, total int)
}

// MoveReport is the outcome of a move.
type MoveReport struct {
	Selected int `json:"selected"`
	Moved    int `json:"moved"`
	Failed   int `json:"failed"`
	// Failures describes the first hundred.
	Failures []string `json:"failures,omitempty"`
	// Left counts what a drained pool still has in the table: rules, and entries of no user.
	Left int64 `json:"left,omitempty"`
}

type lane struct{ from, to string }

type mover struct {
	*Directory
	Move
	report MoveReport
	keys   map[string][]byte
}

// Move takes users to another shard, with their credentials, profiles,
// registrations, sessions and open calls, while they go on being served.
func (d *Directory) Move(ctx context.Context, move Move) (MoveReport, error) {
	m := &mover{Directory: d, Move: move, keys: map[string][]byte{}}
	lanes, err := m.selectUsers(ctx)
	if err != nil || move.DryRun {
		return m.report, err
	}
	batch := min(moveBatch, move.Rate)
	limiter := rate.NewLimiter(rate.Limit(move.Rate), batch)
	for l, users := range lanes {
		for some := range slices.Chunk(users, batch) {
			if err = limiter.WaitN(ctx, len(some)); err == nil {
				err = m.carry(ctx, l, some)
			}
			if err != nil {
				return m.report, fmt.Errorf("the move stopped, with every user still served; run it again to go on: %w", err)
			}
			m.progress("moving", m.report.Moved+m.report.Failed, m.report.Selected)
		}
	}
	if m.report.Failed > 0 {
		err = fmt.Errorf("%d users were not moved", m.report.Failed)
	}
	return m.report, err
}

// Drain sets a pool's weight to zero, and moves all its users.
func (d *Directory) Drain(ctx context.Context, move Move) (MoveReport, error) {
	if _, err := d.shard(move.From); err != nil || d.locator == nil {
		return MoveReport{}, errors.Join(err, d.needLocator())
	}
	d.shards[slices.IndexFunc(d.shards, func(s Shard) bool { return s.Name == move.From })].Weight = 0
	if _, err := d.target("", move.To); err != nil {
		return MoveReport{}, err
	}
	if move.Share = 1; !move.DryRun {
		if _, err := d.locator.SetPool(ctx, locator.PoolChange{Name: move.From, Weight: new(uint32(0))}); err != nil {
			return MoveReport{}, err
		}
	}
	report, err := d.Move(ctx, move)
	if err != nil || move.DryRun {
		return report, err
	}
	pool, err := d.locator.Pool(ctx, move.From)
	report.Left = pool.Entries
	return report, err
}

func (d *Directory) needLocator() error {
	if d.locator == nil {
		return errNoLocator
	}
	return nil
}

func (d *Directory) target(user, named string) (Shard, error) {
	if named != "" {
		return d.shard(named)
	}
	return d.byWeight(user)
}

func (m *mover) progress(stage string, done, total int) {
	if m.Progress != nil {
		m.Progress(stage, done, total)
	}
}

func (m *mover) fail(user string, cause error) {
	if m.report.Failed++; len(m.report.Failures) < maxFailures {
		m.report.Failures = append(m.report.Failures, user+": "+cause.Error())
	}
}

// eachUser calls f with the table's user entries, a page at a time.
func (d *Directory) eachUser(ctx context.Context, pool string, f func([]locator.Entry) error) error {
	for q := (locator.ListQuery{Prefix: identity.User, Server: pool, Limit: model.MaxBatch}); ; {
		page, err := d.locator.ListMappings(ctx, q)
		if err == nil {
			err = f(page.Entries)
		}
		if q.After = page.Next; err != nil || page.Next == "" {
			return err
		}
	}
}

func (m *mover) selectUsers(ctx context.Context) (lanes map[lane][]string, err error) {
	ways := 0
	for _, given := range []bool{len(m.Users) > 0, m.Range != "", m.Share != 0} {
		if given {
			ways++
		}
	}
	covers := func(string) bool { return true }
	switch {
	case m.locator == nil:
		return nil, errNoLocator
	case ways != 1 || m.Share < 0 || m.Share > 1 || m.Share != 0 && m.From == "" || m.Rate < 1:
		return nil, raftstore.ErrInvalid.Errorf("give one of: users, a range, or a share (up to 100%%) of a pool; and a rate above zero")
	case m.From != "" && m.From == m.To:
		return nil, raftstore.ErrInvalid.Errorf("the users are on %s already", m.To)
	case m.Range != "":
		if covers, err = locator.Covering(m.Range); err != nil {
			return nil, err
		}
	}
	lanes = map[lane][]string{}
	take := func(entries []locator.Entry) error {
		for _, e := range entries {
			to, err := m.target(e.User, m.To)
			switch {
			case err != nil:
				return err
			case e.Server == "":
				return raftstore.ErrNotFound.Errorf("there is no subscriber %.100q in the locator's table", e.User)
			case e.Server == to.Name, m.From != "" && e.Server != m.From, m.Range != "" && !slices.ContainsFunc(e.Identities, covers),
				m.Share != 0 && fraction(e.User, m.From, m.To) > m.Share:
			default:
				l := lane{e.Server, to.Name}
				lanes[l], m.report.Selected = append(lanes[l], e.User), m.report.Selected+1
			}
		}
		m.progress("selecting", m.report.Selected, 0)
		return nil
	}
	if len(m.Users) == 0 {
		return lanes, m.eachUser(ctx, m.From, take)
	}
	var identities []string
	for _, user := range slices.Compact(slices.Sorted(slices.Values(m.Users))) {
		identities = append(identities, identity.User+user)
	}
	entries, err := m.locator.Entries(ctx, identities)
	if err != nil {
		return nil, err
	}
	return lanes, take(entries)
}

// carry moves users along one lane. It fails only if a cluster does.
func (m *mover) carry(ctx context.Context, l lane, users []string) error {
	from, fromErr := m.shard(l.from)
	to, toErr := m.shard(l.to)
	rounds, cause := map[string]int{}, errors.Join(fromErr, toErr)
	for cause == nil && len(users) > 0 {
		parcels, err := m.hand(ctx, from, to, users)
		if err != nil {
			return err
		}
		users = users[len(parcels):]
		arrived := map[string][]string{}
		for _, p := range parcels {
			switch err := api.ErrorOf(p.Error); {
			case errors.Is(err, raftstore.ErrRevision) && rounds[p.Name] < maxRounds:
				rounds[p.Name], users = rounds[p.Name]+1, append(slices.Clip(users), p.Name)
			case err != nil:
				m.fail(p.Name, err)
			case p.MovedTo == "":
				m.fail(p.Name, fmt.Errorf("it is not on %s, where the table has it; 'slf audit' explains", l.from))
			default:
				arrived[p.MovedTo] = append(arrived[p.MovedTo], p.Name)
			}
		}
		for pool, names := range arrived {
			if err := m.finish(ctx, pool, names); err != nil {
				return err
			} else if pool == l.to || m.To == "" {
				m.report.Moved += len(names)
			} else if err := m.carry(ctx, lane{pool, l.to}, names); err != nil { // an earlier move took them elsewhere
				return err
			}
		}
	}
	for _, user := range users {
		m.fail(user, cause)
	}
	return nil
}

// hand runs the first three steps for as many of the users as one consignment holds.
func (m *mover) hand(ctx context.Context, from, to Shard, users []string) (_ []model.Parcel, err error) {
	if m.keys[to.Name] == nil {
		if m.keys[to.Name], err = to.ParcelKey(ctx); err != nil {
			return nil, err
		}
	}
	consignment, err := from.Pack(ctx, users, m.keys[to.Name])
	if err != nil {
		return nil, err
	}
	parcels, err := to.Stage(ctx, consignment)
	if err != nil {
		return nil, err
	}
	isStaged := func(p model.Parcel) bool { return p.Stamp != "" && p.Error == nil }
	released, err := from.Release(ctx, slices.DeleteFunc(slices.Clone(parcels), func(p model.Parcel) bool { return !isStaged(p) }), to.Name, to.Hosts)
	if err != nil {
		return nil, err
	}
	var gone []string
	for _, p := range released {
		if errors.Is(api.ErrorOf(p.Error), raftstore.ErrNotFound) {
			gone = append(gone, p.Name)
		}
	}
	if len(gone) > 0 {
		err = to.Settle(ctx, gone, true)
	}
	return append(slices.DeleteFunc(parcels, isStaged), released...), err
}

// finish settles users on the shard that they have been released to, and then tells the table.
func (d *Directory) finish(ctx context.Context, pool string, users []string) error {
	shard, err := d.shard(pool)
	if err == nil {
		err = shard.Settle(ctx, users, false)
	}
	if err != nil {
		return err
	}
	mappings := make([]locator.Mapping, len(users))
	for i, user := range users {
		mappings[i] = locator.Mapping{Identity: identity.User + user, Server: pool}
	}
	return d.setMappings(ctx, mappings)
}
