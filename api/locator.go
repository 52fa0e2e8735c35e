package api

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/raftstore"
)

// MappingChange is the body that sets a mapping.
type MappingChange struct {
	Server string `json:"server"`
	User   string `json:"user,omitempty"`
}

// PoolRename is the body that renames a pool.
type PoolRename struct {
	To string `json:"to"`
}

// RouteChange is the body that sets a route.
type RouteChange struct {
	Action locator.Action `json:"action"`
	Server string         `json:"server,omitempty"`
}

// query returns the pairs of name and value whose value is not empty.
func query(pairs ...string) url.Values {
	values := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		if value := pairs[i+1]; value != "" {
			values.Set(pairs[i], value)
		}
	}
	return values
}

func revisionQuery(ifRevision *raftstore.Revision) url.Values {
	if ifRevision == nil {
		return nil
	}
	return query("if_revision", strconv.FormatUint(uint64(*ifRevision), 10))
}

type forceKey struct{}

// WithForce lets SetMapping, DeleteMapping, SetPool, RenamePool and DeletePool make a change
// that leaves a shard's users with no way to them.
func WithForce(ctx context.Context) context.Context { return context.WithValue(ctx, forceKey{}, true) }

// guarded is call for a request that may be forced.
func guarded[T any](ctx context.Context, c *Client, r request) (T, error) {
	if ctx.Value(forceKey{}) != nil {
		forced := query("force", "true")
		maps.Copy(forced, r.query)
		r.query = forced
	}
	return call[T](ctx, c, r)
}

// segment escapes one part of a path. Dots alone would be read as a step through the path.
func segment(text string) string {
	if strings.Trim(text, ".") == "" {
		return strings.Repeat("%2E", len(text))
	}
	return url.PathEscape(text)
}

// Lookup explains where an identity's requests go.
func (c *Client) Lookup(ctx context.Context, identity string) (locator.Match, error) {
	return c.LookupWith(ctx, identity, "")
}

// LookupWith is Lookup for a request that has a User-Name too.
func (c *Client) LookupWith(ctx context.Context, identity, userName string) (locator.Match, error) {
	return call[locator.Match](ctx, c, get("/v1/mappings/"+segment(identity), query("user_name", userName)))
}

// Entries returns each identity's own entry, or one with no server. No rule applies.
func (c *Client) Entries(ctx context.Context, identities []string) (entries []locator.Entry, err error) {
	const atOnce = 1024 // of the longest identities, a body holds this many
	for some := range slices.Chunk(identities, atOnce) {
		found, err := call[[]locator.Entry](ctx, c, withJSON(http.MethodPost, "/v1/entries", some))
		if err != nil || len(found) != len(some) {
			return nil, cmp.Or(err, errors.New("the reply does not match the request"))
		}
		entries = append(entries, found...)
	}
	return entries, nil
}

// SetMapping writes one mapping. If ifRevision is not nil, the entry must be at
// that revision, or absent for zero.
func (c *Client) SetMapping(ctx context.Context, m locator.Mapping, ifRevision *raftstore.Revision) (locator.Entry, error) {
	r := withJSON(http.MethodPut, "/v1/mappings/"+segment(m.Identity), MappingChange{m.Server, m.User})
	r.query = revisionQuery(ifRevision)
	return guarded[locator.Entry](ctx, c, r)
}

// DeleteMapping removes an entry and returns it.
func (c *Client) DeleteMapping(ctx context.Context, identity string, ifRevision *raftstore.Revision) (locator.Entry, error) {
	return guarded[locator.Entry](ctx, c, request{method: http.MethodDelete, path: "/v1/mappings/" + segment(identity), query: revisionQuery(ifRevision)})
}

