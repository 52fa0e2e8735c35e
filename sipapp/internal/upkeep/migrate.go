package upkeep

import (
	"cmp"
	"context"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

const (
	// longAgo is the start of a move that the first release has left.
	longAgo model.Instant = 1
	// A SIP server that the first release saved gets this long to send its SAR.
	pendingGrace = 10 * time.Minute
)

// keepMigrating goes on looking, since a restore may bring the first release's data back.
func (s Service) keepMigrating(ctx context.Context) {
	for pace.Pause(ctx, sweepInterval) {
		if !s.DB.Store.IsLeader() || !s.DB.AtLevel2() {
			continue
		}
		if err := s.migrate(ctx); err != nil {
			s.Log.Debug("the migration of the first release's data will be tried again", "error", err)
		}
	}
}

// migrate reads all users, once for a shard's data. It opens a move for each copy and each
// forwarding record, so that a locator finds them, and gives each saved SIP server an end.
func (s Service) migrate(ctx context.Context) error {
	forwardingKeys, incarnation := records.MovedKeys+records.MovedUser(""), s.DB.Store.Incarnation()
	migrated, err := kv.View(s.DB, func(t *kv.Txn) (bool, error) { return records.Migrated(t), nil })
	if err != nil || migrated {
		return err
	}
	if len(s.DB.Names([]string{records.AccountKeys, forwardingKeys}, "", 1)) == 0 {
		return nil // a new node must not take itself for one that holds data
	}
	isOld := func(state model.State) bool { return state.Arrival != nil || isEndless(state.Pending) }
	if err := updateEach(ctx, s.DB, records.StateKeys, isOld, migrateState); err != nil {
		return err
	}
	if err := updateEach(ctx, s.DB, forwardingKeys, func(moved records.Moved) bool { return moved.To.Cluster == "" }, openMove); err != nil {
		return err
	}
	return s.DB.Update(ctx, func(t *kv.Txn) error {
		if s.DB.Store.Incarnation() == incarnation {
			records.MarkMigrated(t)
		}
		return nil
	})
}

func isEndless(pending *model.Pending) bool {
	return pending != nil && pending.Until == 0 && pending.Lapses == 0
}

func migrateState(t *kv.Txn, name string) {
	old := records.GetState(t, name)
	if old.Arrival != nil {
		openMove(t, name)
	}
	if isEndless(old.Pending) {
		state := old.Clone()
		state.Pending.Lapses = model.At(time.Now().Add(pendingGrace))
		records.PutState(t, name, old, state)
	}
}

func openMove(t *kv.Txn, name string) {
	if records.GetTransit(t, name) == nil {
		records.PutTransit(t, name, &records.Transit{Since: longAgo})
	}
}

// updateEach calls update with the name of each record under the prefix that needs it.
func updateEach[Record any](ctx context.Context, db kv.DB, prefix string, needs func(Record) bool, update func(*kv.Txn, string)) error {
	var names []string
	flush := func() error {
		some := names
		names = nil
		return db.UpdateEach(ctx, len(some), func(t *kv.Txn, i int) error {
			update(t, some[i])
			return nil
		})
	}
	var pacer pace.Pacer
	for item := range db.All(prefix, "") {
		pacer.Step()
		record, err := records.Decode[Record](item.Value)
		if err == nil && needs(record) {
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
