package shards

import (
	"context"
	"io"
	"strconv"

	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

func export[T any](w io.Writer, schema tabular.Schema, format tabular.Format, shards []Shard,
	list func(Shard, sipapp.PageQuery) (model.Page[T], error), cells func(T) []string,
) error {
	out, err := tabular.NewWriter(w, schema, format)
	if err != nil {
		return err
	}
	for item, err := range sipapp.Pages(func(q sipapp.PageQuery) (model.Page[T], error) { return List(shards, q, list) }) {
		if err == nil {
			err = out.Write(cells(item)...)
		}
		if err != nil {
			return err
		}
	}
	return out.Flush()
}

// ExportSubscribers writes what Import reads, but for credentials, which no API gives out.
func ExportSubscribers(ctx context.Context, shards []Shard, w io.Writer, format tabular.Format) error {
	schema, fields := subscriberSchema, model.Fields()
	schema.Columns = schema.Columns[:1+len(fields)]
	return export(w, schema, format, shards,
		func(s Shard, q sipapp.PageQuery) (model.Page[model.Subscriber], error) { return s.Provisioned(ctx, q) },
		func(s model.Subscriber) []string {
			cells := []string{s.Name}
			for _, field := range fields {
				cells = append(cells, field.Text(&s))
			}
			return cells
		})
}

// Kind says how far a call has come: "event", "open", "ended", or "unmatched" for
// a stop whose start has not come.
func Kind(c model.Call) string {
	switch {
	case c.Event:
		return "event"
	case c.Stop == 0:
		return "open"
	case c.Start == 0:
		return "unmatched"
	default:
		return "ended"
	}
}

// Duration gives a call's seconds, or "" until both its ends are known.
func Duration(c model.Call) string {
	if seconds, known := c.Seconds(); known {
		return strconv.FormatInt(seconds, 10)
	}
	return ""
}

// ExportCalls writes a row for each call.
func ExportCalls(ctx context.Context, shards []Shard, w io.Writer, format tabular.Format) error {
	schema := tabular.Schema{Version: 1}
	for _, name := range []string{"session", "call_id", "from", "to", "user", "client", "state", "start", "stop", "duration_seconds", "records"} {
		schema.Columns = append(schema.Columns, tabular.Column{Name: name})
	}
	return export(w, schema, format, shards,
		func(s Shard, q sipapp.PageQuery) (model.Page[model.Call], error) { return s.Calls(ctx, false, q) },
		func(c model.Call) []string {
			return []string{c.Session, c.CallID, c.From, c.To, c.User, c.Client.Host, Kind(c), c.Start.String(), c.Stop.String(), Duration(c), strconv.Itoa(len(c.Records))}
		})
}
