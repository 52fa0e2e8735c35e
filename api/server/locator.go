package server

import (
	"bytes"
	"cmp"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/api/server/internal/guard"
	"github.com/diameter-slf/slf/api/server/internal/jobs"
	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/mapfile"
	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/raftstore"
)

type locatorAPI struct {
	*locator.Service
	guard  *guard.Guard
	jobs   jobs.Locator
	health func(locator.Pool) []locator.HostHealth
}

func newLocatorAPI(node Node, log *slog.Logger) locatorAPI {
	dialer := api.NewDialer(node.Shards)
	return locatorAPI{
		Service: node.Locator, health: node.Health, guard: guard.New(node.Locator, dialer, log),
		jobs: jobs.Locator{Service: node.Locator, Store: node.Store, Dialer: dialer, Log: log},
	}
}

func (l locatorAPI) tableRoutes() []route {
	forceable := []string{"force"}
	return []route{
		{"GET /v1/mappings", reader, []string{"after", "limit", "prefix", "server", "search", "rules"}, replying(l.list)},
		{"POST /v1/mappings", admin, []string{"dry_run", "move_users"}, replying(l.setAll).reading(tabSeparated)},
		{"GET /v1/mappings/{identity}", reader, []string{"user_name"}, replying(l.get)},
		{"PUT /v1/mappings/{identity}", admin, []string{"if_revision", "force"}, taking(l.set)},
		{"DELETE /v1/mappings/{identity}", admin, []string{"if_revision", "force"}, replying(l.delete)},
		{"POST /v1/entries", reader, nil, taking(func(_ *exchange, identities []string) ([]locator.Entry, error) { return l.Entries(identities) })},
		{"GET /v1/export", reader, []string{"format"}, action{run: l.export, reply: content{mediaTypes: slices.Collect(maps.Values(exportTypes))}}},

		{"GET /v1/pools", reader, nil, replying(func(*exchange) ([]locator.PoolStatus, error) { return l.withHealth(l.Pools()) })},
		{"GET /v1/pools/{name}", reader, nil, replying(l.pool)},
		{"PUT /v1/pools/{name}", admin, forceable, taking(l.setPool)},
		{"POST /v1/pools/{name}/rename", admin, forceable, taking(l.renamePool)},
		{"DELETE /v1/pools/{name}", admin, forceable, replying(l.deletePool)},
		{"PUT /v1/hosts/{uri}", admin, forceable, taking(l.setHost)},

		{"GET /v1/routes", reader, nil, replying(func(*exchange) ([]locator.Route, error) { return l.Routes() })},
		{"PUT /v1/routes/{realm}", admin, []string{"application"}, taking(func(x *exchange, change api.RouteChange) (locator.Route, error) {
			return l.SetRoute(x.Context(), locator.Route{
				Realm: x.PathValue("realm"), Application: uint32(x.number("application")), Action: change.Action, Server: change.Server,
			})
		})},
		{"DELETE /v1/routes/{realm}", admin, []string{"application"}, replying(func(x *exchange) (locator.Route, error) {
			return l.DeleteRoute(x.Context(), x.PathValue("realm"), uint32(x.number("application")))
		})},
	}
}

func (x *exchange) listQuery() locator.ListQuery {
	return locator.ListQuery{
		After: x.text("after"), Limit: int(x.number("limit")),
		Prefix: x.text("prefix"), Server: x.text("server"), Search: x.text("search"), Rules: x.flag("rules"),
	}
}

func (l locatorAPI) list(x *exchange) (locator.Page, error) { return l.List(x.listQuery()) }

func (l locatorAPI) get(x *exchange) (locator.Match, error) {
	return l.GetWith(x.PathValue("identity"), x.text("user_name"))
}

func (l locatorAPI) checkMapping(x *exchange, m locator.Mapping) error {
	if x.flag("force") {
		return nil
	}
	return l.guard.Mappings(x.Context(), []locator.Mapping{m})[0]
}

func (l locatorAPI) set(x *exchange, change api.MappingChange) (locator.Entry, error) {
	m := locator.Mapping{Identity: x.PathValue("identity"), Server: change.Server, User: change.User}
	if err := l.checkMapping(x, m); err != nil && m.Server != "" {
		return locator.Entry{}, err
	}
	return l.Set(x.Context(), m, x.ifRevision())
}

func (l locatorAPI) delete(x *exchange) (locator.Entry, error) {
	if err := l.checkMapping(x, locator.Mapping{Identity: x.PathValue("identity")}); err != nil {
		return locator.Entry{}, err
	}
	return l.Delete(x.Context(), x.PathValue("identity"), x.ifRevision())
}

func (l locatorAPI) withHealth(pools []locator.PoolStatus, err error) ([]locator.PoolStatus, error) {
	for i := 0; i < len(pools) && l.health != nil; i++ {
		pools[i].Health = l.health(pools[i].Pool)
	}
	return pools, err
}

func (l locatorAPI) pool(x *exchange) (locator.PoolStatus, error) {
	pool, err := l.Pool(x.PathValue("name"))
	if err != nil {
		return pool, err
	}
	pools, _ := l.withHealth([]locator.PoolStatus{pool}, nil)
	return pools[0], nil
}

