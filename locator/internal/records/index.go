package records

import (
	"slices"
	"sync/atomic"
)

// Shards is the number of parts of the index.
const Shards = 1 << shardBits

// slot is a key's tag, and then the place of a record that has the key.
type slot uint64

const (
	empty slot = 0
	// A slot that was freed stays in the way until its index is made anew. No chunk has its number.
	freed slot = 1

	placeBits = 64 - tagBits
)

func slotOf(k key, at place) slot { return slot(k.tag()<<placeBits | uint64(at)) }

func (s slot) tag() uint64  { return uint64(s) >> placeBits }
func (s slot) place() place { return place(s & (1<<placeBits - 1)) }

// index is one shard's slots, probed linearly. Readers take no lock: a record is in the
// log before a slot leads to it, a slot never becomes empty again, and an index grows by
// being replaced.
type index []uint64

var emptyIndex = &index{uint64(empty)}

// newIndex makes one that so many keys fill to the given share, or a little less if the
// allocator would round it up anyway.
func newIndex(keys, percent int) index {
	const slotsInPage, slotsInSmallObject = 1 << 10, 4 << 10
	slots := keys*100/percent + 4
	if slots > slotsInSmallObject { // make leaves new memory untouched, and Grow does not
		return make(index, (slots+slotsInPage-1)&^(slotsInPage-1))
	}
	x := slices.Grow(index(nil), slots)
	return x[:cap(x)]
}

// An index is replaced when it is so full, by one that is less so. In percent.
const crowdedAt, grownTo, loadedTo = 80, 64, 70

func (x index) at(i int) slot     { return slot(atomic.LoadUint64(&x[i])) }
func (x index) set(i int, s slot) { atomic.StoreUint64(&x[i], uint64(s)) }

func (x index) home(tag uint64) int { return int(tag * uint64(len(x)) >> tagBits) }

// candidate returns the first slot from i that is empty or has the tag.
func (x index) candidate(i int, tag uint64) (int, slot) {
	for ; ; i++ {
		if i >= len(x) {
			i = 0
		}
		s := x.at(i)
		if s == empty || s.tag() == tag && s != freed {
			return i, s
		}
	}
}

// seek returns the position of a slot, or else that of the empty one where it would go.
func (x index) seek(wanted slot) int {
	for i := x.home(wanted.tag()); ; i++ {
		if i == len(x) {
			i = 0
		}
		s := x.at(i)
		if s == empty || s == wanted {
			return i
		}
	}
}

// occupancy is the writer's account of one shard.
type occupancy struct{ keys, freed int32 }

func (t *Table) indexOf(k key) index { return *t.indexes[k.shard()].Load() }

// roomFor counts a key in, and returns its index.
func (t *Table) roomFor(k key) index {
	o, x := &t.occupancy[k.shard()], t.indexOf(k)
	o.keys++
	if int(o.keys+o.freed)*100 > len(x)*crowdedAt {
		return t.rebuild(k.shard())
	}
	return x
}

func (t *Table) addSlot(k key, at place) {
	x, s := t.roomFor(k), slotOf(k, at)
	x.set(x.seek(s), s)
}

// loadSlot is addSlot for a table that has no readers yet.
func (t *Table) loadSlot(k key, at place) {
	x, s := t.roomFor(k), slotOf(k, at)
	x[x.seek(s)] = uint64(s)
}

func (t *Table) moveSlot(k key, from, to place) {
	x := t.indexOf(k)
	x.set(x.seek(slotOf(k, from)), slotOf(k, to))
}

func (t *Table) freeSlot(k key, at place) {
	o, x := &t.occupancy[k.shard()], t.indexOf(k)
	x.set(x.seek(slotOf(k, at)), freed)
	o.keys--
	o.freed++
	if o.freed > o.keys+minFreed {
		t.rebuild(k.shard())
	}
}

// An index shrinks once more of its slots are freed than in use, and at least so many.
const minFreed = 16

// rebuild needs no record, since a slot's tag says where it belongs.
func (t *Table) rebuild(shard int) index {
	o, old := &t.occupancy[shard], *t.indexes[shard].Load()
	x := newIndex(int(o.keys), grownTo)
	for i := range old {
		s := old.at(i)
		if s > freed {
			x[x.seek(s)] = uint64(s)
		}
	}
	o.freed = 0
	t.indexes[shard].Store(&x)
	return x
}
