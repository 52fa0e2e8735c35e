package provision

import (
	"context"
	"fmt"
	"slices"

	"github.com/diameter-slf/slf/sipapp/internal/shard"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

func checkReason(reason message.DeregistrationReason) error {
	if reason.Code > message.RemoveSIPServer || len(reason.Info) > shard.MaxText {
		return raftstore.ErrInvalid.Errorf("the reason's code is from 0 to 3, and its text has up to %d bytes", shard.MaxText)
	}
	return nil
}

// Deregister ends the registration of some AORs, or of all if none is given, and
// returns the notices that tell the SIP server.
func (s Service) Deregister(ctx context.Context, name string, aors []string, reason message.DeregistrationReason) (notices []model.Notice, err error) {
	if err := checkReason(reason); err != nil {
		return nil, err
	}
	checked, err := model.Change{Subscriber: model.Subscriber{Name: name, AORs: aors}}.Normalize()
	if err != nil {
		return nil, raftstore.ErrInvalid.Errorf("%v", err)
	}
	if err := s.Moves.Resolve(ctx, []string{name}); err != nil {
		return nil, err
	}
	request := kv.NewRequest(ctx, s.DB, "deregister", append([]string{name, fmt.Sprint(reason)}, aors...))
	return kv.Once(ctx, s.DB, request, func(t *kv.Txn) ([]model.Notice, error) {
		user, err := shard.Own(t, name)
		if err != nil {
			return nil, err
		}
		ending := checked.AORs
		if len(ending) == 0 {
			ending = user.Subscriber.AORs
		}
		for _, aor := range ending {
			if !slices.Contains(user.Subscriber.AORs, aor) {
				return nil, raftstore.ErrInvalid.Errorf("%s is not an AOR of %s", aor, name)
			}
		}
		shard.Settle(t, user)
		return shard.Store(t, user, rules.Terminate(name, user.State, reason, ending...)), nil
	})
}

// Vacated is sipapp.Vacated.
type Vacated struct {
	Users int `json:"users"`
}

// DeregisterServer takes all users from one SIP server, and tells it of each. It
// is for a server that is gone, or has lost registrations that no session stands for.
func (s Service) DeregisterServer(ctx context.Context, uri string, reason message.DeregistrationReason) (Vacated, error) {
	if err := checkReason(reason); err != nil {
		return Vacated{}, err
	}
	if uri == "" || len(uri) > shard.MaxText {
		return Vacated{}, raftstore.ErrInvalid.Errorf("a SIP server's URI has 1 to %d bytes", shard.MaxText)
	}
	request := kv.NewRequest(ctx, s.DB, "deregister server", []string{uri, fmt.Sprint(reason)})
	return kv.OnceInAll(ctx, s.DB, request, func() (Vacated, error) { return s.vacate(ctx, uri, reason) })
}

func (s Service) vacate(ctx context.Context, uri string, reason message.DeregistrationReason) (vacated Vacated, err error) {
	if err := s.DB.Store.CheckCurrent(); err != nil {
		return vacated, err
	}
	var names []string
	release := func() error {
		if err := s.Moves.Resolve(ctx, names); err != nil {
			return err
		}
		ended, err := kv.OnceEach(ctx, s.DB, nil, len(names), func(t *kv.Txn, i int) (bool, error) {
			user := records.GetUser(t, names[i])
			// A copy that is arriving is still the old shard's to change.
			if user == nil || user.State.Arrival != nil || !rules.IsHeldBy(user.State, uri) {
				return false, nil
			}
			shard.Store(t, user, rules.Vacate(user, uri, reason))
			return true, nil
		})
		for _, was := range ended {
			if was {
				vacated.Users++
			}
		}
		names = nil
		return err
	}
	for item := range s.DB.All(records.StateKeys, "") {
		state, err := records.Decode[model.State](item.Value)
		if err == nil && rules.IsHeldBy(state, uri) {
			names = append(names, item.Key[len(records.StateKeys):])
		}
		if err == nil && len(names) == model.MaxBatch {
			err = release()
		}
		if err != nil {
			return vacated, err
		}
	}
	err = release()
	return vacated, err
}
