package records

import "sync/atomic"

// ProbesAtOnce is enough look-ups to keep the memory busy, and few enough to stay in the cache.
const ProbesAtOnce = 64

// Probes looks up several identities together. A look-up is two loads that miss the
// cache, one after the other; taking each step for all identities at once lets the
// processor wait for their memory side by side.
type Probes struct {
	table      *Table
	view       *view
	departures uint64
	probes     []probe
	toucher    toucher
}

type probe struct {
	name
	key  key
	slot slot   // the first under the key
	data []byte // where that leads
}

// Reset starts a new set of look-ups in t.
func (p *Probes) Reset(t *Table) { p.table, p.probes = t, p.probes[:0] }

// Add returns the look-up's number. The body is what follows the scheme, and must stay as it is.
func (p *Probes) Add(scheme Scheme, body []byte) int {
	p.probes = append(p.probes, probe{})
	pr := &p.probes[len(p.probes)-1]
	pr.setParts(scheme, body)
	pr.key = pr.name.key()
	return len(p.probes) - 1
}

// Fetch brings into the cache what the look-ups need.
func (p *Probes) Fetch() {
	t, probes := p.table, p.probes
	for p.view = nil; p.view != t.view.Load(); {
		p.departures = t.departures.Load()
		p.view = t.view.Load()
		for i := range probes {
			p.toucher.addKey(t, probes[i].key)
		}
		p.toucher.touch()
		for i := range probes {
			pr := &probes[i]
			x := t.indexOf(pr.key)
			_, pr.slot = x.candidate(x.home(pr.key.tag()), pr.key.tag())
		}
	}
	for i := range probes {
		if pr := &probes[i]; pr.slot != empty {
			pr.data = p.view.data(pr.slot.place())
			p.toucher.records = append(p.toucher.records, &pr.data[0])
		}
	}
	p.toucher.touch()
}

// toucher brings memory into the cache. Its loops have nothing but the loads, so that the
// processor has as many of them under way as it can.
type toucher struct {
	slots   []*uint64
	records []*byte
	sum     byte // keeps the compiler from dropping loads whose value is not needed
}

// addKey takes the slots that a typical search goes through.
func (c *toucher) addKey(t *Table, k key) {
	const typicalRun = 3
	x := t.indexOf(k)
	home := x.home(k.tag())
	c.slots = append(c.slots, &x[home], &x[min(home+typicalRun, len(x)-1)])
}

func (c *toucher) touch() {
	sum := c.sum
	for _, s := range c.slots {
		sum += byte(atomic.LoadUint64(s))
	}
	for _, r := range c.records {
		sum += *r
	}
	clear(c.slots)
	clear(c.records)
	c.slots, c.records, c.sum = c.slots[:0], c.records[:0], sum
}

// Absent reports that no record has look-up i's key, which all names of one long number share.
func (p *Probes) Absent(i int) bool {
	return p.probes[i].slot == empty && p.table.departures.Load() == p.departures
}

// Pool returns the pool that look-up i found, or zero. Fetch must have been called.
func (p *Probes) Pool(i int) uint32 {
	pr := &p.probes[i]
	if pr.slot != empty {
		first := p.view.open(pr.data)
		if first.indexOf(&pr.name) >= 0 {
			return first.pool
		}
	} else if p.Absent(i) {
		return 0
	}
	return p.table.find(&pr.name).pool
}

// Affinity is Table.Affinity for look-up i. It reports false if that has found nothing.
func (p *Probes) Affinity(i int) (uint64, bool) {
	s := p.table.find(&p.probes[i].name)
	if s.pool == 0 {
		return 0, false
	}
	return s.affinity(), true
}

// Release lets go of the table, so that a kept Probes does not keep its memory.
func (p *Probes) Release() {
	clear(p.probes)
	p.table, p.view = nil, nil
}
