// Package sipapp is the Diameter server of RFC 4740: one replica of a shard.
//
// A [Server] answers Diameter requests, sends those that it owes, and is what the
// API provisions. Its errors have the classes of package raftstore.
package sipapp

import (
	"cmp"
	"context"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/internal/sessions"
)

// Mode is the raftstore mode of a server.
const Mode = "server"

// Applications are what a server's node advertises.
func Applications() []wire.Application { return []wire.Application{wire.AppSIP, wire.AppAccounting} }

// Config is a server's policy. All replicas of a shard should have the same.
type Config struct {
	// Realm is the home realm, and OtherRealms are served as well.
	Realm       string
	OtherRealms []string
	// RequireUserName answers 4013 to a UAR, SAR or MAR without one.
	RequireUserName bool
	// ForgetServerName declines to keep a SIP server's name after a deregistration.
	ForgetServerName bool

	// DigestRealm defaults to Realm.
	DigestRealm   string
	Algorithm     digest.Algorithm
	Qop           []string
	NonceLifetime time.Duration
	// Delegate sends H(A1) with challenges, but only to a peer that has shown a
	// certificate over TLS, or that is among Secured.
	Delegate bool
	Secured  peering.PeerSet

	// The longest that a session is granted. Zero is no limit.
	AuthorizationLifetime, GracePeriod, SessionTimeout time.Duration
	CallRetention                                      time.Duration

	Logger *slog.Logger
}

// DefaultConfig returns the policy of a realm's server that has no other settings.
func DefaultConfig(realm string) Config {
	return Config{
		Realm: realm, Algorithm: digest.MD5, Qop: []string{digest.Auth, digest.AuthInt}, NonceLifetime: 5 * time.Minute,
		AuthorizationLifetime: time.Hour, GracePeriod: time.Minute, CallRetention: 30 * 24 * time.Hour,
	}
}

// Check reports what is wrong with the policy, as NewServer would.
func (c Config) Check() error {
	_, err := digest.ParseAlgorithm(string(c.Algorithm))
	switch {
	case err != nil:
		return err
	case len(c.Qop) == 0 || slices.ContainsFunc(c.Qop, func(qop string) bool { return qop != digest.Auth && qop != digest.AuthInt }):
		return fmt.Errorf("the qop %q is not auth, auth-int or both", c.Qop)
	case c.NonceLifetime <= 0 || c.CallRetention <= 0:
		return errors.New("nonces and call records need a lifetime")
	case slices.ContainsFunc([]time.Duration{c.AuthorizationLifetime, c.GracePeriod, c.SessionTimeout}, func(d time.Duration) bool { return d < 0 || d%time.Second != 0 }):
		return errors.New("a session's times are whole seconds")
	default:
		return nil
	}
}

// Machine is one replica's copy of a shard's data.
type Machine struct{ data *kv.Machine }

// NewMachine returns an empty copy, which keeps a scratch file in dir.
func NewMachine(dir string) *Machine { return &Machine{kv.NewMachine(dir)} }

// StateMachine is what to open the raftstore with.
func (m *Machine) StateMachine() raftstore.StateMachine { return m.data }

// Close frees the scratch file, once the store is closed.
func (m *Machine) Close() { m.data.Close() }

// Server is a peering.Handler.
type Server struct {
	config   Config
	policy   rules.Policy
	sessions sessions.Policy
	db       kv.DB
	restarts *restarts
	// groupWork keeps two commands for one large group from undoing each other's transactions.
	groupWork sync.Mutex
	keys      sync.Map // by purpose and secret
}

// NewServer takes the store that replicates machine.
func NewServer(config Config, store *raftstore.Store, machine *Machine) (*Server, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	algorithm, _ := digest.ParseAlgorithm(string(config.Algorithm)) // Check has seen to it
	return &Server{
		config: config, db: kv.DB{Machine: machine.data, Store: store}, restarts: newRestarts(),
		policy: rules.Policy{
			Realm: cmp.Or(config.DigestRealm, config.Realm), RequireUserName: config.RequireUserName, ForgetServerName: config.ForgetServerName,
			Algorithm: algorithm, Qop: config.Qop, NonceLifetime: config.NonceLifetime,
		},
		sessions: sessions.Policy{Lifetime: config.AuthorizationLifetime, Grace: config.GracePeriod, Timeout: config.SessionTimeout},
	}, nil
}

// key returns the shard's key for a purpose. It depends on the cluster too, so
// that a backup restored elsewhere is another shard.
func (s *Server) key(ctx context.Context, purpose string) ([]byte, error) {
	var secret []byte
	if err := s.db.Lookup(ctx, func(t *kv.Txn) error {
		secret = records.Secret(t, func() []byte { return []byte(rand.Text() + rand.Text()) })
		return nil
	}); err != nil {
		return nil, err
	}
	cacheKey := [2]string{purpose, string(secret)}
	if key, cached := s.keys.Load(cacheKey); cached {
		return key.([]byte), nil
	}
	key, err := hkdf.Key(sha256.New, secret, []byte(s.db.Store.ClusterID()), purpose, sha256.Size)
	if err == nil {
		s.keys.Store(cacheKey, key)
	}
	return key, err
}
