package records

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Account is a subscriber without its profiles, and with its credentials.
type Account struct {
	Subscriber model.Subscriber `cbor:"1,keyasint"`
	// Realm is the one that went into the hashes.
	Realm string `cbor:"2,keyasint,omitempty"`
	HA1   Hashes `cbor:"3,keyasint,omitempty"`
	// HasProfiles saves looking for them.
	HasProfiles bool   `cbor:"4,keyasint,omitempty"`
	Lineage     uint32 `cbor:"5,keyasint,omitempty"`
	// HA1B is for the qualified one of the subscriber's Digest names.
	HA1B Hashes `cbor:"6,keyasint,omitempty"`
	SIM  *SIM   `cbor:"7,keyasint,omitempty"`
	// AliasHA1 is for Alias. Only a password gives it.
	AliasHA1 Hashes `cbor:"8,keyasint,omitzero"`
}

// Alias is the other Digest name of a user with no realm of its own: alice@example.com
// for alice of the realm example.com, and the other way round. It may be empty.
func (a *Account) Alias() string {
	plain, isQualified := strings.CutSuffix(a.Name(), "@"+a.Realm)
	switch {
	case a.Subscriber.Realm != "":
		return ""
	case isQualified:
		return plain
	case strings.Contains(a.Name(), "@"):
		return ""
	default:
		return a.Name() + "@" + a.Realm
	}
}

// NeedsLevel2 reports whether the first release would drop what the user cannot do without.
func (a *Account) NeedsLevel2() bool { return a.Subscriber.NeedsLevel2() || a.SIM != nil }

// Algorithms are those for which the user has an H(A1).
func (a *Account) Algorithms() []digest.Algorithm {
	return slices.DeleteFunc(digest.Hashes(), func(algorithm digest.Algorithm) bool {
		return a.HA1.Of(algorithm) == nil && a.HA1B.Of(algorithm) == nil
	})
}

// Hashes are a user's H(A1) for each of digest.Hashes.
type Hashes struct {
	MD5       []byte `cbor:"MD5,omitempty"`
	SHA256    []byte `cbor:"SHA-256,omitempty"`
	SHA512256 []byte `cbor:"SHA-512-256,omitempty"`
}

func (h *Hashes) place(algorithm digest.Algorithm) *[]byte {
	switch algorithm {
	case digest.MD5:
		return &h.MD5
	case digest.SHA256:
		return &h.SHA256
	case digest.SHA512256:
		return &h.SHA512256
	default:
		return new([]byte)
	}
}

// Of returns nil if there is none for the algorithm.
func (h *Hashes) Of(algorithm digest.Algorithm) []byte { return *h.place(algorithm) }

// IsEmpty reports whether there is none at all.
func (h *Hashes) IsEmpty() bool { return len(h.MD5)+len(h.SHA256)+len(h.SHA512256) == 0 }

// Set stores one.
func (h *Hashes) Set(algorithm digest.Algorithm, ha1 []byte) { *h.place(algorithm) = ha1 }

// User is an account with its state.
type User struct {
	Account
	State model.State
}

// Name returns the User-Name.
func (a Account) Name() string { return a.Subscriber.Name }

// GetUser returns nil if there is no such user.
func GetUser(t *kv.Txn, name string) *User {
	account, exists := get[Account](t, AccountKeys+name)
	if !exists {
		return nil
	}
	return &User{account, GetState(t, name)}
}

// GetLocation is GetUser for a LIR, which is the most frequent request by far. It
// decodes only what that needs, so the user must not be stored again.
func GetLocation(t *kv.Txn, name string) *User {
	account, exists := get[struct {
		Subscriber struct {
			Mandatory            []uint32 `cbor:"3,keyasint"`
			Optional             []uint32 `cbor:"4,keyasint"`
			Barred               bool     `cbor:"6,keyasint"`
			UnregisteredServices bool     `cbor:"7,keyasint"`
		} `cbor:"1,keyasint"`
	}](t, AccountKeys+name)
	if s := account.Subscriber; exists {
		return &User{Account{Subscriber: model.Subscriber{
			Name: name, MandatoryCapabilities: s.Mandatory, OptionalCapabilities: s.Optional, Barred: s.Barred, UnregisteredServices: s.UnregisteredServices,
		}}, GetState(t, name)}
	}
	return nil
}

// GetState returns the zero state for a user that has none.
func GetState(t *kv.Txn, name string) model.State {
	state, _ := get[model.State](t, StateKeys+name)
	return state
}

// OwnerOf returns the name of the user that has a canonical AOR, or "".
func OwnerOf(t *kv.Txn, aor string) string { return getName(t, aorKeys+aor) }

