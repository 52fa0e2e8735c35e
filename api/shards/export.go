package shards

import (
	"cmp"
	"context"
	"io"
	"slices"
	"strconv"

	"github.com/diameter-slf/slf/api/shards/internal/subscriberfile"
	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

// ExportSubscribers writes what Import reads, but for credentials, which no API gives out.
// It has once each user that is on those shards throughout, however it moves among them.
func ExportSubscribers(ctx context.Context, shards []Shard, w io.Writer, format tabular.Format) error {
	if err := format.Check(); err != nil {
		return err
	}
	// The rows wait on disk, since the header and the version depend on them all.
	spool, err := tabular.NewSpool()
	if err != nil {
		return err
	}
	defer func() { _ = spool.Close() }() // nothing in it is needed any more
	d, isNewer := among(shards...), false
	err = d.scan(ctx, sipapp.ClaimPageQuery{Provisioned: true}, func(standings []*standing) error {
		subscribers, err := d.subscribersOf(ctx, standings)
		for _, s := range subscribers {
			isNewer = isNewer || s.NeedsLevel2()
			err = cmp.Or(err, spool.Add(0, subscriberfile.Cells(s)...))
		}
		return err
	})
	if err != nil {
		return err
	}
	return writeSpooled(w, subscriberfile.ExportSchema(isNewer), format, spool)
}

// writeSpooled leaves out the cells past the schema's columns.
func writeSpooled(w io.Writer, schema tabular.Schema, format tabular.Format, spool *tabular.Spool) error {
	out, err := tabular.NewWriter(w, schema, format)
	if err != nil {
		return err
	}
	for _, cells := range spool.Rows() {
		if err := out.Write(cells[:len(schema.Columns)]...); err != nil {
			return err
		}
	}
	return cmp.Or(spool.Err(), out.Flush())
}

// subscribersOf gives both of two users that have one name, since either may be the right one.
func (d *Directory) subscribersOf(ctx context.Context, listed []*standing) (subscribers []*model.Subscriber, err error) {
	unsure := slices.DeleteFunc(slices.Clone(listed), (*standing).isPlain)
	if err := d.askAll(ctx, unsure, true); err != nil {
		return nil, err
	}
	for _, s := range listed {
		s.judge()
		for shard, w := range s.witnesses {
			if shard == s.Owner || s.Owner == nobody && w.Owns() {
				subscribers = append(subscribers, w.Holding.Subscriber)
			}
		}
	}
	return subscribers, nil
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
	out, err := tabular.NewWriter(w, schema, format)
	if err != nil {
		return err
	}
	calls := func(s Shard, q sipapp.PageQuery) (model.Page[model.Call], error) { return s.Calls(ctx, false, q) }
	for c, err := range sipapp.Pages(func(q sipapp.PageQuery) (model.Page[model.Call], error) { return List(shards, q, calls) }) {
		if err == nil {
			err = out.Write(c.Session, c.CallID, c.From, c.To, c.User, c.Client.Host, Kind(c),
				c.Start.String(), c.Stop.String(), Duration(c), strconv.Itoa(len(c.Records)))
		}
		if err != nil {
			return err
		}
	}
	return out.Flush()
}
