package shard

import (
	"context"
	"time"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Store saves what a rule has changed, and returns its notices.
func Store(t *kv.Txn, user *records.User, change rules.Change) []model.Notice {
	records.PutState(t, user.Name(), user.State, change.State)
	return records.Enqueue(t, model.At(time.Now()), change.Notices...)
}

// CheckAORs refuses a subscriber with no AOR, or with one of another's.
func CheckAORs(t *kv.Txn, subscriber model.Subscriber) error {
	if len(subscriber.AORs) == 0 {
		return raftstore.ErrInvalid.Errorf("the subscriber %s needs at least one AOR", subscriber.Name)
	}
	for _, aor := range subscriber.AORs {
		if owner := records.OwnerOf(t, aor); owner != "" && owner != subscriber.Name {
			return raftstore.ErrConflict.Errorf("%s belongs to the subscriber %s", aor, owner)
		}
	}
	return nil
}

// RequireLevel2 refuses while a replica may be of the first release. What says why that matters.
func (s *Shard) RequireLevel2(ctx context.Context, what string) error {
	if err := s.DB.Store.RequireLevel(ctx, raftstore.Level2); err != nil {
		return raftstore.Classify(err).Class.Errorf("%s: %v", what, err)
	}
	return nil
}

// NewerSubscriber is for RequireLevel2.
const NewerSubscriber = "a subscriber has a realm of its own, filter sets or a SIM"

// CheckFilterSets refuses a subscriber that names one which the shard does not have.
func CheckFilterSets(t *kv.Txn, subscriber model.Subscriber) error {
	for _, name := range subscriber.FilterSets {
		if records.GetFilterSet(t, name) == "" {
			return raftstore.ErrInvalid.Errorf("the shard of %s has no filter set %s; 'slf filter set' makes it", subscriber.Name, name)
		}
	}
	return nil
}
