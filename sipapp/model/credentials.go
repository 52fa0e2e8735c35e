package model

import (
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/sipapp/digest"
)

const (
	maxPassword = 1024
	// MaxRealmLen is what a RADIUS attribute holds (RFC 5090 §3.2).
	MaxRealmLen = 253
)

// ErrHashDisagrees is a change with a password, and an H(A1) that is not that password's.
var ErrHashDisagrees = errors.New("the password and an H(A1) disagree")

// DigestNames returns the user names that the subscriber's phones may put into their
// credentials. With a realm of its own there are two, such as alice and alice@example.com.
// Otherwise there is only the subscriber's name, and qualified is empty.
func (s Subscriber) DigestNames() (plain, qualified string) {
	at := strings.LastIndexByte(s.Name, '@')
	switch {
	case s.Realm == "":
		return s.Name, ""
	case at > 0:
		return s.Name[:at], s.Name
	default:
		return s.Name, s.Name + "@" + s.Realm
	}
}

// HasCredentials reports whether the change replaces the user's.
func (c Change) HasCredentials() bool { return c.Password != "" || len(c.HA1)+len(c.HA1B) > 0 }

// CheckHashes compares the change's hashes with its password, if it has both, for a subscriber
// whose challenges name realm.
func (c Change) CheckHashes(s Subscriber, realm string) error {
	agree := func(hashes map[digest.Algorithm]string, names ...string) bool {
		for algorithm, hash := range hashes {
			isFor := func(name string) bool { return strings.EqualFold(hash, algorithm.HA1(name, realm, c.Password)) }
			if !slices.ContainsFunc(names, isFor) {
				return false
			}
		}
		return true
	}
	plain, qualified := s.DigestNames()
	if c.Password == "" || agree(c.HA1, plain, s.Name) && agree(c.HA1B, qualified) {
		return nil
	}
	return fmt.Errorf("%w for %s in the realm %s", ErrHashDisagrees, s.Name, realm)
}

// checkCredentials never repeats a secret in its error.
func (c *Change) checkCredentials() error {
	if len(c.Password) > maxPassword {
		return fmt.Errorf("a password has up to %d bytes", maxPassword)
	}
	for _, hashes := range []map[digest.Algorithm]string{c.HA1, c.HA1B} {
		isBad := func(algorithm digest.Algorithm) bool { return !isHash(algorithm, hashes[algorithm]) }
		if slices.ContainsFunc(slices.Collect(maps.Keys(hashes)), isBad) {
			return errors.New("an H(A1) is 32 hex digits for MD5, and 64 for SHA-256 or SHA-512-256")
		}
	}
	if c.Realm == "" { // only the shard knows the realm then
		return nil
	}
	if err := checkRealm(c.Realm); err != nil {
		return err
	}
	return c.CheckHashes(c.Subscriber, c.Realm)
}

func isHash(algorithm digest.Algorithm, text string) bool {
	_, err := hex.DecodeString(text)
	return err == nil && slices.Contains(digest.Hashes(), algorithm) && len(text) == len(algorithm.Hash())
}

// checkRealm refuses what a SIP server would have to escape in a challenge (RFC 3261 §25.1).
func checkRealm(realm string) error {
	plain := checkText(realm) == nil && !strings.ContainsAny(realm, `"\`) && strings.TrimSpace(realm) == realm
	if !plain || len(realm) > MaxRealmLen {
		return fmt.Errorf("realm: %.80q is not up to %d bytes of text without quotes, backslashes and padding",
			realm, MaxRealmLen)
	}
	return nil
}
