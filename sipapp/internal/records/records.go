// Package records lays a server's data out in its key-value store, and keeps
// the indexes in step with it. Values are CBOR.
package records

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/fxamacker/cbor/v2"

	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Each kind of key starts with its own letter. These are stored: add to them,
// and change none.
const (
	AccountKeys   = "u" // name: Account
	StateKeys     = "r" // name: model.State
	profileKeys   = "p" // name: []model.Profile
	aorKeys       = "a" // AOR: name
	SessionKeys   = "s" // Session-Id: name
	MemberKeys    = "g" // group, client, Session-Id: name
	clientKeys    = "c" // client, Origin-State-Id, Session-Id: name
	NoticeKeys    = "n" // id: model.Notice
	QueueKeys     = "q" // client, due, id of a pending notice: the relay to it
	noticeOfKeys  = "o" // user, id of a notice
	callKeys      = "l" // Session-Id: model.Call
	CallOrderKeys = "h" // time received, Session-Id
	OpenCallKeys  = "w" // the same, of calls that have not stopped
	MovedKeys     = "m" // "user:" and a name, an AOR, or "session:" and an id: Moved
	TimerKeys     = "t" // time, and the key that then needs looking at
	secretKey     = "k"
	// Package kv has "f". The first release has none of the following.
	GraveKeys       = "d" // name: Grave
	TransitKeys     = "x" // name: Transit
	groupNoticeKeys = "j" // id of a pending group command
	holdsKey        = "z" // Holds
	migratedKey     = "v"
	FilterSetKeys   = "i" // name: its XML
	filterUserKeys  = "e" // filter set, user
	PushKeys        = "b" // a filter set that has changed: the last of its users whose S-CSCF has been told
	SealedKeys      = "y" // id of a secret, a user whose keys are under it
)

// separator ends a part of a key. Names that go into keys hold no control characters.
const separator = "\x00"

// Join makes a key, or with an empty last part a prefix.
func Join(kind string, parts ...string) string { return kind + strings.Join(parts, separator) }

// Split returns the first parts of a key, and as its last all that follows them.
func Split(key string, parts int) []string { return strings.SplitN(key[1:], separator, parts) }

// Ordered gives a time so that keys sort by it.
func Ordered(i model.Instant) string { return string(binary.BigEndian.AppendUint64(nil, uint64(i))) }

// CutOrdered reads a time at the start of text.
func CutOrdered(text string) (_ model.Instant, rest string) {
	return model.Instant(binary.BigEndian.Uint64([]byte(text[:8]))), text[8:]
}

var encoder, decoder = func() (cbor.EncMode, cbor.DecMode) {
	e, _ := cbor.CoreDetEncOptions().EncMode() // fixed options, which are valid
	d, _ := cbor.DecOptions{UTF8: cbor.UTF8DecodeInvalid}.DecMode()
	return e, d
}()

// Encode gives the same bytes for the same value.
func Encode[T any](value T) []byte {
	data, err := encoder.Marshal(value)
	if err != nil {
		panic(err) // the types are ours, and all can be encoded
	}
	return data
}

// Decode reads what Encode gave.
func Decode[T any](data []byte) (value T, err error) {
	err = decoder.Unmarshal(data, &value)
	return value, err
}

func get[T any](t *kv.Txn, key string) (value T, exists bool) {
	data, exists := t.Get(key)
	if !exists {
		return value, false
	}
	value, err := Decode[T](data)
	if err != nil { // the log and snapshots have checksums, so this is no bad disk
		panic(fmt.Errorf("the record %q cannot be read: %w", key, err))
	}
	return value, true
}

// find is get that returns nil for a key that is absent.
func find[T any](t *kv.Txn, key string) *T {
	value, exists := get[T](t, key)
	if !exists {
		return nil
	}
	return &value
}

// indexEntry is a key that exists because of a record.
type indexEntry struct{ key, value string }

func reindex(t *kv.Txn, old, current []indexEntry) {
	for _, e := range old {
		if !slices.ContainsFunc(current, func(c indexEntry) bool { return c.key == e.key }) {
			t.Delete(e.key)
		}
	}
	for _, e := range current {
		if !slices.Contains(old, e) {
			t.Put(e.key, []byte(e.value))
		}
	}
}

func timer(at model.Instant, key string) indexEntry {
	return indexEntry{key: TimerKeys + Ordered(at) + key}
}

func getName(t *kv.Txn, key string) string {
	name, _ := t.Get(key)
	return string(name)
}

// Secret returns the shard's secret, making it with fresh if there is none.
func Secret(t *kv.Txn, fresh func() []byte) []byte {
	secret, exists := t.Get(secretKey)
	if !exists {
		secret = fresh()
		t.Put(secretKey, secret)
	}
	return secret
}

// Migrated reports whether MarkMigrated has been called for this data.
func Migrated(t *kv.Txn) bool {
	_, migrated := t.Get(migratedKey)
	return migrated
}

// MarkMigrated notes that nothing is left as the first release stored it that must not be.
func MarkMigrated(t *kv.Txn) {
	t.MarkLevel2()
	t.Put(migratedKey, nil)
}
