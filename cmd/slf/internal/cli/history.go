package cli

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/locator"
)

func mapHistoryCommand() *cobra.Command {
	var query locator.HistoryQuery
	cmd := &cobra.Command{Use: "history [IDENTITY]", Short: "Show who changed what, the latest first", Args: arguments(0, 1)}
	pageFlags(cmd, &query.Limit, &query.After)
	cmd.Flags().StringVar(&query.Search, "search", "", "only lines that have this `text`")
	return showing(cmd, func(s session) (locator.HistoryPage, error) {
		query.Identity = strings.Join(s.args, "")
		return s.client.History(s.ctx, query)
	}, func(out *output, page locator.HistoryPage) {
		out.row("WHEN", "REVISION", "WHO", "WHAT", "CHANGE")
		for _, e := range page.Events {
			who := strings.TrimSuffix(cmp.Or(e.Who, "the locator")+" at "+e.Address, " at ")
			what, change := describeEvent(e)
			out.row(e.At.Format(time.RFC3339), number(e.Revision), who, what, change)
		}
		out.notePage(page.Next)
	})
}

func describeEvent(e locator.Event) (what, change string) {
	switch e.Kind {
	case locator.EventBulk:
		return cmp.Or(e.Task, "batches"), fmt.Sprintf("%d created, %d updated, %d deleted", e.Created, e.Updated, e.Deleted)
	case locator.EventRestore:
		return "restore", e.To
	case locator.EventMapping:
		what = e.Subject
	default:
		what = string(e.Kind) + " " + e.Subject
	}
	change = fmt.Sprint(locator.Place{Server: e.From, User: e.FromUser}, " -> ", locator.Place{Server: e.To, User: e.ToUser})
	if len(e.Identities) > 0 {
		change += ", with " + strings.Join(e.Identities, " ")
	}
	if e.Task != "" {
		change += ", by " + e.Task
	}
	return what, change
}
