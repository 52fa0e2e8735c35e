package sipapp

import (
	"context"

	"github.com/diameter-slf/slf/sipapp/internal/listing"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Neighbour is the API of another shard's node, such as an *api.Client.
type Neighbour interface {
	Claims(context.Context, model.ClaimQuery) (model.Claims, error)
	Rule(context.Context, []model.Ruling) ([]bool, error)
}

// ClaimPageQuery selects a page of up to model.MaxBatch claims.
type ClaimPageQuery struct {
	PageQuery
	// OnlyOpen selects those with an open move. Provisioned is as in a model.ClaimQuery.
	OnlyOpen, Provisioned bool
}

// Claims says what the shard knows about who owns some users.
func (s *Server) Claims(q model.ClaimQuery) (model.Claims, error) { return s.moves.Claims(q) }

// ListClaims lists by name the users that the shard has or forwards.
func (s *Server) ListClaims(q ClaimPageQuery) (model.Claims, error) {
	names, next, err := s.listing.Claimed(listing.PageQuery(q.PageQuery), q.OnlyOpen)
	if err != nil {
		return model.Claims{}, err
	}
	claims, err := s.moves.Claims(model.ClaimQuery{Names: names, Provisioned: q.Provisioned})
	claims.Next = next
	return claims, err
}

// Rule carries out each ruling whose claim has not changed, and says which those were.
func (s *Server) Rule(ctx context.Context, rulings []model.Ruling) ([]bool, error) {
	return s.moves.Rule(ctx, rulings)
}

// Hold places, renews or ends a hold on releases.
func (s *Server) Hold(ctx context.Context, hold model.Hold) (model.HoldOutcome, error) {
	return s.moves.Hold(ctx, hold)
}
