// Package model holds what a server stores and its API shows. The cbor numbers
// are a stored format: add to them, and change none.
package model

import (
	"time"

	"github.com/diameter-slf/slf/sipapp/digest"
)

// Limits of one subscriber.
const (
	MaxAORs = 32
	// MaxListLen bounds each of the other lists, and MaxItemLen each item in one.
	MaxListLen = 64
	MaxItemLen = 512
	// MaxProfileBytes is for all profiles together, which must fit one message.
	MaxProfileBytes = 128 << 10
	// MaxBatch is the most subscribers in one call.
	MaxBatch = 1000
)

// Subscriber is what is provisioned for a user, but for the credentials.
type Subscriber struct {
	// Name is the User-Name.
	Name string   `json:"name" cbor:"1,keyasint"`
	AORs []string `json:"aors" cbor:"2,keyasint"`

	MandatoryCapabilities []uint32 `json:"mandatory_capabilities,omitempty" cbor:"3,keyasint,omitempty"`
	OptionalCapabilities  []uint32 `json:"optional_capabilities,omitempty" cbor:"4,keyasint,omitempty"`
	// VisitedNetworks are those that the user may register from, beside the home
	// realm. With none, any will do.
	VisitedNetworks []string `json:"visited_networks,omitempty" cbor:"5,keyasint,omitempty"`
	Barred          bool     `json:"barred,omitempty" cbor:"6,keyasint,omitempty"`
	// UnregisteredServices says that the user is served while not registered.
	UnregisteredServices bool     `json:"unregistered_services,omitempty" cbor:"7,keyasint,omitempty"`
	AccountingServers    []string `json:"accounting_servers,omitempty" cbor:"8,keyasint,omitempty"`
	CreditControlServers []string `json:"credit_control_servers,omitempty" cbor:"9,keyasint,omitempty"`
	// Algorithm is that of the user's challenges, in place of the server's.
	Algorithm digest.Algorithm `json:"algorithm,omitempty" cbor:"10,keyasint,omitempty"`

	// AllowedMethods are the SIP methods, beside REGISTER, that the user may send.
	// With none, all are.
	AllowedMethods []string `json:"allowed_methods,omitempty" cbor:"11,keyasint,omitempty"`
	// A prohibited party is an identity, a prefix such as tel:+1900*, or *@domain.
	ProhibitedCallers []string `json:"prohibited_callers,omitempty" cbor:"12,keyasint,omitempty"`
	ProhibitedCallees []string `json:"prohibited_callees,omitempty" cbor:"13,keyasint,omitempty"`
	// Groups are the server's session groups that the user's sessions are put into.
	Groups []string `json:"groups,omitempty" cbor:"14,keyasint,omitempty"`

	Profiles []Profile `json:"profiles,omitempty" cbor:"15,keyasint,omitempty"`

	// Realm is the Digest realm of the user's challenges, in place of the server's.
	// It needs feature level 2.
	Realm string `json:"realm,omitempty" cbor:"16,keyasint,omitempty"`
	// FilterSets name the shared initial filter criteria of the user's IMS subscription.
	// They need feature level 2.
	FilterSets []string `json:"filter_sets,omitempty" cbor:"17,keyasint,omitempty"`
}

// NeedsLevel2 reports whether the subscriber has a field that the first release would drop.
func (s Subscriber) NeedsLevel2() bool { return s.Realm != "" || len(s.FilterSets) > 0 }

// Profile is user data of one type (RFC 4740 §9.12).
type Profile struct {
	Type string `json:"type" cbor:"1,keyasint"`
	Data []byte `json:"data" cbor:"2,keyasint"`
}

// Intent says whether a change expects its subscriber to exist.
type Intent string

// The intents.
const (
	// Upsert takes either case.
	Upsert Intent = ""
	// Create refuses a subscriber that exists and differs, so it may be repeated.
	Create Intent = "create"
	Update Intent = "update"
)

