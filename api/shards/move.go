package shards

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/raftstore"
)

const (
	// DefaultRate is in users per second.
	DefaultRate              = 2000
	moveBatch, batchesAtOnce = 200, 3
	// A user that changes between being packed and released is packed again, so often.
	maxRounds = 100
	// One that a shard refuses is tried so often, each time after a repair.
	maxTries       = 3
	maxFailures    = 100
	maxDrainPasses = 10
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
	// Seed goes into that hash. It defaults to the names of From and To.
	Seed string

	// To is empty to spread the users over the shards by weight.
	To string
	// Rate bounds the users moved in a second.
	Rate   int
	DryRun bool
	// Resumed passes over Users that no longer exist. Otherwise they are taken for a slip.
	Resumed  bool
	Progress func(stage string, done, total int)
}

// MoveOf returns the move that a job is. That of a drain is for Directory.Drain.
func MoveOf(r locator.JobRequest) Move {
	move := Move{Users: r.Users, Range: r.Range, From: r.From, Share: r.Share, To: r.To, Rate: r.Rate}
	move.Seed = move.seed()
	if r.Drain {
		move.Share = 1
	}
	return move
}

func (move Move) seed() string { return cmp.Or(move.Seed, move.From+"\x00"+move.To) }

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

type mover struct {
	*Directory
	Move
	covers  func(identity string) bool
	limiter *rate.Limiter
	report  MoveReport
}

// Check reports what is wrong with a move, whatever the shards hold.
func (move Move) Check() error {
	ways := 0
	for _, given := range []bool{len(move.Users) > 0, move.Range != "", move.Share != 0} {
		if given {
			ways++
		}
	}
	switch {
	case ways != 1, move.Rate < 1, move.Share < 0, move.Share > 1, move.Share != 0 && move.From == "":
		return raftstore.ErrInvalid.Errorf("give one of: users, a range, or a share (up to 100%%) of a pool; and a rate above zero")
	case move.From != "" && move.From == move.To:
		return raftstore.ErrInvalid.Errorf("the users are on %s already", move.To)
	case move.Range != "":
		_, err := locator.Covering(move.Range)
		return err
	default:
		return nil
	}
}

func (d *Directory) newMover(move Move) (*mover, error) {
	if d.table == nil {
		return nil, errNoLocator
	}
	_, fromErr := d.Shards(move.From)
	if err := cmp.Or(move.Check(), fromErr); err != nil {
		return nil, err
	}
	m := &mover{Directory: d, Move: move}
	m.Users = slices.Compact(slices.Sorted(slices.Values(move.Users)))
	m.Seed = move.seed()
	m.limiter = rate.NewLimiter(rate.Limit(move.Rate), min(moveBatch, move.Rate))
	if move.Range != "" {
		m.covers, _ = locator.Covering(move.Range) // Check has seen to it
	}
	_, err := m.targetOf("")
	return m, err
}

// Move takes users to another shard, with their credentials, profiles, registrations,
// sessions, open calls and pending notices, while they go on being served. The caller
// drives it; api.Client.StartJob has the locator do that.
func (d *Directory) Move(ctx context.Context, move Move) (MoveReport, error) {
	m, err := d.newMover(move)
	if err != nil {
		return MoveReport{}, err
	}
	err = m.run(unkeyed(ctx))
	return m.report, err
}

// Drain sets a pool's weight to zero, and moves all its users.
func (d *Directory) Drain(ctx context.Context, move Move) (MoveReport, error) {
	if _, err := d.shard(move.From); err != nil {
		return MoveReport{}, err
	}
	d.shards[d.indexOf(move.From)].Weight, move.Share = 0, 1
	m, err := d.newMover(move)
	if err != nil {
		return MoveReport{}, err
	}
	if move.DryRun {
		err = m.run(ctx)
		return m.report, err
	}
	err = m.drain(unkeyed(ctx))
	return m.report, err
}

