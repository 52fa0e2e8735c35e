// Package shards works on subscribers through a locator: it places them on
// shards, keeps the table in step, moves them, and audits the two against each other.
//
// The shards say who owns a user, and the table is an index of them. So an operation
// tries the shard that the table names, asks all if that does not own the user, and
// first ends whatever an earlier one left half done. Every operation can be run again
// after a failure, and beside any other.
//
// It runs in the caller's process, with the caller's token. A locator runs it too, for its
// jobs and its subscriber routes.
package shards

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"math"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Shard is a pool that is an slf server, with a client of its API.
type Shard struct {
	locator.Pool
	*api.Client
}

// Table is a locator's table, such as an *api.Client.
type Table interface {
	Pools(context.Context) ([]locator.PoolStatus, error)
	SetPool(context.Context, locator.PoolChange) (locator.PoolStatus, error)
	Entries(ctx context.Context, identities []string) ([]locator.Entry, error)
	ListMappings(context.Context, locator.ListQuery) (locator.Page, error)
	SetMappings(context.Context, []locator.Mapping, locator.BatchOptions) (locator.BatchResult, error)
	DeleteMapping(ctx context.Context, identity string, ifRevision *raftstore.Revision) (locator.Entry, error)
}

// Directory is the shards behind a locator, as they were when it was opened, or one server on its own.
type Directory struct {
	table  Table // nil for a server on its own
	shards []Shard
	// dialer is set if the directory made it.
	dialer *api.Dialer
}

// Open finds out what config's addresses lead to. Its token and TLS are used for the shards too.
func Open(ctx context.Context, config api.Config) (*Directory, error) {
	dialer := api.NewDialer(config)
	client, err := dialer.Client(config.Addresses...)
	if err != nil {
		return nil, err
	}
	info, err := client.Describe(ctx)
	if err != nil {
		return nil, err
	}
	if info.Mode == sipapp.Mode {
		return &Directory{shards: []Shard{{Client: client}}, dialer: dialer}, nil
	}
	d, err := OpenTable(ctx, client, dialer)
	d.dialer = dialer
	return d, err
}

// OpenTable is Open for a table that is at hand. The dialer stays the caller's to close.
func OpenTable(ctx context.Context, table Table, dialer *api.Dialer) (*Directory, error) {
	d := &Directory{table: table}
	pools, err := table.Pools(ctx)
	if err != nil {
		return d, err
	}
	for _, pool := range pools {
		if len(pool.API) == 0 {
			continue
		}
		client, err := dialer.Client(pool.API...)
		if err != nil {
			return d, raftstore.ErrRefused.Errorf("the pool %s: %v", pool.Name, err)
		}
		d.shards = append(d.shards, Shard{pool.Pool, client})
	}
	if len(d.shards) == 0 {
		return d, raftstore.ErrNotFound.Errorf("this locator knows of no shard; name one with 'slf pool set NAME URI --shard-api ADDRESS'")
	}
	return d, nil
}

// Close drops idle connections.
func (d *Directory) Close() {
	if d.dialer != nil {
		d.dialer.Close()
	}
}

// Shards returns the one with this name, or all if name is empty.
func (d *Directory) Shards(name string) ([]Shard, error) {
	if name == "" {
		return d.shards, nil
	}
	shard, err := d.shard(name)
	return []Shard{shard}, err
}

// indexOf returns nobody for a pool that is no shard.
func (d *Directory) indexOf(pool string) int {
	return slices.IndexFunc(d.shards, func(s Shard) bool { return s.Name == pool })
}

func (d *Directory) shard(name string) (Shard, error) {
	switch i := d.indexOf(name); {
	case i != nobody:
		return d.shards[i], nil
	case d.table == nil:
		return Shard{}, errNoLocator
	default:
		return Shard{}, raftstore.ErrNotFound.Errorf("%.100q is not a pool with a shard's API address", name)
	}
}

var errNoLocator = raftstore.ErrInvalid.Errorf("only a locator knows of shards, and this is a server's API")

// ShardOf returns the shard that has a user. It changes nothing.
func (d *Directory) ShardOf(ctx context.Context, user string) (Shard, error) {
	if d.table == nil {
		return d.shards[0], nil
	}
	found, err := d.locate(ctx, []string{user}, nil)
	if err != nil {
		return Shard{}, err
	}
	if found[0].Owner == nobody {
		return Shard{}, d.whyNoOwner(found[0])
	}
	return d.shards[found[0].Owner], nil
}

// AtOwner calls f with the shard that has a user, and again if the user has just left that.
func (d *Directory) AtOwner(ctx context.Context, user string, f func(Shard) error) (err error) {
	var tried *api.Client
	for range maxChases {
		shard, notFound := d.ShardOf(ctx, user)
		if notFound != nil || shard.Client == tried {
			return cmp.Or(notFound, err)
		}
		tried, err = shard.Client, f(shard)
		if !mayHaveMoved(err) {
			break
		}
	}
	return err
}

// fraction maps text evenly to a number between 0 and 1.
func fraction(parts ...string) float64 {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return (float64(binary.BigEndian.Uint64(sum[:])>>11) + 0.5) / (1 << 53)
}

// byWeight picks a user's shard by rendezvous hashing, so a second run picks the same.
func (d *Directory) byWeight(user string) (Shard, error) {
	var best Shard
	var bestScore float64
	for _, shard := range d.shards {
		if score := float64(shard.Weight) / -math.Log(fraction(user, shard.Name)); score > bestScore {
			best, bestScore = shard, score
		}
	}
	if bestScore == 0 {
		return best, raftstore.ErrConflict.Errorf("no shard has a weight above zero; give one a weight, or name it")
	}
	return best, nil
}

// List pages through a list on each of the shards in turn.
func List[T any](shards []Shard, q sipapp.PageQuery, list func(Shard, sipapp.PageQuery) (model.Page[T], error)) (page model.Page[T], err error) {
	const mark = "~" // neither a pool's name nor a cursor has it
	name, after, named := strings.Cut(q.After, mark)
	first := slices.IndexFunc(shards, func(s Shard) bool { return s.Name == name })
	if named && first < 0 || !named && q.After != "" {
		return page, raftstore.ErrInvalid.Errorf("%.40q is not the cursor of a page", q.After)
	}
	page.Items = []T{}
	limit := cmp.Or(q.Limit, model.MaxBatch)
	for _, shard := range shards[max(first, 0):] {
		if len(page.Items) == limit {
			page.Next = shard.Name + mark
			break
		}
		part, err := list(shard, sipapp.PageQuery{After: after, Limit: limit - len(page.Items), Search: q.Search})
		if page.Items, after = append(page.Items, part.Items...), ""; err != nil {
			return page, err
		} else if part.Next != "" {
			page.Next = shard.Name + mark + part.Next
			break
		}
	}
	return page, nil
}
