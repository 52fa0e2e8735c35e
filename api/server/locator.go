package server

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/mapfile"
	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/raftstore"
)

type locatorAPI struct{ *locator.Service }

func locatorRoutes(service *locator.Service) []route {
	l := locatorAPI{service}
	return []route{
		{"GET /v1/mappings", reader, []string{"after", "limit", "prefix", "server"}, replying(l.list)},
		{"POST /v1/mappings", admin, []string{"dry_run", "move_users"}, replying(l.setAll).reading("text/tab-separated-values")},
		{"GET /v1/mappings/{identity}", reader, nil, replying(func(x *exchange) (locator.Match, error) { return l.Get(x.PathValue("identity")) })},
		{"PUT /v1/mappings/{identity}", admin, []string{"if_revision"}, taking(l.set)},
		{"DELETE /v1/mappings/{identity}", admin, []string{"if_revision"}, replying(l.delete)},
		{"POST /v1/entries", reader, nil, taking(func(_ *exchange, identities []string) ([]locator.Entry, error) { return l.Entries(identities) })},
		{"GET /v1/export", reader, []string{"format"}, action{run: l.export, reply: content{mediaTypes: slices.Collect(maps.Values(exportTypes))}}},

		{"GET /v1/pools", reader, nil, replying(func(*exchange) ([]locator.PoolStatus, error) { return l.Pools() })},
		{"GET /v1/pools/{name}", reader, nil, replying(func(x *exchange) (locator.PoolStatus, error) { return l.Pool(x.PathValue("name")) })},
		{"PUT /v1/pools/{name}", admin, nil, taking(func(x *exchange, change locator.PoolChange) (locator.PoolStatus, error) {
			change.Name = x.PathValue("name")
			return l.SetPool(x.Context(), change)
		})},
		{"POST /v1/pools/{name}/rename", admin, nil, taking(func(x *exchange, rename api.PoolRename) (locator.PoolStatus, error) {
			return l.RenamePool(x.Context(), x.PathValue("name"), rename.To)
		})},
		{"DELETE /v1/pools/{name}", admin, nil, replying(func(x *exchange) (locator.PoolStatus, error) {
			return l.DeletePool(x.Context(), x.PathValue("name"))
		})},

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

func (l locatorAPI) list(x *exchange) (locator.Page, error) {
	return l.List(locator.ListQuery{After: x.text("after"), Limit: int(x.number("limit")), Prefix: x.text("prefix"), Server: x.text("server")})
}

func (l locatorAPI) set(x *exchange, change api.MappingChange) (locator.Entry, error) {
	return l.Set(x.Context(), locator.Mapping{Identity: x.PathValue("identity"), Server: change.Server, User: change.User}, x.ifRevision())
}

func (l locatorAPI) delete(x *exchange) (locator.Entry, error) {
	return l.Delete(x.Context(), x.PathValue("identity"), x.ifRevision())
}

// setAll takes lines of identity, server and user, with tabs between them.
func (l locatorAPI) setAll(x *exchange) (locator.BatchResult, error) {
	body, err := x.body()
	if err != nil {
		return locator.BatchResult{}, err
	}
	text := string(body)
	mappings := make([]locator.Mapping, 0, strings.Count(text, "\n")+1)
	for line := range strings.Lines(text) {
		var m locator.Mapping
		m.Identity, line, _ = strings.Cut(strings.TrimRight(line, "\r\n"), "\t")
		m.Server, m.User, _ = strings.Cut(line, "\t")
		mappings = append(mappings, m)
	}
	return l.SetAll(x.Context(), mappings, locator.BatchOptions{DryRun: x.flag("dry_run"), MoveUsers: x.flag("move_users")})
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
