package table

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"
)

const (
	// A slot is eight bits of the key's hash, and one more than the record's
	// offset. Zero is an empty slot.
	offsetBits = 24
	offsetMask = 1<<offsetBits - 1

	// With a quarter of garbage on top, offsets still fit their bits.
	maxLiveBytes = 12 << 20
	minGarbage   = 256
)

// index finds each key's last record by linear probing. Readers take no lock: a
// record is in the log before a slot points to it, a slot never becomes empty
// again, and what needs more than that is done on a new index.
type index struct {
	slots []uint32
	log   []byte // at its full capacity
}

// ledger is the writer's account of one shard.
type ledger struct {
	mu sync.Mutex // only to give a consistent view to one who lists the shard
	// written is the length of the log, of which garbage is replaced or deleted.
	written, garbage int32
	// count is the live records, and taken the slots, which deleted keys keep.
	count, taken int32
}

var emptyIndex = &index{slots: make([]uint32, 1)}

func tagOf(hash uint64) uint32 { return uint32(hash>>32) << offsetBits }

func (x *index) home(hash uint64) int { return int(uint64(uint32(hash)) * uint64(len(x.slots)) >> 32) }

// candidate returns the first slot from i that is empty or has the hash's tag.
func (x *index) candidate(i int, hash uint64) (int, uint32) {
	for tag := tagOf(hash); ; i++ {
		if i >= len(x.slots) {
			i = 0
		}
		if slot := atomic.LoadUint32(&x.slots[i]); slot == 0 || slot&^offsetMask == tag {
			return i, slot
		}
	}
}

// find returns the key's slot and what follows the key in the log, or the empty
// slot where the key would go and nil. It starts at slot i.
func (x *index) find(i int, key []byte, hash uint64) (_ int, value []byte) {
	for slot := uint32(0); ; i++ {
		if i, slot = x.candidate(i, hash); slot == 0 {
			return i, nil
		}
		if found, value := cutSized(x.log[slot&offsetMask-1:]); string(found) == string(key) {
			return i, value
		}
	}
}

func (x *index) point(i int, hash uint64, offset int) {
	atomic.StoreUint32(&x.slots[i], tagOf(hash)|uint32(offset+1))
}

// slotsFor leaves an index 55% full; it is rebuilt at 80%.
func slotsFor(count int) []uint32 {
	slots := slices.Grow([]uint32(nil), count*9/5+4)
	return slots[:cap(slots)]
}

func (x *index) crowded(taken int32) bool { return int(taken)*5 > len(x.slots)*4 }

// indexLog indexes the first written bytes of a log that has at most count keys.
func indexLog(log []byte, written, count int) *index {
	x := &index{slots: slotsFor(count), log: log}
	for offset := 0; offset < written; {
		key, _, size, _ := decodeRecord(log[offset:])
		hash := xxhash.Sum64(key)
		i, _ := x.find(x.home(hash), key, hash)
		x.slots[i] = tagOf(hash) | uint32(offset+1)
		offset += size
	}
	return x
}

// appendLive appends the live records, in the order in which they were written.
func (x *index) appendLive(dst []byte, written int) []byte {
	last := make([]uint64, written/64+1)
	for _, slot := range x.slots {
		if offset := slot&offsetMask - 1; slot != 0 {
			last[offset/64] |= 1 << (offset % 64)
		}
	}
	for offset := 0; offset < written; {
		_, value, size, _ := decodeRecord(x.log[offset:])
		if value.Pool != 0 && last[offset/64]&(1<<(offset%64)) != 0 {
			dst = append(dst, x.log[offset:][:size]...)
		}
		offset += size
	}
	return dst
}

// withRoom returns an index that can take one more record, and updates the ledger to it.
func (l *ledger) withRoom(x *index, size int) *index {
	written, live := int(l.written), int(l.written-l.garbage)
	compact := int(l.garbage) > minGarbage+live/4 || l.garbage > 0 && x.crowded(l.taken+1)
	log := x.log
	if compact {
		log = x.appendLive(slices.Grow([]byte(nil), live+live/4+size), written)
		l.written, l.garbage, l.taken = int32(live), 0, l.count
	} else if len(log)-written < size { // append's own growth would waste more
		log = append(slices.Grow([]byte(nil), written+written/4+size), log[:written]...)
	}
	switch log = log[:cap(log)]; {
	case compact || x.crowded(l.taken+1):
		return indexLog(log, int(l.written), int(l.taken)+1)
	case len(log) != len(x.log): // readers of the old log must not see the new offsets
		return &index{slots: slices.Clone(x.slots), log: log}
	default:
		return x
	}
}

// write appends a record to a shard, and returns the change in its number of entries.
func (l *ledger) write(current *atomic.Pointer[index], key []byte, hash uint64, record []byte, live bool) (added int32) {
	l.mu.Lock()
	defer l.mu.Unlock()
	x := current.Load()
	if roomy := l.withRoom(x, len(record)); roomy != x {
		x = roomy
		current.Store(x)
	}
	i, old := x.find(x.home(hash), key, hash)
	switch {
	case old != nil && decodePool(old) != 0:
		_, _, size, _ := decodeRecord(x.log[x.slots[i]&offsetMask-1:])
		l.garbage, added = l.garbage+int32(size), -1
	case !live:
		return 0
	case old == nil:
		l.taken++
	}
	if live {
		added++
	} else {
		l.garbage += int32(len(record))
	}
	copy(x.log[l.written:], record)
	x.point(i, hash, int(l.written))
	l.written, l.count = l.written+int32(len(record)), l.count+added
	return added
}
