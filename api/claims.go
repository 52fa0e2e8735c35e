package api

import (
	"context"
	"net/http"
	"strconv"

	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Claims asks a shard what it knows about who owns some users.
func (c *Client) Claims(ctx context.Context, q model.ClaimQuery) (model.Claims, error) {
	return call[model.Claims](ctx, c, withJSON(http.MethodPost, "/v1/claims", q))
}

// ListClaims lists by name the users that a shard has or forwards.
func (c *Client) ListClaims(ctx context.Context, q sipapp.ClaimPageQuery) (model.Claims, error) {
	return call[model.Claims](ctx, c, pageRequest("/v1/claims", q.PageQuery,
		"open", strconv.FormatBool(q.OnlyOpen), "provisioned", strconv.FormatBool(q.Provisioned)))
}

// Rule has a shard carry out each ruling whose claim has not changed, and says which those were.
func (c *Client) Rule(ctx context.Context, rulings []model.Ruling) ([]bool, error) {
	return call[[]bool](ctx, c, withJSON(http.MethodPost, "/v1/claims/rulings", rulings))
}

// Hold places, renews or ends a hold on a shard's releases.
func (c *Client) Hold(ctx context.Context, hold model.Hold) (model.HoldOutcome, error) {
	return call[model.HoldOutcome](ctx, c, withJSON(http.MethodPost, "/v1/moves/hold", hold))
}
