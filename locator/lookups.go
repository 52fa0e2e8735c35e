package locator

import (
	"bytes"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/internal/rules"
	"github.com/diameter-slf/slf/locator/internal/table"
)

// Lookups locates several identities together, which is several times as fast
// as one by one. Once it has been used it allocates nothing. The zero value is
// ready, and is for one goroutine at a time.
type Lookups struct {
	state    *state
	probes   table.Probes
	rules    rules.Prefetcher
	subjects []identity.Subject
	// texts has what was probed for each subject, unless that was its own data.
	texts   []byte
	probed  [][]byte
	scratch []byte
}

// Reset starts a new set of look-ups in m.
func (l *Lookups) Reset(m *Machine) {
	l.state, l.subjects, l.probed, l.texts = m.state.Load(), l.subjects[:0], l.probed[:0], l.texts[:0]
	l.probes.Reset(l.state.table)
	if l.scratch == nil {
		l.scratch = make([]byte, 0, 4*identity.MaxInput)
	}
}

// Add returns the look-up's number. The subject's data must stay as it is.
func (l *Lookups) Add(subject identity.Subject) int {
	// Most URIs come in their canonical form. Only such are stored, so one that is
	// found as it came needs no parsing.
	text := subject.Data
	if subject.Form != identity.AsURI || !mayBeCanonical(text) {
		first, _, err := subject.Forms(l.scratch)
		if err != nil {
			first = []byte(identity.SIP) // which no table holds
		}
		l.texts = append(l.texts, first...)
		text = l.texts[len(l.texts)-len(first):]
	}
	l.subjects, l.probed = append(l.subjects, subject), append(l.probed, text)
	return l.probes.Add(text)
}

func mayBeCanonical(uri []byte) bool {
	const schemeLen = len(identity.SIP)
	return len(uri) > schemeLen && len(uri) <= identity.MaxLen &&
		(string(uri[:schemeLen]) == identity.SIP || string(uri[:schemeLen]) == identity.Tel) && bytes.IndexByte(uri, ';') < 0
}

// Fetch must come between the last Add and the first Pool.
func (l *Lookups) Fetch() {
	if l.probes.Fetch(); l.state.rules.Len() < cachedRules {
		return
	}
	for i, text := range l.probed {
		if l.probes.Absent(i) {
			l.rules.Add(&l.state.rules, text)
		}
	}
	l.rules.Fetch(&l.state.rules)
}

// So few rules stay in the processor's cache by themselves.
const cachedRules = 1000

// Exact returns the pool of look-up i's own entry, or nil. No rule applies.
func (l *Lookups) Exact(i int) *Pool {
	if p := l.state.catalog.Load().pool(poolID(l.probes.Pool(i))); p != nil {
		return &p.Pool
	}
	return nil
}

// Pool returns the pool of look-up i, or nil, by the order: exact entry,
// narrowest number prefix or range, wildcard, domain, default. It fails if the
// subject is no identity. The caller must not change the pool.
func (l *Lookups) Pool(i int) (*Pool, error) {
	s, id := l.state, l.probes.Pool(i)
	if p := s.catalog.Load().pool(poolID(id)); p != nil {
		return &p.Pool, nil
	}
	first, second, err := l.forms(i)
	if err != nil {
		return nil, err
	}
	for absent := id == 0 && bytes.Equal(first, l.probed[i]); ; absent = false {
		if id = 0; !absent {
			id = s.table.Get(first).Pool
		}
		if id == 0 && second != nil {
			id = s.table.Get(second).Pool
		}
		if id == 0 {
			rule := s.rules.Find(first, second)
			if rule == nil {
				return nil, nil
			}
			id = rule.Pool
		}
		if p := s.catalog.Load().pool(poolID(id)); p != nil {
			return &p.Pool, nil
		}
		// The entry has just moved, and its pool has gone.
	}
}

// forms spares the parser a global number in its canonical form.
func (l *Lookups) forms(i int) (first, second []byte, err error) {
	const global = identity.Tel + "+"
	if text := l.probed[i]; len(text) > len(global) && string(text[:len(global)]) == global && identity.IsDigits(text[len(global):]) {
		return text, nil, nil
	}
	return l.subjects[i].Forms(l.scratch)
}

// Release lets go of the table and the subjects, so that keeping l does not keep them.
func (l *Lookups) Release() {
	l.state = nil
	l.probes.Release()
	clear(l.subjects)
	clear(l.probed)
}

// Locate is one look-up on its own.
func (m *Machine) Locate(subject identity.Subject) (*Pool, error) {
	var l Lookups
	l.Reset(m)
	i := l.Add(subject)
	l.Fetch()
	return l.Pool(i)
}
