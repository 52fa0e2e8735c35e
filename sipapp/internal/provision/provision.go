// Package provision makes the changes that an operator asks for: to subscribers,
// and to their registrations.
package provision

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/moves"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/internal/shard"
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
	if err := s.allow(ctx, changes); err != nil {
		return nil, err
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

// allow refuses changes that this node, or one of the first release, could not keep as they must be.
func (s Service) allow(ctx context.Context, changes []model.Change) error {
	setsKeys := slices.ContainsFunc(changes, func(c model.Change) bool { return c.K != "" })
	if setsKeys || slices.ContainsFunc(changes, model.Change.NeedsLevel2) {
		if err := s.RequireLevel2(ctx, shard.NewerSubscriber); err != nil {
			return err
		}
	}
	if setsKeys {
		return s.CheckKeyFile()
	}
	return nil
}

// nextAccount applies a normalized change.
func (s Service) nextAccount(old records.Account, change model.Change) (records.Account, error) {
	next, err := changed(old, change, s.DigestRealm)
	if err != nil {
		return old, err
	}
	next.SIM, err = changedSIM(s.Ring, old.SIM, change)
	return next, err
}

func checkReferences(t *kv.Txn, subscriber model.Subscriber) error {
	return cmp.Or(shard.CheckAORs(t, subscriber), shard.CheckFilterSets(t, subscriber))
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
	account, err := s.nextAccount(records.Account{Lineage: 1 + rand.Uint32N(math.MaxUint32)}, change)
	if err != nil {
		return model.Outcome{}, err
	}
	if err := checkReferences(t, account.Subscriber); err != nil {
		return model.Outcome{}, err
	}
	state := model.State{NonceFloor: shard.SpentNonces(t, change.Name)}
	if grave := records.GetGrave(t, change.Name); grave != nil {
		state.Ownership, state.Sequence = grave.Ownership.Number+1, grave.Sequence
		records.PutGrave(t, change.Name, nil)
	}
	state.Sequence = s.raised(state.Sequence, change.SIM)
	records.PutAccount(t, account)
	records.PutState(t, change.Name, model.State{}, state)
	return model.Outcome{Effect: model.Created, AORs: account.Subscriber.AORs}, nil
}

func (s Service) update(t *kv.Txn, user *records.User, change model.Change) (model.Outcome, error) {
	old := user.Account
	old.Subscriber.Profiles = records.GetProfiles(t, old)
	next, err := s.nextAccount(old, change)
	if err != nil {
		return model.Outcome{}, err
	}
	aors, sequence := next.Subscriber.AORs, s.raised(user.State.Sequence, change.SIM)
	if old.AliasHA1.IsEmpty() { // the first release stored none, and gaining it changes no credentials
		old.AliasHA1 = next.AliasHA1
	}
	if bytes.Equal(records.Encode(old), records.Encode(next)) && sequence == user.State.Sequence {
		if user.AliasHA1.IsEmpty() && !next.AliasHA1.IsEmpty() && user.State.Arrival == nil {
			records.PutAccount(t, next)
		}
		return model.Outcome{Effect: model.Unchanged, AORs: aors}, nil
	}
	if change.Intent == model.Create {
		return model.Outcome{}, raftstore.ErrConflict.Errorf("the subscriber %s exists, with other data; change it with 'slf subscriber set'", change.Name)
	}
	if err := checkReferences(t, next.Subscriber); err != nil {
		return model.Outcome{}, err
	}
	shard.Settle(t, user)
	records.PutAccount(t, next)
	profilesDiffer := !bytes.Equal(records.Encode(old.Subscriber.Profiles), records.Encode(next.Subscriber.Profiles))
	effects := rules.Reprovision(user, next.Subscriber, profilesDiffer)
	effects.State.Sequence = sequence
	shard.Store(t, user, effects)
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
		s.Bury(t, name, records.Grave{Ownership: user.Ownership(), NonceFloor: user.LastNonce(), Sequence: user.State.Sequence})
		return records.Enqueue(t, model.At(time.Now()), change.Notices...), nil
	})
}