// Change provisions one subscriber.
type Change struct {
	Subscriber
	// Fields are the JSON names of the fields to set. With none, they are those
	// that are not empty.
	Fields []string `json:"fields,omitempty"`
	Intent Intent   `json:"intent,omitempty"`
	// Password is turned into H(A1) for each algorithm, and is not stored.
	Password string `json:"password,omitempty"`
	// HA1 gives those hashes instead, in hex, and HA1B those for the qualified one of
	// DigestNames. Any that come with a password must agree with it.
	HA1  map[digest.Algorithm]string `json:"ha1,omitempty"`
	HA1B map[digest.Algorithm]string `json:"ha1b,omitempty"`
	SIM
	// IfRevision makes it a compare-and-set.
	IfRevision *uint64 `json:"if_revision,omitempty"`
}

// Effect is what a change did.
type Effect string

// The effects.
const (
	Created   Effect = "created"
	Updated   Effect = "updated"
	Unchanged Effect = "unchanged"
)

// Failure is an error of one of the classes of package raftstore.
type Failure struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// Outcome is the result of one change: an effect, or else an error.
type Outcome struct {
	Name   string `json:"name"`
	Effect Effect `json:"effect,omitempty"`
	// AORs are the subscriber's now, and Dropped those that it had and has no more.
	AORs    []string `json:"aors,omitempty"`
	Dropped []string `json:"dropped,omitempty"`
	Error   *Failure `json:"error,omitempty"`
	// Shard is the user's pool, in a locator's answer.
	Shard string `json:"shard,omitempty"`
}

// Summary is a subscriber in a list.
type Summary struct {
	Name   string   `json:"name"`
	AORs   []string `json:"aors,omitempty"`
	Barred bool     `json:"barred,omitempty"`
	// Registered are the AORs that are registered, at Server.
	Registered []string `json:"registered,omitempty"`
	Server     string   `json:"server,omitempty"`
	// Arriving marks the copy of an unfinished move from another shard.
	Arriving bool `json:"arriving,omitempty"`
	// Absent marks a name that was asked for and is not here. MovedTo then has
	// the pool that it went to, if that is remembered.
	Absent  bool   `json:"absent,omitempty"`
	MovedTo string `json:"moved_to,omitempty"`
}

// Page is part of a list in the order of its keys. Next is empty on the last one.
type Page[T any] struct {
	Items []T    `json:"items"`
	Next  string `json:"next,omitempty"`
}

// Detail is all that the API shows of a subscriber.
type Detail struct {
	Subscriber
	Revision uint64 `json:"revision"`
	// Credentials names the algorithms for which H(A1) is stored.
	Credentials []digest.Algorithm `json:"credentials"`
	SIM         *SIMDetail         `json:"sim,omitempty"`
	State       State              `json:"state"`
	// Notices are the latest requests to the user's SIP server, with their outcomes.
	Notices []Notice `json:"notices,omitempty"`
	// Shard is the user's pool, in a locator's answer.
	Shard string `json:"shard,omitempty"`
}

// Instant is a time, in milliseconds since 1970. Zero is none.
type Instant int64

// At converts a time.
func At(t time.Time) Instant {
	if t.IsZero() {
		return 0
	}
	return Instant(t.UnixMilli())
}

// Add returns a later instant.
func (i Instant) Add(d time.Duration) Instant { return i + Instant(d.Milliseconds()) }

// String gives RFC 3339 in UTC, or "" for none.
func (i Instant) String() string {
	if i == 0 {
		return ""
	}
	return time.UnixMilli(int64(i)).UTC().Format("2006-01-02T15:04:05.999Z")
}

// MarshalJSON gives RFC 3339.
func (i Instant) MarshalJSON() ([]byte, error) { return []byte(`"` + i.String() + `"`), nil }

// UnmarshalJSON reads RFC 3339.
func (i *Instant) UnmarshalJSON(text []byte) (err error) {
	var t time.Time
	if string(text) != `""` {
		err = t.UnmarshalJSON(text)
	}
	*i = At(t)
	return err
}
