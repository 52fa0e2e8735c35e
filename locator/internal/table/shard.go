package table

import (
	"bytes"
	"slices"
	"sync"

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

// index finds the live records of a log by linear probing.
type index struct {
	slots []uint32
	log   []byte
}

type shard struct {
	// The writer holds mu only to change one slot or to swap the index: what
	// takes longer, it builds on the side.
	mu sync.RWMutex
	index
	count, garbage int
}

func tagOf(hash uint64) uint32 { return uint32(hash>>32) << offsetBits }

func (x *index) home(hash uint64) int { return int(uint64(uint32(hash)) * uint64(len(x.slots)) >> 32) }

func (x *index) next(i int) int {
	if i++; i == len(x.slots) {
		return 0
	}
	return i
}

func (x *index) recordAt(i int) []byte { return x.log[x.slots[i]&offsetMask-1:] }

// find returns the key's slot and what follows the key in the log, or the empty
// slot where the key would go and nil.
func (x *index) find(key []byte, hash uint64) (slot int, value []byte) {
	if len(x.slots) == 0 {
		return 0, nil
	}
	tag := tagOf(hash)
	for slot = x.home(hash); x.slots[slot] != 0; slot = x.next(slot) {
		if x.slots[slot]&^offsetMask == tag {
			if found, value := cutSized(x.recordAt(slot)); bytes.Equal(found, key) {
				return slot, value
			}
		}
	}
	return slot, nil
}

func (x *index) point(slot int, hash uint64, offset int) {
	x.slots[slot] = tagOf(hash) | uint32(offset+1)
}

// vacate empties a slot, and moves back the entries that had probed past it.
func (x *index) vacate(gap int) {
	for i := x.next(gap); x.slots[i] != 0; i = x.next(i) {
		key, _ := cutSized(x.recordAt(i))
		n := len(x.slots)
		if home := x.home(xxhash.Sum64(key)); (i-home+n)%n >= (i-gap+n)%n {
			x.slots[gap], gap = x.slots[i], i
		}
	}
	x.slots[gap] = 0
}

// slotsFor leaves an index 60% full; it is rebuilt at 80%.
func slotsFor(count int) []uint32 {
	slots := slices.Grow([]uint32(nil), count*5/3+4)
	return slots[:cap(slots)]
}

func (x *index) crowded(count int) bool { return count*5 > len(x.slots)*4 }

// indexLog replays a log that never has more than count live records.
func indexLog(log []byte, count int) index {
	x := index{slots: slotsFor(count), log: log}
	for offset := 0; offset < len(log); {
		key, value, size, _ := decodeRecord(log[offset:])
		hash := xxhash.Sum64(key)
		if slot, old := x.find(key, hash); value.Pool != 0 {
			x.point(slot, hash, offset)
		} else if old != nil {
			x.vacate(slot)
		}
		offset += size
	}
	return x
}

// liveLog returns the live records, in the order in which they were written.
func (x *index) liveLog(size int) []byte {
	offsets := make([]uint32, 0, len(x.slots))
	for _, slot := range x.slots {
		if slot != 0 {
			offsets = append(offsets, slot&offsetMask-1)
		}
	}
	slices.Sort(offsets)
	live := make([]byte, 0, size)
	for _, offset := range offsets {
		_, _, size, _ := decodeRecord(x.log[offset:])
		live = append(live, x.log[offset:][:size]...)
	}
	return live
}

// write appends a record, and returns the change in the number of entries.
func (s *shard) write(key []byte, hash uint64, record []byte, live bool) (added int) {
	if live && s.crowded(s.count+1) || s.garbage > minGarbage+(len(s.log)-s.garbage)/4 {
		s.rebuild()
	}
	slot, old := s.find(key, hash)
	var garbage int
	if old != nil {
		_, _, garbage, _ = decodeRecord(s.recordAt(slot))
		added--
	} else if !live {
		return 0
	}
	log, offset := s.log, len(s.log)
	if cap(log)-offset < len(record) { // append's own growth would waste more
		log = append(slices.Grow([]byte(nil), offset+offset/4+len(record)), log...)
	}
	log = append(log, record...)

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.log = log; live {
		s.point(slot, hash, offset)
		added++
	} else {
		s.vacate(slot)
		garbage += len(record)
	}
	s.count, s.garbage = s.count+added, s.garbage+garbage
	return added
}

func (s *shard) rebuild() {
	log := s.log
	if s.garbage > 0 {
		log = s.liveLog(len(log) - s.garbage)
	}
	rebuilt := indexLog(log, s.count+1)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.index, s.garbage = rebuilt, 0
}
