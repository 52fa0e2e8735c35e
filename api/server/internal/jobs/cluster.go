// Package jobs is the locator's work on its shards: the moves that it has been asked
// for, and the end of those that others left half done. Only the leader does it.
package jobs

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/api/shards"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/raftstore"
)

// A shard that is only asked who it is gets this long.
const describePatience = 2 * time.Second

// Locator is a node, with its way to the shards.
type Locator struct {
	Service *locator.Service
	Store   *raftstore.Store
	Dialer  *api.Dialer
	Log     *slog.Logger
}

// Directory returns the shards as the table has them now.
func (l Locator) Directory(ctx context.Context) (*shards.Directory, error) {
	return shards.OpenTable(ctx, table{l.Service}, l.Dialer)
}

// table is a shards.Table.
type table struct{ *locator.Service }

func (t table) Pools(context.Context) ([]locator.PoolStatus, error) { return t.Service.Pools() }

func (t table) Entries(_ context.Context, identities []string) (entries []locator.Entry, err error) {
	for some := range slices.Chunk(identities, locator.MaxBatch) {
		found, err := t.Service.Entries(some)
		if err != nil {
			return nil, err
		}
		entries = append(entries, found...)
	}
	return entries, nil
}

func (t table) Lookup(_ context.Context, identity string) (locator.Match, error) {
	return t.Get(identity)
}

func (t table) ListMappings(_ context.Context, q locator.ListQuery) (locator.Page, error) {
	return t.List(q)
}

func (t table) SetMappings(ctx context.Context, mappings []locator.Mapping, options locator.BatchOptions) (locator.BatchResult, error) {
	return t.SetAll(ctx, mappings, options)
}

func (t table) DeleteMapping(ctx context.Context, identity string, ifRevision *raftstore.Revision) (locator.Entry, error) {
	return t.Delete(ctx, identity, ifRevision)
}

func clusterOf(ctx context.Context, shard shards.Shard) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, describePatience)
	defer cancel()
	info, err := shard.Describe(ctx)
	return info.Cluster, err
}

// poolOf returns what the shard is called now. One that has been recovered or restored
// has another id, and is known by the name that it had.
func poolOf(ctx context.Context, d *shards.Directory, cluster, name string) (string, error) {
	if cluster == "" {
		return name, nil
	}
	if named, err := d.Shards(name); err == nil {
		found, err := clusterOf(ctx, named[0])
		if err != nil {
			return "", raftstore.ErrUnavailable.Errorf("shard %s: %v", name, err)
		}
		if found == cluster {
			return name, nil
		}
	}
	all, _ := d.Shards("") // it fails only for a name
	var unreached error
	for _, shard := range all {
		found, err := clusterOf(ctx, shard)
		if found == cluster {
			return shard.Name, nil
		}
		if err != nil {
			unreached = raftstore.ErrUnavailable.Errorf("shard %s: %v", shard.Name, err)
		}
	}
	return name, unreached
}

// Start checks a request, and records its job.
func (l Locator) Start(ctx context.Context, request locator.JobRequest) (locator.Job, error) {
	request.Rate = cmp.Or(request.Rate, shards.DefaultRate)
	request.Users = slices.Compact(slices.Sorted(slices.Values(request.Users)))
	job := locator.Job{JobRequest: request}
	if request.Drain && request.Share != 0 {
		return job, raftstore.ErrInvalid.Errorf("a drain takes all of a pool's users, and has no share")
	}
	if err := shards.MoveOf(request).Check(); err != nil {
		return job, err
	}
	d, err := l.Directory(ctx)
	if err != nil {
		return job, err
	}
	job.Users, err = d.NamesOf(ctx, job.Users)
	if err != nil {
		return job, err
	}
	job.FromCluster, err = reach(ctx, d, request.From)
	if err == nil {
		job.ToCluster, err = reach(ctx, d, request.To)
	}
	if err != nil {
		return job, err
	}
	return l.Service.StartJob(ctx, job)
}

// reach returns the id of a pool's cluster, or nothing for no pool.
func reach(ctx context.Context, d *shards.Directory, pool string) (cluster string, err error) {
	if pool == "" {
		return "", nil
	}
	named, err := d.Shards(pool)
	if err != nil {
		return "", err
	}
	cluster, err = clusterOf(ctx, named[0])
	if err == nil {
		_, err = named[0].ParcelKey(ctx) // which needs an admin token
	}
	if err != nil {
		return "", raftstore.ErrRefused.Errorf("the locator cannot use the API of shard %s: %v", pool, err)
	}
	return cluster, nil
}
