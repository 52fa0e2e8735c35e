// Package shard is what the parts of a server share: its data, its keys, and the
// checks on a user that more than one of them makes.
package shard

import (
	"context"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"log/slog"
	"sync"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/keyring"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

// MaxText bounds each value that a request can make the server keep.
const MaxText = 512

// Shard is one replica's view of its shard.
type Shard struct {
	DB kv.DB
	// Realm is the home realm.
	Realm string
	Log   *slog.Logger
	// Ring encrypts the keys of SIMs.
	Ring keyring.Ring
	// GroupWork keeps two commands for one large group from undoing each other's transactions.
	GroupWork sync.Mutex

	keys sync.Map // by keySource
}

type keySource struct{ purpose, secret, incarnation string }

// Key returns the shard's key for a purpose. It changes with a restore, which has
// forgotten what was done under the old key: the nonces that were used, for one.
func (s *Shard) Key(ctx context.Context, purpose string) ([]byte, error) {
	var secret []byte
	err := s.DB.Lookup(ctx, func(t *kv.Txn) error {
		secret = records.Secret(t, func() []byte { return []byte(rand.Text() + rand.Text()) })
		return nil
	})
	if err != nil {
		return nil, err
	}
	source := keySource{purpose, string(secret), s.DB.Store.Incarnation()}
	if key, cached := s.keys.Load(source); cached {
		return key.([]byte), nil
	}
	key, err := hkdf.Key(sha256.New, secret, []byte(source.incarnation), purpose, sha256.Size)
	if err == nil {
		s.keys.Store(source, key)
	}
	return key, err
}

// FailureOf returns the error of one item of a batch, or nil.
func FailureOf(err error) *model.Failure {
	if err == nil {
		return nil
	}
	failure := raftstore.Classify(err)
	return &model.Failure{Code: string(failure.Class), Message: failure.Message}
}

// CheckBatch refuses more than model.MaxBatch items.
func CheckBatch(size int) error {
	if size > model.MaxBatch {
		return raftstore.ErrInvalid.Errorf("a batch has at most %d subscribers", model.MaxBatch)
	}
	return nil
}
