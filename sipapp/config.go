package sipapp

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/internal/keyring"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
)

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
	// certificate over TLS, or that is among Secured. Only those get H(A1) and vectors over Cx.
	Delegate bool
	Secured  peering.PeerSet
	// OwnNonce are the peers that make and check their own nonces. See message.MAR.
	OwnNonce peering.PeerSet
	// KeySecrets encrypt the keys of SIMs. The first does, unless it is "none", and all decrypt.
	KeySecrets []string

	// The longest that a session is granted. Zero is no limit.
	AuthorizationLifetime, GracePeriod, SessionTimeout time.Duration
	CallRetention                                      time.Duration

	// Neighbours gives the API of another shard's node, by the address that it advertises.
	// Without it, the copy of a move is served before its old shard is known to have let go.
	Neighbours func(address string) (Neighbour, error)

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
	_, secretsErr := keyring.New(c.KeySecrets)
	switch {
	case err != nil, secretsErr != nil:
		return errors.Join(err, secretsErr)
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

func (c Config) policy() rules.Policy {
	algorithm, _ := digest.ParseAlgorithm(string(c.Algorithm)) // Check has seen to it
	return rules.Policy{
		Realm: cmp.Or(c.DigestRealm, c.Realm), RequireUserName: c.RequireUserName, ForgetServerName: c.ForgetServerName,
		Algorithm: algorithm, Qop: c.Qop, NonceLifetime: c.NonceLifetime,
	}
}

// ReadKeyFile returns Config.KeySecrets from a file with one on each line.
func ReadKeyFile(path string) ([]string, error) { return keyring.ReadSecrets(path) }
