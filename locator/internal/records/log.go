package records

import (
	"iter"
	"slices"
)

// place is where a record is: its chunk, and its offset in that.
type place uint64

const (
	offsetBits = 16
	// A longer record has a chunk to itself.
	chunkSize = 1 << offsetBits
	// Two neighbouring chunks are too full to be one, so their numbers cannot run out below this.
	maxLiveBytes = 48 << 30
)

// chunkID counts from one. The id of a chunk that has gone is used again.
type chunkID uint32

func placeOf(id chunkID, offset int) place { return place(id)<<offsetBits | place(offset) }

func (p place) chunk() chunkID { return chunkID(p >> offsetBits) }
func (p place) offset() int    { return int(p & (chunkSize - 1)) }

// view is what a reader needs to follow a slot. It is immutable, but for the unwritten end of
// the last chunk. A slot may be followed in the view that was current both before and after
// the slot was read: a chunk or shape enters the view before any slot leads to it, and a
// chunk leaves only after the last has ceased to.
type view struct {
	shapes []*shape
	pages  []*page
}

// page has the data of so many chunks, which keeps a new view cheap.
type page [pageLen][]byte

const pageLen = 128

func (v *view) data(at place) []byte {
	return v.pages[at.chunk()/pageLen][at.chunk()%pageLen][at.offset():]
}

func (t *Table) publish(id chunkID, data []byte) {
	next := *t.view.Load()
	next.pages = slices.Clone(next.pages)
	if int(id/pageLen) == len(next.pages) {
		next.pages = append(next.pages, &page{})
	}
	changed := *next.pages[id/pageLen]
	changed[id%pageLen] = data
	next.pages[id/pageLen] = &changed
	t.view.Store(&next)
}

// contents is a chunk's records. Both slices are only appended to, so a copy is a snapshot.
type contents struct {
	written []byte
	// dead has the offsets of the records that were replaced or deleted.
	dead []uint16
}

// live yields the offset and the bytes of each record that is not dead.
func (c contents) live(v *view) iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		dead := slices.Sorted(slices.Values(c.dead))
		for offset := 0; offset < len(c.written); {
			_, size, _ := v.measure(c.written[offset:])
			if len(dead) > 0 && int(dead[0]) == offset {
				dead = dead[1:]
			} else if !yield(offset, c.written[offset:][:size]) {
				return
			}
			offset += size
		}
	}
}

// chunk is the writer's account of one part of the log.
type chunk struct {
	contents
	id             chunkID
	deadBytes      int
	previous, next *chunk
}

func (c *chunk) liveBytes() int { return len(c.written) - c.deadBytes }
func (c *chunk) isSparse() bool { return c.deadBytes > len(c.written)/3 }

// log has the records in the order in which they were written, whatever has been reclaimed.
// So all tables that have had the same writes save the same bytes.
type log struct {
	// ends joins the last chunk to the first.
	ends      chunk
	byID      []*chunk
	unused    []chunkID
	liveBytes int64
}

func (l *log) init() {
	l.ends.previous, l.ends.next = &l.ends, &l.ends
	l.byID = []*chunk{nil}
}

// addChunk puts one before next.
func (t *Table) addChunk(written []byte, next *chunk) *chunk {
	l := &t.log
	c := &chunk{contents: contents{written: written}, previous: next.previous, next: next}
	c.previous.next, next.previous = c, c
	if last := len(l.unused) - 1; last >= 0 {
		c.id, l.unused = l.unused[last], l.unused[:last]
	} else {
		c.id, l.byID = chunkID(len(l.byID)), append(l.byID, nil)
	}
	l.byID[c.id] = c
	t.publish(c.id, written[:cap(written)])
	return c
}

func (t *Table) dropChunk(c *chunk) {
	l := &t.log
	c.previous.next, c.next.previous = c.next, c.previous
	l.byID[c.id], l.unused = nil, append(l.unused, c.id)
	t.publish(c.id, nil)
}

// makeRoom lets the last chunk take so many bytes. It may move records.
func (t *Table) makeRoom(size int) {
	last := t.log.ends.previous
	if len(last.written)+size <= min(cap(last.written), chunkSize) {
		return
	}
	t.addChunk(make([]byte, 0, max(size, chunkSize)), &t.log.ends)
	t.reclaim(last)
}

// appendRecord needs makeRoom first.
func (t *Table) appendRecord(record []byte) place {
	last := t.log.ends.previous
	at := placeOf(last.id, len(last.written))
	last.written = append(last.written, record...)
	t.log.liveBytes += int64(len(record))
	return at
}

// bury takes a record that no slot leads to any more. It may move others.
func (t *Table) bury(at place, size int) {
	c := t.log.byID[at.chunk()]
	c.dead = append(c.dead, uint16(at.offset()))
	c.deadBytes += size
	t.log.liveBytes -= int64(size)
	if c != t.log.ends.previous {
		t.reclaim(c)
	}
}

// reclaim replaces a sparse chunk, and those beside it that fit in, by one of their live records.
func (t *Table) reclaim(c *chunk) {
	if !c.isSparse() {
		return
	}
	ends := &t.log.ends
	first, after, size := c, c.next, c.liveBytes()
	for first.previous != ends && size+first.previous.liveBytes() <= chunkSize {
		first = first.previous
		size += first.liveBytes()
	}
	for after != ends.previous && size+after.liveBytes() <= chunkSize {
		size += after.liveBytes()
		after = after.next
	}
	var merged *chunk
	if size > 0 {
		merged = t.addChunk(make([]byte, 0, size), first)
	}
	for old := first; old != after; old = old.next {
		t.moveRecords(old, merged)
		t.dropChunk(old)
	}
}

func (t *Table) moveRecords(from, to *chunk) {
	v := t.view.Load()
	var keys []key
	for offset, record := range from.live(v) {
		moved := placeOf(to.id, len(to.written))
		to.written = append(to.written, record...)
		s := v.open(record)
		keys = s.appendKeys(keys[:0])
		for _, k := range keys {
			t.moveSlot(k, placeOf(from.id, offset), moved)
		}
	}
}
