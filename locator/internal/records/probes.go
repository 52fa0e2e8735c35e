package records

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
	touched    byte // keeps the compiler from dropping loads whose value is not needed
}

type probe struct {
	name
	key      key
	index    index
	position int
	slot     slot // the first under the key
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
			pr := &probes[i]
			pr.index = t.indexOf(pr.key)
			pr.position = pr.index.home(pr.key.tag())
		}
		for i := range probes {
			probes[i].index.touch(probes[i].position)
		}
		for i := range probes {
			pr := &probes[i]
			_, pr.slot = pr.index.candidate(pr.position, pr.key.tag())
		}
	}
	touched := byte(0)
	for i := range probes {
		if probes[i].slot != empty {
			touched += p.view.data(probes[i].slot.place())[0]
		}
	}
	p.touched = touched
}

// Absent reports that no record has look-up i's key, which all names of one long number share.
func (p *Probes) Absent(i int) bool {
	return p.probes[i].slot == empty && p.table.departures.Load() == p.departures
}

// Pool returns the pool that look-up i found, or zero. Fetch must have been called.
func (p *Probes) Pool(i int) uint32 {
	pr := &p.probes[i]
	if pr.slot != empty {
		first := p.view.open(p.view.data(pr.slot.place()))
		if first.indexOf(&pr.name) >= 0 {
			return first.pool
		}
	} else if p.Absent(i) {
		return 0
	}
	return p.table.find(&pr.name).pool
}

// Release lets go of the table, so that a kept Probes does not keep its memory.
func (p *Probes) Release() {
	clear(p.probes)
	p.table, p.view = nil, nil
}
