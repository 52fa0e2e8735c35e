// Package provision makes the changes that an operator asks for: to subscribers,
// and to their registrations.
package provision

import (
	"bytes"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/diameter-slf/slf/sipapp/internal/moves"

	"github.com/diameter-slf/slf/sipapp/internal/shard"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Service changes a shard's subscribers.
type Service struct {
	*shard.Shard
	Moves moves.Service
	// DigestRealm goes into the new credentials of users with no realm of their own.
	DigestRealm string
}

// Provision applies changes, each on its own. A dry run only judges them.
func (s Service) Provision(ctx context.Context, changes []model.Change, dryRun bool) ([]model.Outcome, error) {
	if err := shard.CheckBatch(len(changes)); err != nil {
		return nil, err
	}
	if slices.ContainsFunc(changes, func(c model.Change) bool { return c.Realm != "" }) {
		if err := s.AllowRealms(ctx); err != nil {
			return nil, err
		}
	}
	names := make([]string, len(changes))
	for i, change := range changes {
		names[i] = change.Name
	}
	if err := s.Moves.Resolve(ctx, names); err != nil {
		return nil, err
	}
	if !dryRun {
		request := kv.NewRequest(ctx, s.DB, "provision", changes)
		return kv.OnceEach(ctx, s.DB, request, len(changes), func(t *kv.Txn, i int) (model.Outcome, error) { return s.apply(t, changes[i]), nil })
	}
	outcomes := make([]model.Outcome, len(changes))
	for i, change := range changes {
		outcome, err := kv.View(s.DB, func(t *kv.Txn) (model.Outcome, error) { return s.apply(t, change), nil })
		if err != nil {
			return nil, err
		}
		outcomes[i] = outcome
	}
	return outcomes, nil
}

func (s Service) apply(t *kv.Txn, change model.Change) model.Outcome {
	outcome, refusal := s.provision(t, change)
	outcome.Name, outcome.Error = change.Name, shard.FailureOf(refusal)
	return outcome
}

// provision writes nothing if it fails.
func (s Service) provision(t *kv.Txn, change model.Change) (model.Outcome, error) {
	change, err := change.Normalize()
	if err != nil {
		return model.Outcome{}, raftstore.ErrInvalid.Errorf("%v", err)
	}
	user, err := shard.Own(t, change.Name)
	if user == nil && (change.Intent == model.Update || !errors.Is(err, raftstore.ErrNotFound)) {
		return model.Outcome{}, err
	}
	if err := raftstore.CheckRevision("subscriber "+change.Name, t.Revision(records.AccountKeys+change.Name), (*raftstore.Revision)(change.IfRevision)); err != nil {
		return model.Outcome{}, err
	}
	if user == nil {
		return s.create(t, change)
	}
	return s.update(t, user, change)
}

func (s Service) create(t *kv.Txn, change model.Change) (model.Outcome, error) {
	account, err := changed(records.Account{Lineage: 1 + rand.Uint32N(math.MaxUint32)}, change, s.DigestRealm)
	if err != nil {
		return model.Outcome{}, err
	}
	if err := shard.CheckAORs(t, account.Subscriber); err != nil {
		return model.Outcome{}, err
	}
	state := model.State{NonceFloor: shard.SpentNonces(t, change.Name)}
	if grave := records.GetGrave(t, change.Name); grave != nil {
		state.Ownership = grave.Ownership.Number + 1
		records.PutGrave(t, change.Name, nil)
	}
	records.PutAccount(t, account)
	records.PutState(t, change.Name, model.State{}, state)
	return model.Outcome{Effect: model.Created, AORs: account.Subscriber.AORs}, nil
}

func (s Service) update(t *kv.Txn, user *records.User, change model.Change) (model.Outcome, error) {
	old := user.Account
	old.Subscriber.Profiles = records.GetProfiles(t, old)
	next, err := changed(old, change, s.DigestRealm)
	if err != nil {
		return model.Outcome{}, err
	}
	aors := next.Subscriber.AORs
	if bytes.Equal(records.Encode(old), records.Encode(next)) {
		return model.Outcome{Effect: model.Unchanged, AORs: aors}, nil
	}
	if change.Intent == model.Create {
		return model.Outcome{}, raftstore.ErrConflict.Errorf("the subscriber %s exists, with other data; change it with 'slf subscriber set'", change.Name)
	}
	if err := shard.CheckAORs(t, next.Subscriber); err != nil {
		return model.Outcome{}, err
	}
	shard.Settle(t, user)
	records.PutAccount(t, next)
	profilesDiffer := !bytes.Equal(records.Encode(old.Subscriber.Profiles), records.Encode(next.Subscriber.Profiles))
	shard.Store(t, user, rules.Reprovision(user, next.Subscriber, profilesDiffer))
	dropped := slices.DeleteFunc(slices.Clone(old.Subscriber.AORs), func(aor string) bool { return slices.Contains(aors, aor) })
	return model.Outcome{Effect: model.Updated, AORs: aors, Dropped: dropped}, nil
}

// Delete removes a subscriber, and returns the notices that tell its SIP server.
func (s Service) Delete(ctx context.Context, name string) (notices []model.Notice, err error) {
	if err := s.Moves.Resolve(ctx, []string{name}); err != nil {
		return nil, err
	}
	return kv.Once(ctx, s.DB, kv.NewRequest(ctx, s.DB, "delete", name), func(t *kv.Txn) ([]model.Notice, error) {
		user, err := shard.Own(t, name)
		if err != nil {
			return nil, err
		}
		shard.Settle(t, user)
		change := rules.Terminate(name, user.State, message.DeregistrationReason{Code: message.PermanentTermination}, user.Subscriber.AORs...)
		records.DeleteUser(t, user)
		s.Bury(t, name, user.Ownership(), user.LastNonce())
		return records.Enqueue(t, model.At(time.Now()), change.Notices...), nil
	})
}
