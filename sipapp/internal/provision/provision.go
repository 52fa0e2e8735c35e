// Package provision makes the changes that an operator asks for: to subscribers,
// and to their registrations.
package provision

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/diameter-slf/slf/sipapp/internal/shard"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Service changes a shard's subscribers.
type Service struct {
	*shard.Shard
	// DigestRealm goes into new credentials.
	DigestRealm string
}

// Provision applies changes, each on its own. A dry run only judges them.
func (s Service) Provision(ctx context.Context, changes []model.Change, dryRun bool) ([]model.Outcome, error) {
	if err := shard.CheckBatch(len(changes)); err != nil {
		return nil, err
	}
	apply := func(t *kv.Txn, i int) (model.Outcome, error) {
		outcome, refusal := s.provision(t, changes[i])
		outcome.Name, outcome.Error = changes[i].Name, shard.FailureOf(refusal)
		return outcome, nil
	}
	if !dryRun {
		return kv.OnceEach(ctx, s.DB, kv.NewRequest(ctx, s.DB, "provision", changes), len(changes), apply)
	}
	outcomes := make([]model.Outcome, len(changes))
	for i := range changes {
		outcome, err := kv.View(s.DB, func(t *kv.Txn) (model.Outcome, error) { return apply(t, i) })
		if err != nil {
			return nil, err
		}
		outcomes[i] = outcome
	}
	return outcomes, nil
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
	var old records.Account
	if user != nil {
		old = user.Account
		old.Subscriber.Profiles = records.GetProfiles(t, old)
	}
	next := s.changed(old, change)
	outcome := model.Outcome{Effect: model.Created, AORs: next.Subscriber.AORs}
	switch {
	case user == nil:
	case bytes.Equal(records.Encode(old), records.Encode(next)):
		outcome.Effect = model.Unchanged
		return outcome, nil
	case change.Intent == model.Create:
		return model.Outcome{}, raftstore.ErrConflict.Errorf("the subscriber %s exists, with other data; change it with 'slf subscriber set'", change.Name)
	}
	if err := shard.CheckAORs(t, next.Subscriber); err != nil {
		return model.Outcome{}, err
	}
	if records.PutAccount(t, next); user != nil {
		outcome.Effect, outcome.Dropped = model.Updated, slices.DeleteFunc(slices.Clone(old.Subscriber.AORs), func(aor string) bool { return slices.Contains(outcome.AORs, aor) })
		consequence := rules.Reprovision(user, next.Subscriber, !bytes.Equal(records.Encode(old.Subscriber.Profiles), records.Encode(next.Subscriber.Profiles)))
		shard.Settle(t, user, &consequence.State)
		shard.Store(t, user, consequence)
	}
	return outcome, nil
}

func (s Service) changed(account records.Account, change model.Change) records.Account {
	account.Subscriber, _ = change.Apply(account.Subscriber) // Normalize has checked the fields
	if change.Password == "" && len(change.HA1) == 0 {
		return account
	}
	account.Realm, account.HA1 = s.DigestRealm, records.Hashes{}
	for _, algorithm := range digest.Hashes() {
		ha1 := change.HA1[algorithm]
		if change.Password != "" {
			ha1 = algorithm.HA1(change.Name, account.Realm, change.Password)
		}
		if ha1 != "" {
			decoded, _ := hex.DecodeString(ha1) // Normalize has checked it
			account.HA1.Set(algorithm, decoded)
		}
	}
	return account
}

// Delete removes a subscriber, and returns the notices that tell its SIP server.
func (s Service) Delete(ctx context.Context, name string) (notices []model.Notice, err error) {
	return kv.Once(ctx, s.DB, kv.NewRequest(ctx, s.DB, "delete", name), func(t *kv.Txn) ([]model.Notice, error) {
		user, err := shard.Own(t, name)
		if err != nil {
			return nil, err
		}
		change := rules.Terminate(name, user.State, message.DeregistrationReason{Code: message.PermanentTermination}, user.Subscriber.AORs...)
		notices := records.Enqueue(t, model.At(time.Now()), change.Notices...)
		shard.Settle(t, user, &model.State{}) // nothing must redirect for it any more
		records.DeleteUser(t, user)
		return notices, nil
	})
}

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
		return shard.Store(t, user, rules.Terminate(name, user.State, reason, ending...)), nil
	})
}
