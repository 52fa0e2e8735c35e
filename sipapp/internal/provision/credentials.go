package provision

import (
	"cmp"
	"encoding/hex"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

// changed applies a normalized change. serverRealm is that of users with none of their own.
func changed(old records.Account, change model.Change, serverRealm string) (records.Account, error) {
	next := old
	next.Subscriber, _ = change.Apply(old.Subscriber) // Normalize has checked the fields
	realm := cmp.Or(next.Subscriber.Realm, serverRealm)
	if change.HasCredentials() || next.Subscriber.Realm != "" {
		next.AliasHA1 = records.Hashes{}
	}
	if !change.HasCredentials() {
		return next, checkHashesOutlast(old, next.Subscriber, realm)
	}
	plain, qualified := next.Subscriber.DigestNames()
	if qualified == "" && len(change.HA1B) > 0 {
		return old, raftstore.ErrInvalid.Errorf("ha1b is for a subscriber with a realm, and %s has none", change.Name)
	}
	if err := change.CheckHashes(next.Subscriber, realm); err != nil {
		return old, raftstore.ErrInvalid.Errorf("%v", err)
	}
	next.Realm = realm
	next.HA1, next.HA1B = decoded(change.HA1), decoded(change.HA1B)
	if change.Password != "" {
		next.HA1 = hashed(plain, realm, change.Password)
	}
	if change.Password != "" && qualified != "" {
		next.HA1B = hashed(qualified, realm, change.Password)
	}
	if change.Password != "" && next.Alias() != "" {
		next.AliasHA1 = hashed(next.Alias(), realm, change.Password)
	}
	return next, nil
}

// checkHashesOutlast refuses a change of realm after which the stored hashes could not verify.
func checkHashesOutlast(old records.Account, next model.Subscriber, realm string) error {
	if next.Realm == old.Subscriber.Realm || len(old.Algorithms()) == 0 {
		return nil
	}
	oldName, _ := old.Subscriber.DigestNames()
	losesName := next.Realm == "" && oldName != next.Name
	if realm == old.Realm && !losesName && (next.Realm != "" || old.HA1B.IsEmpty()) {
		return nil
	}
	return raftstore.ErrInvalid.Errorf(
		"the credentials of %s are for the realm %s; give its password or H(A1) with the change of realm",
		next.Name, old.Realm)
}

func hashed(name, realm, password string) records.Hashes {
	hashes := map[digest.Algorithm]string{}
	for _, algorithm := range digest.Hashes() {
		hashes[algorithm] = algorithm.HA1(name, realm, password)
	}
	return decoded(hashes)
}

func decoded(inHex map[digest.Algorithm]string) (hashes records.Hashes) {
	for algorithm, text := range inHex {
		hash, _ := hex.DecodeString(text) // Normalize has checked it
		hashes.Set(algorithm, hash)
	}
	return hashes
}
