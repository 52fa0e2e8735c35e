package moves

import (
	"context"
	"maps"
	"time"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

const (
	maxHolds  = 32
	maxHoldID = 64
)

// Hold places, renews or ends a hold.
func (s Service) Hold(ctx context.Context, hold model.Hold) (outcome model.HoldOutcome, err error) {
	if hold.ID == "" || len(hold.ID) > maxHoldID || hold.Seconds < 0 || hold.Seconds > model.MaxHoldSeconds {
		return outcome, raftstore.ErrInvalid.Errorf("a hold has an id of 1 to %d bytes, and lasts up to %d seconds", maxHoldID, model.MaxHoldSeconds)
	}
	if err := s.DB.Store.RequireLevel(ctx, raftstore.Level2); err != nil {
		return outcome, err
	}
	return kv.Once(ctx, s.DB, kv.NewRequest(ctx, s.DB, "hold", hold), func(t *kv.Txn) (model.HoldOutcome, error) {
		holds := records.GetHolds(t, s.DB.Store.Incarnation())
		_, unbroken := holds.Until[hold.ID]
		delete(holds.Until, hold.ID)
		if len(holds.Until) >= maxHolds {
			maps.DeleteFunc(holds.Until, func(_ string, until model.Instant) bool { return until < now() })
		}
		if hold.Seconds > 0 {
			holds.Until[hold.ID] = now().Add(time.Duration(hold.Seconds) * time.Second)
		}
		if len(holds.Until) > maxHolds {
			return model.HoldOutcome{}, raftstore.ErrUnavailable.Errorf("the shard has its limit of %d holds", maxHolds)
		}
		records.PutHolds(t, holds)
		return model.HoldOutcome{Unbroken: unbroken}, nil
	})
}

func (s Service) isHeld(t *kv.Txn) bool {
	for _, until := range records.GetHolds(t, s.DB.Store.Incarnation()).Until {
		if until >= now() {
			return true
		}
	}
	return false
}

// passHolds comes before a release. It removes the holds that have run out, which is
// how their holders learn of it, whatever the clocks say.
func (s Service) passHolds(t *kv.Txn) error {
	if s.isHeld(t) {
		return raftstore.ErrUnavailable.Errorf("the shard releases no user until a backup, a restore or a signal has ended")
	}
	records.PutHolds(t, records.Holds{})
	return nil
}
