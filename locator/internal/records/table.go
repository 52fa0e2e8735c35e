package records

import (
	"iter"
	"slices"
	"sync"
	"sync/atomic"
)

// Table is ready for use as returned by New.
type Table struct {
	view    atomic.Pointer[view]
	indexes [Shards]atomic.Pointer[index]
	// departures rises before a name leaves a record. It may have gone to one that a reader
	// has passed already, so a search that finds nothing counts only if this stood still.
	departures atomic.Uint64

	_     [64]byte // keeps what each write changes off the readers' cache line
	names atomic.Int64

	// mu is the writer's. A reader takes it only to list a shard.
	mu            sync.Mutex
	log           log
	occupancy     [Shards]occupancy
	shapeIDs      map[string]shapeID
	encoder       encoder
	keys, oldKeys []key
}

// New returns an empty table.
func New() *Table {
	t := &Table{shapeIDs: map[string]shapeID{}}
	t.view.Store(&view{shapes: []*shape{spelledOut: nil}})
	t.log.init()
	for i := range t.indexes {
		t.indexes[i].Store(emptyIndex)
	}
	return t
}

// Len returns the number of names.
func (t *Table) Len() int { return int(t.names.Load()) }

// search shows accept the records under a key until it takes one, and returns that one's place,
// or zero. It may show a record twice.
func (t *Table) search(k key, accept func(stored) bool) place {
again:
	for {
		departures := t.departures.Load()
		v := t.view.Load()
		x := t.indexOf(k)
		for i, s := x.candidate(x.home(k.tag()), k.tag()); s != empty; i, s = x.candidate(i+1, k.tag()) {
			if t.view.Load() != v {
				continue again
			}
			if accept(v.open(v.data(s.place()))) {
				return s.place()
			}
		}
		if t.departures.Load() == departures {
			return 0
		}
	}
}

// find returns the record that has a name. Its pool is zero if there is none.
func (t *Table) find(n *name) (found stored) {
	t.search(n.key(), func(s stored) bool {
		if s.indexOf(n) >= 0 {
			found = s
		}
		return found.pool != 0
	})
	return found
}

// Pool returns the pool of an identity, or zero.
func (t *Table) Pool(identity []byte) uint32 {
	var n name
	n.set(identity)
	return t.find(&n).pool
}

// Read reads the record that has an identity, and returns the identity's place in it.
// If there is none it leaves into with no names, and returns -1.
func (t *Table) Read(identity []byte, into *Record) int {
	var n name
	n.set(identity)
	s := t.find(&n)
	if s.pool == 0 {
		into.Pool, into.Names = 0, into.Names[:0]
		return -1
	}
	s.decode(into)
	return s.indexOf(&n)
}

// VisitNumber shows visit, in no order and through scratch, every record with a name that is made of
// the same number as an identity, if that has eight digits or more. It may show others too.
func (t *Table) VisitNumber(identity []byte, scratch *Record, visit func()) {
	var n name
	n.set(identity)
	if n.form.digits() < minGlobalDigits {
		return
	}
	t.search(n.key(), func(s stored) bool {
		s.decode(scratch)
		visit()
		return false
	})
}

// HasRoom reports whether the table can take more. The answer depends on the records alone,
// not on the table's history. It is for the writer.
func (t *Table) HasRoom() bool { return t.log.liveBytes < maxLiveBytes }

// Put stores a record in place of any with the same first name. To hand a name from one record to
// another, put the one that gains it first; no reader then misses it.
func (t *Table) Put(r *Record) {
	t.mu.Lock()
	defer t.mu.Unlock()
	record := t.encode(r)
	t.makeRoom(len(record))
	t.setKeys(record)
	t.names.Add(int64(len(r.Names)))
	t.replace(t.placeOfFirst(r.Names[0].Text), t.appendRecord(record))
}

// Add stores a record unless one of its names is in another. It is quicker than asking for each.
func (t *Table) Add(r *Record) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	record := t.encode(r)
	t.setKeys(record)
	isInUse := func(k key) bool { return t.search(k, func(stored) bool { return true }) != 0 }
	isTaken := func(n Name) bool { return t.Pool(n.Text) != 0 }
	if slices.ContainsFunc(t.keys, isInUse) && slices.ContainsFunc(r.Names, isTaken) {
		return false
	}
	t.makeRoom(len(record))
	t.names.Add(int64(len(r.Names)))
	t.replace(0, t.appendRecord(record))
	return true
}

func (t *Table) setKeys(record []byte) {
	s := t.view.Load().open(record)
	t.keys = s.appendKeys(t.keys[:0])
}

// Delete removes the record with this first name, if there is one.
func (t *Table) Delete(first []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.keys = t.keys[:0]
	t.replace(t.placeOfFirst(first), 0)
}

func (t *Table) placeOfFirst(text []byte) place {
	var n name
	n.set(text)
	return t.search(n.key(), func(s stored) bool { return s.indexOf(&n) == 0 })
}

// replace makes t.keys lead to a new record, and none to the old one. Either may be zero.
func (t *Table) replace(old, at place) {
	if old == 0 {
		for _, k := range t.keys {
			t.addSlot(k, at)
		}
		return
	}
	v := t.view.Load()
	replaced, size, names := v.measure(v.data(old))
	t.oldKeys = replaced.appendKeys(t.oldKeys[:0])
	t.departures.Add(1)
	for _, k := range t.keys {
		if slices.Contains(t.oldKeys, k) {
			t.moveSlot(k, old, at)
		} else {
			t.addSlot(k, at)
		}
	}
	for _, k := range t.oldKeys {
		if !slices.Contains(t.keys, k) {
			t.freeSlot(k, old)
		}
	}
	t.names.Add(-int64(names))
	t.bury(old, size)
}

// Shard yields the names of one shard as they are at the call, each as a place in a record that is
// valid until the next. A name is in the same shard in every table. One that is being handed
// over comes twice.
func (t *Table) Shard(shard int) iter.Seq2[*Record, int] {
	t.mu.Lock()
	v, x := t.view.Load(), slices.Clone(*t.indexes[shard].Load())
	t.mu.Unlock()
	return func(yield func(*Record, int) bool) {
		var r Record
		var n name
		for position := range x {
			s := x.at(position)
			if s <= freed {
				continue
			}
			found := v.open(v.data(s.place()))
			found.decode(&r)
			for i := range r.Names {
				n.set(r.Names[i].Text)
				k := n.key()
				if k.shard() == shard && k.tag() == s.tag() && !yield(&r, i) {
					return
				}
			}
		}
	}
}

// Affinity returns a hash of the record that has an identity, which is the same for all its names,
// or else one of the identity itself.
func (t *Table) Affinity(identity []byte) uint64 {
	var n name
	n.set(identity)
	if s := t.find(&n); s.pool != 0 {
		return s.affinity()
	}
	return uint64(n.key())
}
