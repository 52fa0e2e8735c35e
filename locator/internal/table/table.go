// Package table is the first release's hash table, from canonical identities to small
// values. A cluster keeps to it while that release may be among its members, and then
// converts it to package records. It has one writer at a time, and any number of readers,
// who take no lock.
//
// Each shard is an append-only log of records, and an open-addressing index of
// them. A snapshot is the logs' lengths, so it costs next to nothing.
package table

import (
	"sync/atomic"

	"github.com/cespare/xxhash/v2"
)

const (
	shardBits = 12
	// Shards is the number of shards. Snapshots depend on it, and on the hash.
	Shards = 1 << shardBits

	maxKey = 640
)

// Value is what an identity maps to.
type Value struct {
	// Pool is zero only where there is no value.
	Pool     uint32
	Revision uint64
	// Extra is the caller's. One that was read shares the table's memory, which
	// is never overwritten.
	Extra []byte
}

// Table is ready for use as returned by New.
type Table struct {
	domains atomic.Pointer[domains]
	indexes [Shards]atomic.Pointer[index]

	count   atomic.Int64
	scratch []byte
	ledgers [Shards]ledger
}

// New returns an empty table.
func New() *Table {
	t := &Table{scratch: make([]byte, 0, 2*maxKey)}
	t.domains.Store(newDomains(nil))
	for i := range t.indexes {
		t.indexes[i].Store(emptyIndex)
	}
	return t
}

// Len returns the number of entries.
func (t *Table) Len() int { return int(t.count.Load()) }

func shardOf(hash uint64) int { return int(hash >> (64 - shardBits)) }

// Get returns the identity's value.
func (t *Table) Get(identity []byte) Value {
	var scratch [maxKey]byte
	key := t.domains.Load().appendKey(scratch[:0], identity)
	hash := xxhash.Sum64(key)
	x := t.indexes[shardOf(hash)].Load()
	_, found := x.find(x.home(hash), key, hash)
	value, _, _ := decodeValue(found)
	return value
}

// HasRoom reports whether the identity's shard can take more. The answer
// depends on the entries alone, not on the table's history. It is for the writer.
func (t *Table) HasRoom(identity []byte) bool {
	key := t.domains.Load().appendKey(t.scratch[:0], identity)
	l := &t.ledgers[shardOf(xxhash.Sum64(key))]
	return l.written-l.garbage < maxLiveBytes
}

// Put sets the identity's value, or deletes it if that has no pool.
func (t *Table) Put(identity []byte, value Value) {
	key := t.domains.Load().appendKey(t.scratch[:0], identity)
	if key[0]&tagInterned == 0 && value.Pool != 0 {
		if interned := t.domains.Load().with(identity); interned != nil {
			t.domains.Store(interned)
			key = interned.appendKey(t.scratch[:0], identity)
		}
	}
	hash := xxhash.Sum64(key)
	record, shard := appendRecord(key[len(key):], key, value), shardOf(hash)
	t.count.Add(int64(t.ledgers[shard].write(&t.indexes[shard], key, hash, record, value.Pool != 0)))
}