func (m *mover) drain(ctx context.Context) error {
	if _, err := m.table.SetPool(ctx, locator.PoolChange{Name: m.From, Weight: new(uint32(0))}); err != nil {
		return err
	}
	// Users may still be added by name, or arrive by another move.
	for passes, before := 0, -1; m.report.Moved > before; passes++ {
		if passes == maxDrainPasses {
			return raftstore.ErrConflict.Errorf("users keep coming to %s; stop what adds or moves them there", m.From)
		}
		before = m.report.Moved
		if err := m.run(ctx); err != nil {
			return err
		}
	}
	err := m.eachMapped(ctx, m.From, func(names []string) error {
		standings, err := m.survey(ctx, names)
		if err != nil {
			return err
		}
		// One that no shard has may have been mapped ahead of being added.
		return m.mend(ctx, slices.DeleteFunc(standings, func(s *standing) bool { return s.Owner == nobody }))
	})
	if err != nil {
		return err
	}
	pools, err := m.table.Pools(ctx)
	for _, pool := range pools {
		if pool.Name == m.From {
			m.report.Left = pool.Entries
		}
	}
	return err
}

func (m *mover) run(ctx context.Context) error {
	if err := m.finishEarlier(ctx); err != nil {
		return err
	}
	err := m.eachSelected(ctx, func(names []string) error {
		m.report.Selected += len(names)
		m.progress("selecting", m.report.Selected, 0)
		return nil
	})
	if err != nil || m.DryRun {
		return err
	}
	if m.report.Selected > m.report.Moved {
		ctx := asTask(ctx, "move", m.report.Selected)
		err = m.eachSelected(ctx, func(names []string) error { return m.moveAll(ctx, names) })
	}
	if err != nil {
		return fmt.Errorf("the move stopped, with every user still served: %w", err)
	}
	m.report.Selected = m.report.Moved + m.report.Failed // some may have come or gone meanwhile
	if m.report.Failed > 0 {
		return raftstore.ErrConflict.Errorf("%d users were not moved", m.report.Failed)
	}
	return nil
}

// asTask names the work for the table's history, unless the caller has.
func asTask(ctx context.Context, name string, rows int) context.Context {
	task := locator.TaskOf(ctx)
	return locator.WithTask(ctx, locator.Task{ID: cmp.Or(task.ID, rand.Text()), Name: cmp.Or(task.Name, name), Rows: rows})
}

func (m *mover) moveAll(ctx context.Context, names []string) error {
	var reporting sync.Mutex
	settings := *m
	batches, going := errgroup.WithContext(ctx)
	batches.SetLimit(batchesAtOnce)
	for some := range slices.Chunk(names, m.limiter.Burst()) {
		if err := m.limiter.WaitN(going, len(some)); err != nil {
			return cmp.Or(batches.Wait(), err)
		}
		batches.Go(func() error {
			lingering, cancel := linger(ctx)
			defer cancel()
			batch := settings
			batch.report = MoveReport{}
			err := batch.carry(lingering, some)
			reporting.Lock()
			defer reporting.Unlock()
			m.report.add(batch.report)
			if err == nil {
				m.progress("moving", m.report.Moved+m.report.Failed, m.report.Selected)
			}
			return err
		})
	}
	return batches.Wait()
}

func (r *MoveReport) add(batch MoveReport) {
	r.Moved += batch.Moved
	r.Failed += batch.Failed
	r.Selected = max(r.Selected, r.Moved+r.Failed)
	r.Failures = append(r.Failures, batch.Failures[:min(len(batch.Failures), maxFailures-len(r.Failures))]...)
}

// linger returns a context that outlasts ctx by the time that a batch needs to end cleanly.
func linger(ctx context.Context) (context.Context, context.CancelFunc) {
	const grace = 3 * time.Second
	lingering, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(grace, cancel) })
	return lingering, func() {
		stop()
		cancel()
	}
}

func (m *mover) targetOf(user string) (int, error) {
	shard, err := m.shard(m.To)
	if m.To == "" {
		shard, err = m.byWeight(user)
	}
	return m.indexOf(shard.Name), err
}

func (m *mover) progress(stage string, done, total int) {
	if m.Progress != nil {
		m.Progress(stage, done, total)
	}
}

func (m *mover) fail(user string, cause error) {
	m.report.Failed++
	if len(m.report.Failures) < maxFailures {
		m.report.Failures = append(m.report.Failures, user+": "+cause.Error())
	}
}
