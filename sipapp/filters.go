package sipapp

import (
	"context"

	"github.com/diameter-slf/slf/sipapp/model"
)

// SetFilterSet creates or replaces one. With push, the S-CSCFs of its users then get PPRs, in the background.
func (s *Server) SetFilterSet(ctx context.Context, set model.FilterSet, push bool) (model.Effect, error) {
	return s.provision.SetFilterSet(ctx, set, push)
}

// DeleteFilterSet refuses one that a subscriber names.
func (s *Server) DeleteFilterSet(ctx context.Context, name string) error {
	return s.provision.DeleteFilterSet(ctx, name)
}

// FilterSets lists them by name.
func (s *Server) FilterSets() ([]model.FilterSet, error) { return s.listing.FilterSets() }
