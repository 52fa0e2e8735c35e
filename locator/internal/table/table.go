// Package table is a hash table from canonical identities to small values,
// built to hold a billion of them with almost nothing for the garbage collector
// to scan. It has one writer at a time, and any number of readers.
//
// Each shard is an append-only log of records, and an open-addressing index of
// the live ones. A snapshot is the logs' lengths, so it costs next to nothing.
package table

import (
	"sync/atomic"

	"github.com/cespare/xxhash/v2"
)

const (
	shardBits = 12
	// Shards is the number of shards. Snapshots depend on it, and on the hash.
	Shards = 1 << shardBits

	// KeyScratch is enough spare capacity for a look-up not to allocate.
	KeyScratch = 640
)

// Value is what an identity maps to.
type Value struct {
	// Pool is never zero.
	Pool     uint32
	Revision uint64
	// Extra is the caller's. One that was read shares the table's memory, which
	// is never overwritten.
	Extra []byte
}

// Table is ready for use as returned by New.
type Table struct {
	domains atomic.Pointer[domains]
	count   atomic.Int64
	scratch []byte // the writer's
	shards  [Shards]shard
}

// New returns an empty table.
func New() *Table {
	t := &Table{scratch: make([]byte, 0, KeyScratch)}
	t.domains.Store(newDomains(nil))
	return t
}

// Len returns the number of entries.
func (t *Table) Len() int { return int(t.count.Load()) }

func shardOf(hash uint64) int { return int(hash >> (64 - shardBits)) }

// Pool returns the identity's pool, or zero. It builds the key in scratch.
func (t *Table) Pool(identity, scratch []byte) uint32 {
	if value := t.find(identity, scratch); value != nil {
		return decodePool(value)
	}
	return 0
}

// Get returns the identity's value, whose Pool is zero if there is none.
func (t *Table) Get(identity []byte) Value {
	var scratch [128]byte
	value, _, _ := decodeValue(t.find(identity, scratch[:]))
	return value
}

func (t *Table) find(identity, scratch []byte) []byte {
	key := t.domains.Load().appendKey(scratch[:0], identity)
	hash := xxhash.Sum64(key)
	s := &t.shards[shardOf(hash)]
	s.mu.RLock()
	_, value := s.find(key, hash)
	s.mu.RUnlock()
	return value
}

// HasRoom reports whether the identity's shard can take more. The answer
// depends on the entries alone, not on the table's history.
func (t *Table) HasRoom(identity []byte) bool {
	key := t.domains.Load().appendKey(t.scratch[:0], identity)
	s := &t.shards[shardOf(xxhash.Sum64(key))]
	return len(s.log)-s.garbage < maxLiveBytes
}

// Put sets the identity's value.
func (t *Table) Put(identity []byte, value Value) {
	if interned := t.domains.Load().with(identity); interned != nil {
		t.domains.Store(interned)
	}
	t.write(identity, value)
}

// Delete removes the identity, if it is there.
func (t *Table) Delete(identity []byte) { t.write(identity, Value{}) }

func (t *Table) write(identity []byte, value Value) {
	key := t.domains.Load().appendKey(t.scratch[:0], identity)
	hash := xxhash.Sum64(key)
	record := appendRecord(key[len(key):], key, value)
	t.count.Add(int64(t.shards[shardOf(hash)].write(key, hash, record, value.Pool != 0)))
}
