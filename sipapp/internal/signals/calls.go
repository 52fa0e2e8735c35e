package signals

import (
	"context"
	"time"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

// EndCall sends ASR for the open calls with this Session-Id or Call-ID. Their
// stop records then end them.
func (s Service) EndCall(ctx context.Context, id string) (notices []model.Notice, err error) {
	open, findErr := s.openCalls(id)
	return kv.Once(ctx, s.DB, kv.NewRequest(ctx, s.DB, "end call", id), func(t *kv.Txn) (notices []model.Notice, err error) {
		for _, call := range open {
			notices = append(notices, model.Notice{Command: model.ASR, To: call.Client, User: call.User, Session: call.Session, Call: true})
		}
		return records.Enqueue(t, model.At(time.Now()), notices...), findErr
	})
}

// openCalls takes a Session-Id or a Call-ID.
func (s Service) openCalls(id string) ([]model.Call, error) {
	var open []model.Call
	take := func(session string) error {
		call, err := kv.View(s.DB, func(t *kv.Txn) (*model.Call, error) { return records.GetCall(t, session), nil })
		if call != nil && call.Stop == 0 && (call.Session == id || call.CallID == id) {
			open = append(open, *call)
		}
		return err
	}
	if err := take(id); err != nil || len(open) > 0 {
		return open, err
	}
	for item := range s.DB.All(records.OpenCallKeys, "") {
		_, session := records.CutOrdered(item.Key[len(records.OpenCallKeys):])
		if err := take(session); err != nil || len(open) == model.MaxListLen {
			return open, err
		}
	}
	if len(open) == 0 {
		return nil, raftstore.ErrNotFound.Errorf("no open call has the Session-Id or Call-ID %.100q", id)
	}
	return open, nil
}
