package server

import (
	"context"
	"errors"
	"strconv"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/api/shards"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

// subscriberRoutes are a server's, for all of a locator's shards.
func (l locatorAPI) subscriberRoutes() []route {
	filters := filterRoutes(func(ctx context.Context) (filterSets, error) { return l.jobs.Directory(ctx) })
	return append(filters, []route{
		paged("GET /v1/subscribers", l.listSubscribers, "shard", "search"),
		{"POST /v1/subscribers", admin, []string{"dry_run", "shard"}, taking(l.provision)},
		{"GET /v1/subscribers/{name}", reader, nil, replying(func(x *exchange) (model.Detail, error) {
			return atOwner(l, x, func(shard shards.Shard, name string) (model.Detail, error) {
				detail, err := shard.Subscriber(x.Context(), name)
				detail.Shard = shard.Name
				return detail, err
			})
		})},
		{"DELETE /v1/subscribers/{name}", admin, nil, replying(l.deleteSubscriber)},
		{"POST /v1/subscribers/{name}/deregister", admin, nil, taking(func(x *exchange, d api.Deregistration) ([]model.Notice, error) {
			return atOwner(l, x, func(shard shards.Shard, name string) ([]model.Notice, error) {
				return shard.Deregister(x.Context(), name, d)
			})
		})},
	}...)
}

// fromShards keeps a shard's refusal of the locator's token from being taken for one of the caller's.
func fromShards[T any](result T, err error) (T, error) {
	if errors.Is(err, api.ErrUnauthorized) || errors.Is(err, api.ErrForbidden) {
		err = raftstore.ErrRefused.Errorf("a shard does not accept the locator's first admin token: %v", err)
	}
	return result, err
}

func atOwner[T any](l locatorAPI, x *exchange, f func(shard shards.Shard, name string) (T, error)) (result T, err error) {
	d, err := l.jobs.Directory(x.Context())
	if err != nil {
		return result, err
	}
	name, err := d.NameOf(x.Context(), x.PathValue("name"))
	if err != nil {
		return result, err
	}
	err = d.AtOwner(x.Context(), name, func(shard shards.Shard) (err error) {
		result, err = f(shard, name)
		return err
	})
	return fromShards(result, err)
}

func (l locatorAPI) listSubscribers(x *exchange, q sipapp.PageQuery) (page model.Page[model.Summary], err error) {
	d, err := l.jobs.Directory(x.Context())
	if err != nil {
		return page, err
	}
	chosen, err := d.Shards(x.text("shard"))
	if err != nil {
		return page, err
	}
	return fromShards(shards.List(chosen, q, func(shard shards.Shard, q sipapp.PageQuery) (model.Page[model.Summary], error) {
		return shard.Subscribers(x.Context(), q)
	}))
}

func (l locatorAPI) provision(x *exchange, changes []model.Change) ([]model.Outcome, error) {
	if len(changes) > model.MaxBatch {
		return nil, raftstore.ErrInvalid.Errorf("a batch has at most %d subscribers", model.MaxBatch)
	}
	d, err := l.jobs.Directory(x.Context())
	if err != nil {
		return nil, err
	}
	placed, err := d.Provision(x.Context(), changes, x.text("shard"), x.flag("dry_run"))
	outcomes := make([]model.Outcome, len(placed))
	for i, p := range placed {
		outcomes[i] = p.Outcome
		outcomes[i].Shard = p.Shard
	}
	x.outcome = describeChanges(changes, outcomes)
	return fromShards(outcomes, err)
}

func (l locatorAPI) deleteSubscriber(x *exchange) ([]model.Notice, error) {
	d, err := l.jobs.Directory(x.Context())
	if err != nil {
		return nil, err
	}
	name, err := d.NameOf(x.Context(), x.PathValue("name"))
	if err != nil {
		return nil, err
	}
	_, notices, err := d.Delete(x.Context(), name)
	return fromShards(listed(notices, err))
}

func (l locatorAPI) jobRoutes() []route {
	withID := func(f func(*exchange, locator.JobID) (locator.Job, error)) action {
		return replying(func(x *exchange) (locator.Job, error) {
			id, err := strconv.ParseUint(x.PathValue("id"), 10, 64)
			if err != nil {
				return locator.Job{}, raftstore.ErrInvalid.Errorf("%.40q is not a job's number", x.PathValue("id"))
			}
			return f(x, locator.JobID(id))
		})
	}
	return []route{
		{"GET /v1/jobs", reader, nil, replying(func(*exchange) ([]locator.Job, error) { return l.Jobs() })},
		{"POST /v1/jobs", admin, nil, taking(func(x *exchange, request locator.JobRequest) (locator.Job, error) {
			return l.jobs.Start(x.Context(), request)
		})},
		{"GET /v1/jobs/{id}", reader, nil, withID(func(_ *exchange, id locator.JobID) (locator.Job, error) { return l.Job(id) })},
		{"POST /v1/jobs/{id}/cancel", admin, nil, withID(func(x *exchange, id locator.JobID) (locator.Job, error) {
			return l.CancelJob(x.Context(), id)
		})},
	}
}
