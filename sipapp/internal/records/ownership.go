package records

import (
	"time"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/model"
)

// MovedRetention is how long a shard redirects for a user that has left it, and
// remembers one that was deleted.
const MovedRetention = 30 * 24 * time.Hour

// Moved says where a user has gone.
type Moved struct {
	Pool  string        `cbor:"1,keyasint"`
	Hosts []string      `cbor:"2,keyasint"`
	At    model.Instant `cbor:"3,keyasint"`

	// Only the record of the user's name has the rest, and none from the first release.
	To         Neighbour       `cbor:"4,keyasint,omitzero"`
	Ticket     string          `cbor:"5,keyasint,omitempty"`
	Ownership  model.Ownership `cbor:"6,keyasint,omitzero"`
	NonceFloor model.Instant   `cbor:"7,keyasint,omitempty"`
}

// Neighbour is another shard, and the way to its voters.
type Neighbour struct {
	Cluster string   `cbor:"1,keyasint,omitempty"`
	API     []string `cbor:"2,keyasint,omitempty"`
}

// MovedUser is the subject by which a user's Moved is found. An AOR is its own.
func MovedUser(name string) string { return identity.User + name }

// MovedSession is the subject by which a session's Moved is found.
func MovedSession(id string) string { return "session:" + id }

// GetMoved returns nil if the subject has not moved.
func GetMoved(t *kv.Txn, subject string) *Moved { return find[Moved](t, MovedKeys+subject) }

// PutMoved sets where the subject has gone, or forgets that if moved is nil.
func PutMoved(t *kv.Txn, subject string, moved *Moved) {
	key := MovedKeys + subject
	indexes := func(m *Moved) []indexEntry {
		if m == nil {
			return nil
		}
		return []indexEntry{timer(m.At.Add(MovedRetention), key)}
	}
	if reindex(t, indexes(GetMoved(t, subject)), indexes(moved)); moved == nil {
		t.Delete(key)
	} else {
		t.Put(key, Encode(moved))
	}
}

// Subjects returns all that a user's requests may name it by.
func (u *User) Subjects() []string {
	subjects := append([]string{MovedUser(u.Name())}, u.Subscriber.AORs...)
	for _, s := range u.State.Sessions {
		subjects = append(subjects, MovedSession(s.ID))
	}
	return subjects
}

// Ownership returns the user's.
func (u *User) Ownership() model.Ownership {
	return model.Ownership{Lineage: u.Lineage, Number: u.State.Ownership}
}

// LastNonce is when the latest nonce that the user has spent was issued.
func (u *User) LastNonce() model.Instant {
	last := u.State.NonceFloor
	for _, used := range u.State.Nonces {
		last = max(last, used.Issued)
	}
	return last
}

// Grave records that a user was deleted, which tells that from a loss.
type Grave struct {
	At        model.Instant   `cbor:"1,keyasint"`
	Ownership model.Ownership `cbor:"2,keyasint,omitzero"`
	// NonceFloor keeps the next user of the name from having these responses replayed.
	NonceFloor model.Instant `cbor:"3,keyasint,omitempty"`
	// Sequence likewise keeps it from being given the same numbers.
	Sequence model.Sequence `cbor:"4,keyasint,omitzero"`
}

// GetGrave returns nil if there is none.
func GetGrave(t *kv.Txn, name string) *Grave { return find[Grave](t, GraveKeys+name) }

// PutGrave stores a grave, or removes it if grave is nil.
func PutGrave(t *kv.Txn, name string, grave *Grave) {
	key := GraveKeys + name
	indexes := func(g *Grave) []indexEntry {
		if g == nil {
			return nil
		}
		return []indexEntry{timer(g.At.Add(MovedRetention), key)}
	}
	reindex(t, indexes(GetGrave(t, name)), indexes(grave))
	if grave == nil {
		t.Delete(key)
		return
	}
	t.MarkLevel2()
	t.Put(key, Encode(grave))
}

// Transit marks a move from its staging until a locator's table follows it.
type Transit struct {
	Since model.Instant `cbor:"1,keyasint"`

	// The rest is about the copy with this Arrival, and goes when that is settled.
	Arrival model.Arrival `cbor:"2,keyasint,omitzero"`
	Ticket  string        `cbor:"3,keyasint,omitempty"`
	From    Neighbour     `cbor:"4,keyasint,omitzero"`
	// Incarnation is this shard's at the time of staging.
	Incarnation string `cbor:"5,keyasint,omitempty"`
	Doubted     bool   `cbor:"6,keyasint,omitempty"`
	// Notices are owed once the copy is the user.
	Notices []model.Notice `cbor:"7,keyasint,omitempty"`
}

// TakenOnTrust reports whether the copy is served as the first release did, unchecked.
func (t Transit) TakenOnTrust() bool { return t.Ticket == "" && !t.Doubted }

// GetTransit returns nil if the user has no open move.
func GetTransit(t *kv.Txn, name string) *Transit { return find[Transit](t, TransitKeys+name) }

// TransitOf returns a copy's. The first release stages copies without one.
func TransitOf(t *kv.Txn, user *User) Transit {
	transit := GetTransit(t, user.Name())
	if transit == nil || transit.Arrival != *user.State.Arrival {
		return Transit{Arrival: *user.State.Arrival}
	}
	return *transit
}

// PutTransit stores one, or removes it if transit is nil.
func PutTransit(t *kv.Txn, name string, transit *Transit) {
	if transit == nil {
		t.Delete(TransitKeys + name)
		return
	}
	t.Put(TransitKeys+name, Encode(transit))
}

// Holds are what keeps the shard from releasing users, each until some time.
type Holds struct {
	// Incarnation voids those that came with a backup.
	Incarnation string                   `cbor:"1,keyasint"`
	Until       map[string]model.Instant `cbor:"2,keyasint"`
}

// GetHolds returns a map that may be changed.
func GetHolds(t *kv.Txn, incarnation string) Holds {
	holds := find[Holds](t, holdsKey)
	if holds == nil || holds.Incarnation != incarnation {
		return Holds{incarnation, map[string]model.Instant{}}
	}
	return *holds
}

// PutHolds replaces them.
func PutHolds(t *kv.Txn, holds Holds) {
	if len(holds.Until) == 0 {
		t.Delete(holdsKey)
		return
	}
	t.Put(holdsKey, Encode(holds))
}
