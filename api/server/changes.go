package server

import (
	"bufio"
	"context"
	"net"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/locator"
)

const tabSeparated = "text/tab-separated-values"

// signed gives the history the caller of a write.
func (x *exchange) signed() context.Context {
	address, _, _ := net.SplitHostPort(x.RemoteAddr)
	ctx := locator.WithAuthor(x.Context(), locator.Author{Who: x.caller, Address: address})
	if header := x.Header.Get(api.TaskHeader); header != "" {
		return locator.WithTask(ctx, api.ParseTask(header))
	}
	return ctx
}

func (l locatorAPI) changeRoutes() []route {
	return []route{
		{"GET /v1/history", reader, []string{"after", "limit", "identity", "search"}, replying(func(x *exchange) (locator.HistoryPage, error) {
			return l.History(locator.HistoryQuery{
				After: x.text("after"), Limit: int(x.number("limit")), Identity: x.text("identity"), Search: x.text("search"),
			})
		})},
		{"GET /v1/entries", reader, []string{"prefix", "server", "search"}, action{run: l.stream, reply: content{mediaTypes: []string{tabSeparated}}}},
		{"POST /v1/edits", admin, nil, taking(l.edit)},
	}
}

func (l locatorAPI) stream(x *exchange) error {
	entries, err := l.Matching(x.listQuery())
	if err != nil {
		return err
	}
	x.writer.Header().Set("Content-Type", tabSeparated)
	out := bufio.NewWriterSize(x, 64<<10)
	for e := range entries {
		if len(e.Identities) > 0 {
			continue
		}
		if _, err := out.WriteString(e.Identity + "\t" + e.Server + "\t" + e.User + "\n"); err != nil {
			return err
		}
	}
	return out.Flush()
}

func (l locatorAPI) edit(x *exchange, edits locator.Edits) (locator.BatchResult, error) {
	var mappings []locator.Mapping
	for _, e := range edits.Edits {
		mappings = append(mappings, locator.Mapping{Identity: e.Identity, Server: e.To.Server, User: e.To.User})
	}
	return writeBut(edits.Edits, l.guard.Mappings(x.Context(), mappings), func(kept []locator.Edit) (locator.BatchResult, error) {
		edits.Edits = kept
		return l.Edit(x.Context(), edits)
	})
}
