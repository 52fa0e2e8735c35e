package upkeep

import (
	"context"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

// With pushInterval, this makes up to 2,000 users a second.
const usersPerPush, pushInterval = 200, 100 * time.Millisecond

// keepPushing tells the S-CSCFs of the users of a filter set that has changed. How far it has
// come is replicated, so a new leader goes on from there.
func (s Service) keepPushing(ctx context.Context) {
	for pause := time.Second; pace.Pause(ctx, pause); {
		pause = time.Second
		changed := s.DB.Names([]string{records.PushKeys}, "", 1)
		if len(changed) == 0 || !s.DB.Store.IsLeader() {
			continue
		}
		pause = pushInterval
		if err := s.DB.Update(ctx, func(t *kv.Txn) error { return s.push(t, changed[0]) }); err != nil {
			s.Log.Debug("the push of a filter set will be tried again", "error", err)
		}
	}
}

func (s Service) push(t *kv.Txn, set string) error {
	after, isOwed := t.Get(records.PushKeys + set)
	if !isOwed {
		return nil
	}
	records.GetFilterSet(t, set) // a further change starts again from the first user
	names := s.DB.Names([]string{records.UsersOfFilterSet(set)}, string(after), usersPerPush)
	if len(names) == 0 {
		t.Delete(records.PushKeys + set)
	}
	for _, name := range names {
		if t.Full() {
			break
		}
		t.Put(records.PushKeys+set, []byte(name))
		state := records.GetState(t, name)
		if state.Server != nil && state.Server.Client.Cx && state.Arrival == nil {
			records.Enqueue(t, model.At(time.Now()), model.Notice{Command: model.PPR, To: state.Server.Client, User: name})
		}
	}
	return nil
}
