// Package shards works on subscribers through a locator: it places them on
// shards, keeps the table in step, moves them, and audits the two against each other.
//
// It runs in the caller's process, with the caller's token, so no node needs
// rights on another cluster. Every operation can be run again after a failure.
package shards

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Shard is a pool that is an slf server, with a client of its API.
type Shard struct {
	locator.Pool
	*api.Client
}

// Directory is the shards behind a locator, or one server on its own.
type Directory struct {
	locator *api.Client // nil for a server on its own
	shards  []Shard
}

// Open finds out what config's addresses lead to. Its token and TLS are used for the shards too.
func Open(ctx context.Context, config api.Config) (*Directory, error) {
	client, err := api.NewClient(config)
	if err != nil {
		return nil, err
	}
	info, err := client.Describe(ctx)
	if err != nil {
		return nil, err
	} else if info.Mode == sipapp.Mode {
		return &Directory{shards: []Shard{{Client: client}}}, nil
	}
	pools, err := client.Pools(ctx)
	d := &Directory{locator: client}
	for _, pool := range pools {
		if config.Addresses = pool.API; len(pool.API) > 0 {
			shard, err := api.NewClient(config)
			if err != nil {
				return nil, fmt.Errorf("the pool %s: %w", pool.Name, err)
			}
			d.shards = append(d.shards, Shard{pool.Pool, shard})
		}
	}
	if err == nil && len(d.shards) == 0 {
		err = raftstore.ErrNotFound.Errorf("this locator knows of no shard; name one with 'slf pool set NAME URI --shard-api ADDRESS'")
	}
	return d, err
}

// Close drops idle connections.
func (d *Directory) Close() {
	if d.locator != nil {
		d.locator.Close()
	}
	for _, shard := range d.shards {
		shard.Close()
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

func (d *Directory) shard(name string) (Shard, error) {
	if i := slices.IndexFunc(d.shards, func(s Shard) bool { return s.Name == name }); i >= 0 {
		return d.shards[i], nil
	} else if d.locator == nil {
		return Shard{}, errNoLocator
	}
	return Shard{}, raftstore.ErrNotFound.Errorf("%.100q is not a pool with a shard's API address", name)
}

var errNoLocator = raftstore.ErrInvalid.Errorf("only a locator knows of shards, and this is a server's API")

// ShardOf returns the shard that the table has a user on.
func (d *Directory) ShardOf(ctx context.Context, user string) (Shard, error) {
	if d.locator == nil {
		return d.shards[0], nil
	}
	match, err := d.locator.Lookup(ctx, identity.User+user)
	if errors.Is(err, raftstore.ErrNotFound) {
		return Shard{}, raftstore.ErrNotFound.Errorf("there is no subscriber %.100q in the locator's table", user)
	} else if err != nil {
		return Shard{}, err
	}
	return d.shard(match.Entry.Server)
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

// Delete removes a subscriber from its shard and then from the table.
func (d *Directory) Delete(ctx context.Context, name string) (Shard, []model.Notice, error) {
	shard, err := d.ShardOf(ctx, name)
	if err != nil {
		return shard, nil, err
	}
	notices, err := shard.DeleteSubscriber(ctx, name)
	if d.locator != nil && (err == nil || errors.Is(err, raftstore.ErrNotFound)) {
		_, err = d.locator.DeleteMapping(ctx, identity.User+name, nil)
	}
	return shard, notices, err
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
		part, err := list(shard, sipapp.PageQuery{After: after, Limit: limit - len(page.Items)})
		if page.Items, after = append(page.Items, part.Items...), ""; err != nil {
			return page, err
		} else if part.Next != "" {
			page.Next = shard.Name + mark + part.Next
			break
		}
	}
	return page, nil
}
