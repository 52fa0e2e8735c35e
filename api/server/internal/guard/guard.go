// Package guard refuses changes to a locator's table that would leave users of a shard
// with no way to them. It refuses only on a shard's own word: a locator that cannot ask
// its shards still takes every change, and no change here deletes a user.
package guard

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

const (
	patience = 2 * time.Second
	// A shard that gave no answer is not asked again for so long, so that an import is not slowed.
	silenceRemembered = 10 * time.Second
	override          = "; --force does it all the same"
)

// Guard is safe for concurrent use.
type Guard struct {
	service *locator.Service
	dialer  *api.Dialer
	log     *slog.Logger
	silent  sync.Map // when a pool's shard last gave no answer
}

// New returns the guard of a node.
func New(service *locator.Service, dialer *api.Dialer, log *slog.Logger) *Guard {
	return &Guard{service: service, dialer: dialer, log: log}
}

func (g *Guard) shards() map[string]locator.Pool {
	shards := map[string]locator.Pool{}
	for _, pool := range g.service.Machine().Pools() {
		if len(pool.API) > 0 {
			shards[pool.Name] = pool.Pool
		}
	}
	return shards
}

func (g *Guard) ask(ctx context.Context, pool locator.Pool, question func(context.Context, *api.Client) error) {
	key := strings.Join(pool.API, ",")
	if since, wasSilent := g.silent.Load(key); wasSilent && time.Since(since.(time.Time)) < silenceRemembered {
		return
	}
	patient, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	client, err := g.dialer.Client(pool.API...)
	if err == nil {
		err = question(patient, client)
	}
	if err != nil && ctx.Err() == nil {
		g.silent.Store(key, time.Now())
		g.log.Warn("changing the table without asking a shard whether that strands its users", "pool", pool.Name, "error", err)
	}
}

// eviction is a change that takes a user, or one of its identities, away from a shard.
type eviction struct {
	index int
	user  string
	// aor is empty where the whole user goes, and server where it goes nowhere.
	aor, server string
}

// Mappings returns an error, by index, for each mapping that would strand a user. One with
// no server stands for a deletion. It passes over what the table will refuse anyway.
func (g *Guard) Mappings(ctx context.Context, mappings []locator.Mapping) map[int]error {
	shards := g.shards()
	if len(shards) == 0 {
		return nil
	}
	refusals := map[int]error{}
	for pool, evictions := range g.evictions(mappings, shards) {
		for some := range slices.Chunk(evictions, model.MaxBatch) {
			g.ask(ctx, shards[pool], func(ctx context.Context, shard *api.Client) error {
				return refuse(ctx, shard, pool, some, refusals)
			})
		}
	}
	return refusals
}

func (g *Guard) evictions(mappings []locator.Mapping, shards map[string]locator.Pool) map[string][]eviction {
	identities, users := make([]string, len(mappings)), make([]string, len(mappings))
	for i, m := range mappings {
		identities[i], users[i] = m.Identity, m.Identity
		if m.User != "" {
			users[i] = identity.User + m.User
		}
	}
	entries, identityErr := g.service.Entries(identities)
	userEntries, userErr := g.service.Entries(users)
	if identityErr != nil || userErr != nil {
		return nil
	}
	byPool := map[string][]eviction{}
	for i, m := range mappings {
		own, joined := entries[i], userEntries[i]
		switch leaves := m.Server == "" || m.User != "" && m.User != own.User; {
		case own.User == "":
		case leaves && !strings.HasPrefix(own.Identity, identity.User):
			byPool[own.Server] = append(byPool[own.Server], eviction{i, own.User, own.Identity, m.Server})
		case m.Server != own.Server:
			byPool[own.Server] = append(byPool[own.Server], eviction{i, own.User, "", m.Server})
		}
		if m.User != own.User && m.User != "" && joined.Server != m.Server {
			byPool[joined.Server] = append(byPool[joined.Server], eviction{i, m.User, "", m.Server})
		}
	}
	maps.DeleteFunc(byPool, func(pool string, _ []eviction) bool { return shards[pool].Name == "" })
	return byPool
}

func refuse(ctx context.Context, shard *api.Client, pool string, evictions []eviction, refusals map[int]error) error {
	names := make([]string, len(evictions))
	for i, e := range evictions {
		names[i] = e.user
	}
	found, err := shard.FindSubscribers(ctx, names)
	if err != nil || len(found) != len(names) {
		return cmp.Or(err, errors.New("the reply does not match the request"))
	}
	for i, e := range evictions {
		switch s := found[i]; {
		case s.Absent || s.Arriving:
		case e.aor == "" && e.server == "":
			refusals[e.index] = raftstore.ErrConflict.Errorf(
				"%s is a subscriber of shard %s, and could not be reached; 'slf subscriber delete' deletes it%s", e.user, pool, override)
		case e.aor == "":
			refusals[e.index] = raftstore.ErrConflict.Errorf(
				"%s is a subscriber of shard %s, and %s does not have it; 'slf move' takes it to another shard%s", e.user, pool, e.server, override)
		case slices.Contains(s.AORs, e.aor):
			refusals[e.index] = raftstore.ErrConflict.Errorf(
				"%s is an AOR of the subscriber %s on shard %s; 'slf subscriber set --aor' changes those%s", e.aor, e.user, pool, override)
		}
	}
	return nil
}

// Dismissal refuses to let a pool cease to be a shard while that has users. The table may
// know nothing of them, if it has been restored.
func (g *Guard) Dismissal(ctx context.Context, name string) error {
	shards := g.shards()
	pool, isShard := shards[name]
	hasTwin := slices.ContainsFunc(slices.Collect(maps.Values(shards)), func(other locator.Pool) bool {
		return other.Name != name && slices.ContainsFunc(other.API, func(address string) bool { return slices.Contains(pool.API, address) })
	})
	if !isShard || hasTwin {
		return nil
	}
	var page model.Page[model.Summary]
	g.ask(ctx, pool, func(ctx context.Context, shard *api.Client) (err error) {
		page, err = shard.Subscribers(ctx, sipapp.PageQuery{Limit: 1})
		return err
	})
	if len(page.Items) == 0 {
		return nil
	}
	return raftstore.ErrConflict.Errorf("shard %s still has subscribers, such as %s; 'slf pool drain %s' moves them%s", name, page.Items[0].Name, name, override)
}
