package moves

import (
	"cmp"
	"context"

	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

// longAgo is the start of a move that the first release has left.
const longAgo model.Instant = 1

// OpenOldMoves gives a Transit to each copy and forwarding record that the first release
// made, so that a locator finds them. It reads all users, once for a shard's data.
func (s Service) OpenOldMoves(ctx context.Context) error {
	forwardingKeys := records.MovedKeys + records.MovedUser("")
	incarnation := s.DB.Store.Incarnation()
	surveyed, err := kv.View(s.DB, func(t *kv.Txn) (bool, error) { return records.Surveyed(t), nil })
	if err != nil || surveyed || !s.DB.AtLevel2() {
		return err
	}
	if len(s.DB.Names([]string{records.AccountKeys, forwardingKeys}, "", 1)) == 0 {
		return nil // a new node must not take itself for one that holds data
	}
	if err := openEach(ctx, s.DB, records.StateKeys, func(state model.State) bool { return state.Arrival != nil }); err != nil {
		return err
	}
	if err := openEach(ctx, s.DB, forwardingKeys, func(moved records.Moved) bool { return moved.To.Cluster == "" }); err != nil {
		return err
	}
	return s.DB.Update(ctx, func(t *kv.Txn) error {
		if s.DB.Store.Incarnation() == incarnation {
			records.MarkSurveyed(t)
		}
		return nil
	})
}

func openEach[Record any](ctx context.Context, db kv.DB, prefix string, isOpen func(Record) bool) error {
	var names []string
	flush := func() error {
		some := names
		names = nil
		return db.UpdateEach(ctx, len(some), func(t *kv.Txn, i int) error {
			if records.GetTransit(t, some[i]) == nil {
				records.PutTransit(t, some[i], &records.Transit{Since: longAgo})
			}
			return nil
		})
	}
	for item := range db.All(prefix, "") {
		record, err := records.Decode[Record](item.Value)
		if err == nil && isOpen(record) {
			names = append(names, item.Key[len(prefix):])
		}
		if err == nil && len(names) == model.MaxBatch {
			err = flush()
		}
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
	}
	return flush()
}
