package shard

import (
	"time"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/model"
)

// CachedAfterMove is how long clients may still have this shard cached for a user that has left.
const CachedAfterMove = 10 * time.Minute

// Store saves what a rule has changed, and returns its notices.
func Store(t *kv.Txn, user *records.User, change rules.Change) []model.Notice {
	records.PutState(t, user.Name(), user.State, change.State)
	return records.Enqueue(t, model.At(time.Now()), change.Notices...)
}

// Own returns the user, or why it cannot be changed here.
func Own(t *kv.Txn, name string) (*records.User, error) {
	if user := records.GetUser(t, name); user != nil {
		return user, nil
	}
	if moved := records.GetMoved(t, records.MovedUser(name)); moved != nil && model.At(time.Now()) < moved.At.Add(CachedAfterMove) {
		return nil, raftstore.ErrConflict.Errorf("the subscriber %s has moved to %s", name, moved.Pool)
	}
	return nil, raftstore.ErrNotFound.Errorf("there is no subscriber %.100q", name)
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

// Settle makes an arriving copy this shard's own.
func Settle(t *kv.Txn, user *records.User, state *model.State) {
	state.Arrival = nil
	if records.GetMoved(t, records.MovedUser(user.Name())) != nil {
		for _, subject := range user.Subjects() {
			records.PutMoved(t, subject, nil)
		}
	}
}
