package api

import (
	"context"
	"net/http"

	"github.com/diameter-slf/slf/sipapp/model"
)

// FilterSetChange is the body that creates or replaces a filter set.
type FilterSetChange struct {
	// XML holds InitialFilterCriteria elements.
	XML string `json:"xml"`
	// NoPush leaves the S-CSCFs to learn of the change when a user next registers.
	NoPush bool `json:"no_push,omitempty"`
}

// FilterSetOutcome is what that did.
type FilterSetOutcome struct {
	Name   string       `json:"name"`
	Effect model.Effect `json:"effect"`
}

// FilterSets lists them by name. A locator lists a name once for each XML that its shards have.
func (c *Client) FilterSets(ctx context.Context) ([]model.FilterSet, error) {
	return call[[]model.FilterSet](ctx, c, get("/v1/filter-sets", nil))
}

// SetFilterSet creates or replaces one; a locator does so on every shard.
func (c *Client) SetFilterSet(ctx context.Context, name string, change FilterSetChange) (FilterSetOutcome, error) {
	return call[FilterSetOutcome](ctx, c, withJSON(http.MethodPut, "/v1/filter-sets/"+segment(name), change))
}

// DeleteFilterSet refuses one that a subscriber names.
func (c *Client) DeleteFilterSet(ctx context.Context, name string) error {
	_, err := call[Done](ctx, c, request{method: http.MethodDelete, path: "/v1/filter-sets/" + segment(name)})
	return err
}
