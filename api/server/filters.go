package server

import (
	"context"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

// filterSets are those of one shard, or of all of a locator's.
type filterSets interface {
	FilterSets(context.Context) ([]model.FilterSet, error)
	SetFilterSet(ctx context.Context, name string, change api.FilterSetChange) (api.FilterSetOutcome, error)
	DeleteFilterSet(ctx context.Context, name string) error
}

type ownFilterSets struct{ *sipapp.Server }

func (s ownFilterSets) FilterSets(context.Context) ([]model.FilterSet, error) {
	return s.Server.FilterSets()
}

func (s ownFilterSets) SetFilterSet(ctx context.Context, name string, change api.FilterSetChange) (api.FilterSetOutcome, error) {
	effect, err := s.Server.SetFilterSet(ctx, model.FilterSet{Name: name, XML: change.XML}, !change.NoPush)
	return api.FilterSetOutcome{Name: name, Effect: effect}, err
}

func filterRoutes(open func(context.Context) (filterSets, error)) []route {
	return []route{
		{"GET /v1/filter-sets", reader, nil, replying(func(x *exchange) ([]model.FilterSet, error) {
			sets, err := open(x.Context())
			if err != nil {
				return nil, err
			}
			return fromShards(sets.FilterSets(x.Context()))
		})},
		{"PUT /v1/filter-sets/{name}", admin, nil, taking(func(x *exchange, change api.FilterSetChange) (api.FilterSetOutcome, error) {
			sets, err := open(x.Context())
			if err != nil {
				return api.FilterSetOutcome{}, err
			}
			return fromShards(sets.SetFilterSet(x.Context(), x.PathValue("name"), change))
		})},
		{"DELETE /v1/filter-sets/{name}", admin, nil, replying(func(x *exchange) (api.Done, error) {
			sets, err := open(x.Context())
			if err != nil {
				return api.Done{}, err
			}
			return fromShards(api.Done{}, sets.DeleteFilterSet(x.Context(), x.PathValue("name")))
		})},
	}
}