// FormsOf returns an AOR's canonical form, and its tel: form if it has one.
func FormsOf(aor string) ([]string, error) {
	first, second, err := identity.Subject{Data: []byte(aor)}.Forms(make([]byte, 0, 2*len(aor)))
	switch {
	case err != nil:
		return nil, err
	case second != nil:
		return []string{string(first), string(second)}, nil
	default:
		return []string{string(first)}, nil
	}
}

// OwnerOfAny returns the first of an AOR's forms that a user has, and that user.
func OwnerOfAny(t *kv.Txn, forms []string) (aor, owner string) {
	for _, form := range forms {
		if owner := OwnerOf(t, form); owner != "" {
			return form, owner
		}
	}
	return forms[0], ""
}

// SessionOwner returns the name of the user that has a session, or "".
func SessionOwner(t *kv.Txn, id string) string { return getName(t, SessionKeys+id) }

// GetProfiles returns a user's profiles.
func GetProfiles(t *kv.Txn, account Account) (profiles []model.Profile) {
	if account.HasProfiles {
		profiles, _ = get[[]model.Profile](t, profileKeys+account.Name())
	}
	return profiles
}

func (a Account) indexes() (entries []indexEntry) {
	for _, aor := range a.Subscriber.AORs {
		entries = append(entries, indexEntry{aorKeys + aor, a.Name()})
	}
	for _, set := range a.Subscriber.FilterSets {
		entries = append(entries, indexEntry{key: UsersOfFilterSet(set) + a.Name()})
	}
	if a.SIM != nil {
		entries = append(entries, indexEntry{key: SealedWith(a.SIM.Secret) + a.Name()})
	}
	return entries
}

// PutAccount stores a subscriber with its profiles. Any change to either gives
// the account a new revision.
func PutAccount(t *kv.Txn, account Account) {
	name, profiles := account.Name(), account.Subscriber.Profiles
	old, _ := get[Account](t, AccountKeys+name)
	if oldProfiles := GetProfiles(t, old); len(oldProfiles)+len(profiles) > 0 && !reflect.DeepEqual(oldProfiles, profiles) {
		t.Delete(AccountKeys + name)
		if t.Delete(profileKeys + name); len(profiles) > 0 {
			t.Put(profileKeys+name, Encode(profiles))
		}
	}
	if account.NeedsLevel2() {
		t.MarkLevel2()
	}
	account.Subscriber.Profiles, account.HasProfiles = nil, len(profiles) > 0
	t.Put(AccountKeys+name, Encode(account))
	reindex(t, old.indexes(), account.indexes())
}

// DeleteUser removes an account, its profiles and its state.
func DeleteUser(t *kv.Txn, user *User) {
	reindex(t, append(user.indexes(), stateIndexes(user.Name(), user.State)...), nil)
	t.Delete(StateKeys + user.Name())
	if t.Delete(AccountKeys + user.Name()); user.HasProfiles {
		t.Delete(profileKeys + user.Name())
	}
}

// ClientPrefix is that of the keys of a client's sessions, which sort by Origin-State-Id.
func ClientPrefix(host string) string { return Join(clientKeys, strings.ToLower(host), "") }

// ClientPrefixAt is ClientPrefix for the sessions of one Origin-State-Id.
func ClientPrefixAt(host string, originStateID uint32) string {
	return fmt.Sprintf("%s%08x%s", ClientPrefix(host), originStateID, separator)
}

func stateIndexes(name string, state model.State) (entries []indexEntry) {
	var soonest model.Instant
	for _, s := range state.Sessions {
		entries = append(entries, indexEntry{SessionKeys + s.ID, name})
		if s.OriginStateID != 0 {
			entries = append(entries, indexEntry{ClientPrefixAt(s.Client.Host, s.OriginStateID) + s.ID, name})
		}
		for _, m := range s.Groups {
			entries = append(entries, indexEntry{Join(MemberKeys, m.Group, strings.ToLower(s.Client.Host), s.ID), name})
		}
		if deadline := s.Deadline(); deadline != 0 && (soonest == 0 || deadline < soonest) {
			soonest = deadline
		}
	}
	if soonest != 0 {
		entries = append(entries, timer(soonest, StateKeys+name))
	}
	return entries
}

// PutState replaces old, which was read in this transaction. It writes nothing if they are equal.
func PutState(t *kv.Txn, name string, old, state model.State) {
	const emptyMap = 1
	// One that has become empty stays, so that a user's revisions never go back.
	if data := Encode(state); len(data) > emptyMap || t.Revision(StateKeys+name) != 0 || len(Encode(old)) > emptyMap {
		t.Put(StateKeys+name, data)
	}
	reindex(t, stateIndexes(name, old), stateIndexes(name, state))
}