func (l locatorAPI) setHost(x *exchange, body api.Maintenance) ([]locator.PoolStatus, error) {
	change := locator.HostChange{Host: x.PathValue("uri"), Maintenance: body.Maintenance, Force: x.flag("force")}
	return l.withHealth(l.SetHost(x.Context(), change))
}

// checkDismissal is for a change to a pool that, if ends is set, leaves it no shard.
func (l locatorAPI) checkDismissal(x *exchange, ends bool) error {
	if !ends || x.flag("force") {
		return nil
	}
	return l.guard.Dismissal(x.Context(), x.PathValue("name"))
}

func (l locatorAPI) setPool(x *exchange, change locator.PoolChange) (locator.PoolStatus, error) {
	if err := l.checkDismissal(x, change.API != nil && len(*change.API) == 0); err != nil {
		return locator.PoolStatus{}, err
	}
	change.Name = x.PathValue("name")
	return l.SetPool(x.Context(), change)
}

func (l locatorAPI) renamePool(x *exchange, rename api.PoolRename) (locator.PoolStatus, error) {
	if err := l.checkDismissal(x, strings.Contains(rename.To, "://")); err != nil { // the pool of a URI has no API
		return locator.PoolStatus{}, err
	}
	return l.RenamePool(x.Context(), x.PathValue("name"), rename.To)
}

func (l locatorAPI) deletePool(x *exchange) (locator.PoolStatus, error) {
	if err := l.checkDismissal(x, true); err != nil {
		return locator.PoolStatus{}, err
	}
	return l.DeletePool(x.Context(), x.PathValue("name"))
}

// batchBuffer is the memory for reading one batch. An import sends hundreds a second.
type batchBuffer struct {
	body     bytes.Buffer
	mappings []locator.Mapping
}

var batchBuffers = sync.Pool{New: func() any { return new(batchBuffer) }}

// parse takes lines of identity, server and user, with tabs between them. It stops at one too many.
func (b *batchBuffer) parse(text string) []locator.Mapping {
	b.mappings = b.mappings[:0]
	for line := range strings.Lines(text) {
		var m locator.Mapping
		m.Identity, line, _ = strings.Cut(strings.TrimRight(line, "\r\n"), "\t")
		m.Server, m.User, _ = strings.Cut(line, "\t")
		b.mappings = append(b.mappings, m)
		if len(b.mappings) > locator.MaxBatch {
			break
		}
	}
	return b.mappings
}

func (l locatorAPI) setAll(x *exchange) (locator.BatchResult, error) {
	buffer := batchBuffers.Get().(*batchBuffer)
	defer batchBuffers.Put(buffer)
	body, err := x.body(&buffer.body)
	if err != nil {
		return locator.BatchResult{}, err
	}
	pace.Yield()
	mappings := buffer.parse(string(body))
	pace.Yield()
	options := locator.BatchOptions{DryRun: x.flag("dry_run"), MoveUsers: x.flag("move_users")}
	if len(mappings) > locator.MaxBatch {
		return l.SetAll(x.Context(), mappings, options)
	}
	return writeBut(mappings, l.guard.Mappings(x.Context(), mappings), func(kept []locator.Mapping) (locator.BatchResult, error) {
		return l.SetAll(x.Context(), kept, options)
	})
}

// writeBut reports the rows that it leaves out among the table's own refusals.
func writeBut[Row any](rows []Row, left map[int]error, write func([]Row) (locator.BatchResult, error)) (locator.BatchResult, error) {
	if len(left) == 0 {
		return write(rows)
	}
	var kept []Row
	var places []int
	for i, row := range rows {
		if left[i] == nil {
			kept, places = append(kept, row), append(places, i)
		}
	}
	result, err := write(kept)
	if len(result.Effects) == len(kept) {
		effects := bytes.Repeat([]byte{locator.RowKeeps}, len(rows))
		for i, place := range places {
			effects[place] = result.Effects[i]
		}
		result.Effects = string(effects)
	}
	for i := range result.Refused {
		result.Refused[i].Index = places[result.Refused[i].Index]
	}
	for i, cause := range left {
		result.Refused = append(result.Refused, locator.Refusal{Index: i, Failure: *raftstore.Classify(cause)})
	}
	slices.SortFunc(result.Refused, func(a, b locator.Refusal) int { return cmp.Compare(a.Index, b.Index) })
	return result, err
}

var exportTypes = map[tabular.Format]string{
	tabular.CSV: "text/csv; charset=utf-8", tabular.TSV: "text/tab-separated-values; charset=utf-8", tabular.JSONLines: "application/jsonl",
}

func (l locatorAPI) export(x *exchange) error {
	format := cmp.Or(tabular.Format(x.text("format")), tabular.CSV)
	if err := format.Check(); err != nil {
		return raftstore.ErrInvalid.Errorf("%v", err)
	}
	entries, err := l.Export()
	if err != nil {
		return err
	}
	x.writer.Header().Set("Content-Type", exportTypes[format])
	return mapfile.Export(x, format, entries)
}
