package kv

import (
	"bytes"
	"iter"
	"slices"

	"github.com/diameter-slf/slf/raftstore"
)

const (
	// A transaction of many items takes no more once it is this large, which
	// leaves room for the largest item.
	fullAt    = 160 << 10
	keyWeight = 8
	scanChunk = 1000
)

// DB is a machine with the store that replicates it.
type DB struct {
	*Machine
	Store *raftstore.Store
}

// Txn reads the node's state, and gathers writes. It sees its own writes, and all
// else as it was at one moment.
type Txn struct {
	machine *Machine
	version uint64 // the machine's, when all reads were last known to hold
	keys    []txnKey
	places  map[string]int // made once keys is too long to search
	size    int
}

type txnKey struct {
	key                   string
	stored, value         []byte // as read, and as it is now
	revision              raftstore.Revision
	read, written, exists bool
}

func (t *Txn) find(key string) *txnKey {
	const searchable = 16
	if t.places == nil && len(t.keys) > searchable {
		t.places = map[string]int{}
		for i, k := range t.keys {
			t.places[k.key] = i
		}
	}
	if i, known := t.places[key]; known {
		return &t.keys[i]
	} else if t.places != nil {
		t.places[key] = len(t.keys)
	} else {
		for i := range t.keys {
			if t.keys[i].key == key {
				return &t.keys[i]
			}
		}
	}
	t.keys, t.size = append(t.keys, txnKey{key: key}), t.size+len(key)+keyWeight
	return &t.keys[len(t.keys)-1]
}

// Get returns a key's value, and makes the transaction depend on it.
func (t *Txn) Get(key string) (value []byte, exists bool) {
	k := t.find(key)
	if !k.read && !k.written {
		item := t.machine.Get(key)
		k.read, k.stored, k.revision = true, item.Value, item.Revision
		k.value, k.exists = item.Value, item.Revision != 0
		t.checkReads()
	}
	return k.value, k.exists
}

// torn unwinds a transaction whose reads are not of one moment, before it can act
// on a state that never was, such as a user without its registration.
type torn struct{}

func (t *Txn) checkReads() {
	version := t.machine.version.Load()
	if version == t.version {
		return
	}
	if !t.machine.holds(t.reads()) {
		panic(torn{})
	}
	t.version = version
}

// fill runs f, and reports false if it was cut short because a write came between its reads.
func fill(f func()) (whole bool) {
	defer func() {
		if whole {
			return
		}
		cause := recover()
		if cause != nil && cause != (torn{}) {
			panic(cause)
		}
	}()
	f()
	return true
}

// Revision returns what a key had when it was read, and zero if it was absent.
func (t *Txn) Revision(key string) raftstore.Revision {
	t.Get(key)
	return t.find(key).revision
}

// Put sets a key. It writes nothing if the key was read with that value.
func (t *Txn) Put(key string, value []byte) {
	k := t.find(key)
	if k.exists && bytes.Equal(k.value, value) {
		return
	}
	if k.written {
		t.size -= len(key) + len(k.value) + keyWeight
	}
	t.size += len(key) + len(value) + keyWeight
	k.written, k.exists, k.value = true, true, value
}

// Delete removes a key. It writes nothing if the key was read as absent.
func (t *Txn) Delete(key string) {
	if k := t.find(key); k.exists || !k.read {
		k.written, k.exists, k.value, t.size = true, false, nil, t.size+len(key)+keyWeight
	}
}

// Scan is Machine.Scan from the start. The transaction does not depend on what it
// finds, nor see its own writes in it.
func (t *Txn) Scan(prefix string, limit int) []Item { return t.machine.Scan(prefix, "", limit) }

// Full reports whether a transaction of many items should take no more.
func (t *Txn) Full() bool { return t.size >= fullAt }

func (t *Txn) hasWrites() bool {
	return slices.ContainsFunc(t.keys, func(k txnKey) bool { return k.written })
}

func (t *Txn) reads() (reads []readKey) {
	for _, k := range t.keys {
		if k.read {
			reads = append(reads, readKey{Key: []byte(k.key), Revision: k.revision})
		}
	}
	return reads
}

func (t *Txn) writes() (writes []writtenKey) {
	for _, k := range t.keys {
		if k.written {
			writes = append(writes, writtenKey{Key: []byte(k.key), Value: k.value, Deleted: !k.exists})
		}
	}
	return writes
}

// All yields the items with a prefix whose keys sort after after, in order. It
// gives once each key that exists throughout.
func (db DB) All(prefix, after string) iter.Seq[Item] {
	return func(yield func(Item) bool) {
		for limit := 16; ; limit = min(4*limit, scanChunk) {
			items := db.Scan(prefix, after, limit)
			for _, item := range items {
				if after = item.Key; !yield(item) {
					return
				}
			}
			if len(items) < limit {
				return
			}
		}
	}
}