// SetMappings writes up to locator.MaxBatch mappings in one write.
func (c *Client) SetMappings(ctx context.Context, mappings []locator.Mapping, options locator.BatchOptions) (locator.BatchResult, error) {
	size := 0
	for _, m := range mappings {
		size += len(m.Identity) + len(m.Server) + len(m.User) + len("\t\t\n")
	}
	body := make([]byte, 0, size)
	for i, m := range mappings {
		for j, cell := range [...]string{m.Identity, m.Server, m.User} {
			if strings.IndexByte(cell, '\t') >= 0 || strings.IndexByte(cell, '\n') >= 0 {
				return locator.BatchResult{}, raftstore.ErrInvalid.Errorf("mapping %d holds a tab or a line break", i+1)
			}
			body = append(append(body, cell...), "\t\t\n"[j])
		}
	}
	return call[locator.BatchResult](ctx, c, request{
		method: http.MethodPost, path: "/v1/mappings", contentType: "text/tab-separated-values", body: body,
		query: query("dry_run", strconv.FormatBool(options.DryRun), "move_users", strconv.FormatBool(options.MoveUsers)),
	})
}

// ListMappings returns one page.
func (c *Client) ListMappings(ctx context.Context, q locator.ListQuery) (locator.Page, error) {
	parameters := query("after", q.After, "limit", strconv.Itoa(q.Limit), "prefix", q.Prefix, "server", q.Server, "search", q.Search)
	if q.Rules {
		parameters.Set("rules", "true")
	}
	return call[locator.Page](ctx, c, get("/v1/mappings", parameters))
}

// ExportMappings writes the whole table, as it is at one moment, to w.
func (c *Client) ExportMappings(ctx context.Context, w io.Writer, format tabular.Format) error {
	return c.download(ctx, get("/v1/export", query("format", string(format))), w)
}

// Pools lists the pools.
func (c *Client) Pools(ctx context.Context) ([]locator.PoolStatus, error) {
	return call[[]locator.PoolStatus](ctx, c, get("/v1/pools", nil))
}

// Pool returns the pool that a name or a DiameterURI stands for.
func (c *Client) Pool(ctx context.Context, server string) (locator.PoolStatus, error) {
	return call[locator.PoolStatus](ctx, c, get("/v1/pools/"+segment(server), nil))
}

// SetPool makes or changes a named pool.
func (c *Client) SetPool(ctx context.Context, change locator.PoolChange) (locator.PoolStatus, error) {
	return guarded[locator.PoolStatus](ctx, c, withJSON(http.MethodPut, "/v1/pools/"+segment(change.Name), change))
}

// RenamePool gives a pool another name, or makes it the pool of another URI.
func (c *Client) RenamePool(ctx context.Context, from, to string) (locator.PoolStatus, error) {
	return guarded[locator.PoolStatus](ctx, c, withJSON(http.MethodPost, "/v1/pools/"+segment(from)+"/rename", PoolRename{to}))
}

// DeletePool removes a pool that nothing uses.
func (c *Client) DeletePool(ctx context.Context, name string) (locator.PoolStatus, error) {
	return guarded[locator.PoolStatus](ctx, c, request{method: http.MethodDelete, path: "/v1/pools/" + segment(name)})
}

// Maintenance is the body that takes a host out of service, or brings it back.
type Maintenance struct {
	Maintenance bool `json:"maintenance"`
}

// SetMaintenance does so in all the host's pools, and returns those. Leaving one with no host in service needs WithForce.
func (c *Client) SetMaintenance(ctx context.Context, host string, maintenance bool) ([]locator.PoolStatus, error) {
	return guarded[[]locator.PoolStatus](ctx, c, withJSON(http.MethodPut, "/v1/hosts/"+segment(host), Maintenance{maintenance}))
}

// Routes lists the realm table.
func (c *Client) Routes(ctx context.Context) ([]locator.Route, error) {
	return call[[]locator.Route](ctx, c, get("/v1/routes", nil))
}

func applicationQuery(application uint32) url.Values {
	return query("application", strconv.FormatUint(uint64(application), 10))
}

// SetRoute adds or replaces the route for a realm and application.
func (c *Client) SetRoute(ctx context.Context, route locator.Route) (locator.Route, error) {
	r := withJSON(http.MethodPut, "/v1/routes/"+segment(route.Realm), RouteChange{route.Action, route.Server})
	r.query = applicationQuery(route.Application)
	return call[locator.Route](ctx, c, r)
}

// DeleteRoute removes a route and returns it.
func (c *Client) DeleteRoute(ctx context.Context, realm string, application uint32) (locator.Route, error) {
	return call[locator.Route](ctx, c, request{method: http.MethodDelete, path: "/v1/routes/" + segment(realm), query: applicationQuery(application)})
}
