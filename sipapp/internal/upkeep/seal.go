package upkeep

import (
	"context"
	"slices"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/sipapp/internal/keyring"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

// keepSealing brings all SIMs' keys under the first secret of the leader's key file.
func (s Service) keepSealing(ctx context.Context) {
	var reported []keyring.ID
	for pace.Pause(ctx, time.Second) {
		for _, secret := range s.SecretsInUse() {
			switch {
			case !s.Ring.Has(secret) && !slices.Contains(reported, secret):
				reported = append(reported, secret)
				s.Log.Error("AKA fails here for some users: --key-file lacks the secret of their keys", "secret", secret)
			case s.Ring.Has(secret) && secret != s.Ring.First() && s.DB.Store.IsLeader():
				s.reseal(ctx, secret)
			}
		}
	}
}

func (s Service) reseal(ctx context.Context, secret keyring.ID) {
	for after := ""; ; {
		names := s.DB.Names([]string{records.SealedWith(secret)}, after, model.MaxBatch)
		if len(names) == 0 {
			s.Log.Info("SIMs' keys have been stored anew", "old_secret", secret, "new_secret", s.Ring.First())
			return
		}
		after = names[len(names)-1]
		err := s.DB.UpdateEach(ctx, len(names), func(t *kv.Txn, i int) error { return s.resealUser(t, names[i]) })
		if err != nil {
			s.Log.Warn("storing SIMs' keys anew will be tried again", "error", err)
			return
		}
	}
}

func (s Service) resealUser(t *kv.Txn, name string) (err error) {
	user := records.GetUser(t, name)
	if user == nil || user.SIM == nil {
		return nil
	}
	user.SIM, err = user.SIM.Reseal(s.Ring, s.Ring, name)
	if err != nil {
		return err
	}
	user.Subscriber.Profiles = records.GetProfiles(t, user.Account)
	records.PutAccount(t, user.Account)
	return nil
}
