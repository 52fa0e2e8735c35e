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

// Held returns the user or a copy of it, or else why there is neither.
func Held(t *kv.Txn, name string) (*records.User, error) {
	if user := records.GetUser(t, name); user != nil {
		return user, nil
	}
	// Of a shard that cannot be asked, nobody would ever learn that it has deleted the user.
	moved := records.GetMoved(t, records.MovedUser(name))
	if moved != nil && (moved.To.Cluster != "" || model.At(time.Now()) < moved.At.Add(CachedAfterMove)) {
		return nil, raftstore.ErrConflict.Errorf("the subscriber %s has moved to %s; ask that shard, or the locator", name, moved.Pool)
	}
	return nil, raftstore.ErrNotFound.Errorf("there is no subscriber %.100q", name)
}

// Own is Held for a change, which only the owner may make.
func Own(t *kv.Txn, name string) (*records.User, error) {
	user, err := Held(t, name)
	if err != nil || user.State.Arrival == nil {
		return user, err
	}
	if !records.TransitOf(t, user).TakenOnTrust() {
		return nil, raftstore.ErrConflict.Errorf("this shard has only a copy of %s, from a move that has not ended; ask the locator", name)
	}
	return user, nil
}

// Settle makes a copy this shard's own, with the notices that came with it. It
// stores the change, and makes it in user too.
func Settle(t *kv.Txn, user *records.User) {
	if user.State.Arrival == nil {
		return
	}
	name, transit, state := user.Name(), records.TransitOf(t, user), user.State
	state.Arrival = nil
	for _, notice := range transit.Notices {
		records.PutNotice(t, notice.ID, &notice)
		if notice.Command == model.ASR && !notice.Call {
			state = rules.EndSession(state, notice.Session)
		}
	}
	if records.GetMoved(t, records.MovedUser(name)) != nil {
		for _, subject := range user.Subjects() {
			records.PutMoved(t, subject, nil)
		}
	}
	records.PutGrave(t, name, nil)
	if transit.Since != 0 {
		records.PutTransit(t, name, &records.Transit{Since: transit.Since})
	}
	records.PutState(t, name, user.State, state)
	user.State = state
}

// SpentNonces returns when the latest nonce was issued that an earlier user of the name spent here.
func SpentNonces(t *kv.Txn, name string) (floor model.Instant) {
	if grave := records.GetGrave(t, name); grave != nil {
		floor = grave.NonceFloor
	}
	if moved := records.GetMoved(t, records.MovedUser(name)); moved != nil {
		floor = max(floor, moved.NonceFloor)
	}
	return floor
}

// Bury records that a user has been deleted.
func (s *Shard) Bury(t *kv.Txn, name string, grave records.Grave) {
	if s.DB.AtLevel2() {
		grave.At = model.At(time.Now())
		records.PutGrave(t, name, &grave)
	}
}
