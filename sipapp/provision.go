package sipapp

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

func failureOf(err error) *model.Failure {
	if err == nil {
		return nil
	}
	failure := raftstore.Classify(err)
	return &model.Failure{Code: string(failure.Class), Message: failure.Message}
}

func checkBatch(size int) error {
	if size > model.MaxBatch {
		return raftstore.ErrInvalid.Errorf("a batch has at most %d subscribers", model.MaxBatch)
	}
	return nil
}

// Provision applies changes, each on its own. A dry run only judges them.
func (s *Server) Provision(ctx context.Context, changes []model.Change, dryRun bool) ([]model.Outcome, error) {
	if err := checkBatch(len(changes)); err != nil {
		return nil, err
	}
	apply := func(t *kv.Txn, i int) (model.Outcome, error) {
		outcome, refusal := s.provision(t, changes[i])
		outcome.Name, outcome.Error = changes[i].Name, failureOf(refusal)
		return outcome, nil
	}
	if !dryRun {
		return kv.OnceEach(ctx, s.db, kv.NewRequest(ctx, s.db, "provision", changes), len(changes), apply)
	}
	outcomes := make([]model.Outcome, len(changes))
	t, err := s.read()
	for i := 0; i < len(changes) && err == nil; i++ {
		outcomes[i], err = apply(t, i)
	}
	return outcomes, err
}

// provision writes nothing if it fails.
func (s *Server) provision(t *kv.Txn, change model.Change) (model.Outcome, error) {
	change, err := change.Normalize()
	if err != nil {
		return model.Outcome{}, raftstore.ErrInvalid.Errorf("%v", err)
	}
	user, err := getOwn(t, change.Name)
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
	if err := checkAORs(t, next.Subscriber); err != nil {
		return model.Outcome{}, err
	}
	if records.PutAccount(t, next); user != nil {
		outcome.Effect, outcome.Dropped = model.Updated, slices.DeleteFunc(slices.Clone(old.Subscriber.AORs), func(aor string) bool { return slices.Contains(outcome.AORs, aor) })
		consequence := rules.Reprovision(user, next.Subscriber, !bytes.Equal(records.Encode(old.Subscriber.Profiles), records.Encode(next.Subscriber.Profiles)))
		settle(t, user, &consequence.State)
		store(t, user, consequence)
	}
	return outcome, nil
}

func store(t *kv.Txn, user *records.User, change rules.Change) []model.Notice {
	records.PutState(t, user.Name(), user.State, change.State)
	return records.Enqueue(t, model.At(time.Now()), change.Notices...)
}

// getOwn returns the user, or why it cannot be changed here.
func getOwn(t *kv.Txn, name string) (*records.User, error) {
	if user := records.GetUser(t, name); user != nil {
		return user, nil
	}
	if moved := records.GetMoved(t, records.MovedUser(name)); moved != nil && model.At(time.Now()) < moved.At.Add(cachedAfterMove) {
		return nil, raftstore.ErrConflict.Errorf("the subscriber %s has moved to %s", name, moved.Pool)
	}
	return nil, raftstore.ErrNotFound.Errorf("there is no subscriber %.100q", name)
}

func (s *Server) changed(account records.Account, change model.Change) records.Account {
	account.Subscriber, _ = change.Apply(account.Subscriber) // Normalize has checked the fields
	if change.Password == "" && len(change.HA1) == 0 {
		return account
	}
	account.Realm, account.HA1 = s.policy.Realm, records.Hashes{}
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

func checkAORs(t *kv.Txn, subscriber model.Subscriber) error {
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

// Delete removes a subscriber, and returns the notices that tell its SIP server.
func (s *Server) Delete(ctx context.Context, name string) (notices []model.Notice, err error) {
	return kv.Once(ctx, s.db, kv.NewRequest(ctx, s.db, "delete", name), func(t *kv.Txn) ([]model.Notice, error) {
		user, err := getOwn(t, name)
		if err != nil {
			return nil, err
		}
		change := rules.Terminate(name, user.State, message.DeregistrationReason{Code: message.PermanentTermination}, user.Subscriber.AORs...)
		notices := records.Enqueue(t, model.At(time.Now()), change.Notices...)
		settle(t, user, &model.State{}) // nothing must redirect for it any more
		records.DeleteUser(t, user)
		return notices, nil
	})
}

func checkReason(reason message.DeregistrationReason) error {
	if reason.Code > message.RemoveSIPServer || len(reason.Info) > maxStoredText {
		return raftstore.ErrInvalid.Errorf("the reason's code is from 0 to 3, and its text has up to %d bytes", maxStoredText)
	}
	return nil
}

// Deregister ends the registration of some AORs, or of all if none is given, and
// returns the notices that tell the SIP server.
func (s *Server) Deregister(ctx context.Context, name string, aors []string, reason message.DeregistrationReason) (notices []model.Notice, err error) {
	if err := checkReason(reason); err != nil {
		return nil, err
	}
	checked, err := model.Change{Subscriber: model.Subscriber{Name: name, AORs: aors}}.Normalize()
	if err != nil {
		return nil, raftstore.ErrInvalid.Errorf("%v", err)
	}
	request := kv.NewRequest(ctx, s.db, "deregister", append([]string{name, fmt.Sprint(reason)}, aors...))
	return kv.Once(ctx, s.db, request, func(t *kv.Txn) ([]model.Notice, error) {
		user, err := getOwn(t, name)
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
		return store(t, user, rules.Terminate(name, user.State, reason, ending...)), nil
	})
}
