package kv

import (
	"hash/maphash"
	"sync/atomic"
)

const (
	recentSlots = 1 << 14
	// Larger items are not kept, so all of them come to 16 MiB at most.
	maxRecentItem = 1 << 10
)

// recent has items that were lately read or written, and keys that were found absent. A
// registration reads the same few keys a dozen times, and then searches the file only once.
//
// Readers fill it under the machine's read lock and the writer under its write lock, so
// no reader can put back what a write has replaced.
type recent struct {
	slots [recentSlots]atomic.Pointer[recentItem]
}

type recentItem struct {
	key    string
	stored []byte
}

var recentSeed = maphash.MakeSeed()

func (r *recent) slot(key string) *atomic.Pointer[recentItem] {
	return &r.slots[maphash.String(recentSeed, key)%recentSlots]
}

func (r *recent) get(key string) (stored []byte, known bool) {
	item := r.slot(key).Load()
	if item == nil || item.key != key {
		return nil, false
	}
	return item.stored, true
}

func (r *recent) put(key string, stored []byte) {
	if len(key)+len(stored) > maxRecentItem {
		r.slot(key).Store(nil)
		return
	}
	r.slot(key).Store(&recentItem{key, stored})
}

// clear needs the write lock.
func (r *recent) clear() { clear(r.slots[:]) }
