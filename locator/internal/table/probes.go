package table

import (
	"sync/atomic"

	"github.com/cespare/xxhash/v2"
)

// ProbesAtOnce is enough look-ups to keep the memory busy, and few enough to stay in the cache.
const ProbesAtOnce = 64

// Probes looks up several identities together. A look-up is three loads that
// miss the cache, each after the other; taking each step for all identities at
// once lets the processor wait for their memory side by side.
type Probes struct {
	table   *Table
	domains *domains
	keys    []byte
	probes  []probe
	touched byte // keeps the compiler from dropping loads whose value is not needed
}

type probe struct {
	hash       uint64
	start, end int32 // of the key
	index      *index
	position   int
	slot       uint32
}

// Reset starts a new set of look-ups in t.
func (p *Probes) Reset(t *Table) {
	p.table, p.domains, p.keys, p.probes = t, t.domains.Load(), p.keys[:0], p.probes[:0]
}

// Add returns the look-up's number.
func (p *Probes) Add(identity []byte) int {
	start := len(p.keys)
	p.keys = p.domains.appendKey(p.keys, identity)
	p.probes = append(p.probes, probe{hash: xxhash.Sum64(p.keys[start:]), start: int32(start), end: int32(len(p.keys))})
	return len(p.probes) - 1
}

// Fetch brings into the cache what the look-ups need.
func (p *Probes) Fetch() {
	probes, touched := p.probes, byte(0)
	for i := range probes {
		pr := &probes[i]
		pr.index = p.table.indexes[shardOf(pr.hash)].Load()
		pr.position = pr.index.home(pr.hash)
	}
	for i := range probes {
		// No branch depends on these loads, so none of them waits for another.
		slots, position := probes[i].index.slots, probes[i].position
		const probeRun = 4
		touched += byte(atomic.LoadUint32(&slots[position]) + atomic.LoadUint32(&slots[min(position+probeRun, len(slots)-1)]))
	}
	for i := range probes {
		pr := &probes[i]
		pr.position, pr.slot = pr.index.candidate(pr.position, pr.hash)
	}
	for i := range probes {
		if pr := &probes[i]; pr.slot != 0 {
			record := pr.index.log[pr.slot&offsetMask-1:]
			touched += record[0]
		}
	}
	for i := range probes {
		if pr := &probes[i]; pr.slot != 0 { // the record may cross into a second cache line
			record := pr.index.log[pr.slot&offsetMask-1:]
			touched += record[record[0]&0x7f+1]
		}
	}
	p.touched = touched
}

// Absent reports that look-up i will find nothing. False leaves that open.
func (p *Probes) Absent(i int) bool { return p.probes[i].slot == 0 }

// Pool returns the pool that look-up i found, or zero. Fetch must have been called.
func (p *Probes) Pool(i int) uint32 {
	pr := &p.probes[i]
	if pr.slot == 0 {
		return 0
	}
	_, value := pr.index.find(pr.position, p.keys[pr.start:pr.end], pr.hash)
	return decodePool(value)
}

// FetchForWrite is Fetch, and also brings in the ends of the logs. It is for the writer.
func (p *Probes) FetchForWrite() {
	p.Fetch()
	for i := range p.probes {
		pr := &p.probes[i]
		if written := int(p.table.ledgers[shardOf(pr.hash)].written); written < len(pr.index.log) {
			p.touched += pr.index.log[written]
		}
	}
}

// Release lets go of the table, so that a kept Probes does not keep its memory.
func (p *Probes) Release() {
	clear(p.probes)
	p.table, p.domains = nil, nil
}
