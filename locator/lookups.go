package locator

import (
	"bytes"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/internal/records"
	"github.com/diameter-slf/slf/locator/internal/rules"
)

// Lookups locates several identities together, which is several times as fast
// as one by one. Once it has been used it allocates nothing. The zero value is
// ready, and is for one goroutine at a time.
type Lookups struct {
	search search
	probes records.Probes
	rules  rules.Prefetcher
	// unconverted is set while the first release's table has entries, which are not probed.
	unconverted bool
	subjects    []identity.Subject
	// texts has the canonical forms of subjects that did not come in one.
	texts []byte
}

// Reset starts a new set of look-ups in m.
func (l *Lookups) Reset(m *Machine) {
	s := m.state.Load()
	l.search.state, l.subjects, l.texts = s, l.subjects[:0], l.texts[:0]
	l.unconverted = s.first.Load().Len() > 0
	l.probes.Reset(s.records)
}

// Add returns the look-up's number. The subject's data must stay as it is.
func (l *Lookups) Add(subject identity.Subject) int {
	l.subjects = append(l.subjects, subject)
	return l.probes.Add(l.likelyName(subject))
}

// Most identities come in their canonical form. Only such are stored, so one that is
// found as it came needs no parsing.
func (l *Lookups) likelyName(subject identity.Subject) (records.Scheme, []byte) {
	switch subject.Form {
	case identity.AsUserName:
		return records.User, subject.Data
	case identity.AsIMSI:
		return records.IMSI, subject.Data
	case identity.AsMSISDN:
		start := len(l.texts)
		l.texts, _ = identity.AppendMSISDN(l.texts, subject.Data) // the search says what is wrong
		scheme, body, _ := records.CutScheme(l.texts[start:])
		return scheme, body
	default:
		scheme, body, _ := records.CutScheme(subject.Data)
		if scheme == records.Rule {
			return records.SIP, nil // which no table holds
		}
		if scheme == records.SIP {
			body = bytes.TrimSuffix(body, []byte(";user=phone"))
		}
		return scheme, body
	}
}

// Fetch must come between the last Add and the first Pool.
func (l *Lookups) Fetch() {
	l.probes.Fetch()
	set := &l.search.state.rules
	if set.Len() < cachedRules {
		return
	}
	for i, subject := range l.subjects {
		if !l.probes.Absent(i) {
			continue
		}
		if subject.Form == identity.AsIMSI && identity.IsDigits(subject.Data) {
			l.rules.Add(set, subject.Data, true)
		} else if digits, imsi := rules.NumberOf(subject.Data); identity.IsDigits(digits) {
			l.rules.Add(set, digits, imsi)
		}
	}
	l.rules.Fetch(set)
}

// So few rules stay in the processor's cache by themselves.
const cachedRules = 1000

func (l *Lookups) pool(id poolID) *Pool {
	if p := l.search.state.catalog.Load().pool(id); p != nil {
		return &p.Pool
	}
	return nil
}

// asItCame is the quick way. A search follows if it finds nothing.
func (l *Lookups) asItCame(i int) *Pool { return l.pool(poolID(l.probes.Pool(i))) }

// Exact returns the pool of look-up i's own entry, or nil. No rule applies.
func (l *Lookups) Exact(i int) *Pool {
	if pool := l.asItCame(i); pool != nil {
		return pool
	}
	f := &l.search.subject
	if f.Read(l.subjects[i]) != nil || f.Own == nil {
		return nil
	}
	return l.pool(l.search.state.poolOf(f.Own))
}

// Home returns the pool that look-up i, of a User-Name, has by an entry or by its IMSI or
// number, or nil. No domain or default applies.
func (l *Lookups) Home(i int) *Pool {
	if pool := l.asItCame(i); pool != nil {
		return pool
	}
	l.search.pool, l.search.absent = 0, nil
	l.search.byUserName(l.subjects[i].Data)
	return l.pool(l.search.pool)
}

// Pool returns the pool of look-up i, or nil, by the order: the entry of one of its forms,
// narrowest number prefix or range, wildcard, domain, default. It fails if the
// subject is no identity. The caller must not change the pool.
func (l *Lookups) Pool(i int) (*Pool, error) { return l.PoolWith(i, nil) }

// PoolWith is Pool for a request that has a User-Name too, whose Home comes before domain and default.
func (l *Lookups) PoolWith(i int, userName []byte) (*Pool, error) {
	if pool := l.asItCame(i); pool != nil {
		return pool, nil
	}
	s := &l.search
	s.absent = nil
	if !l.unconverted && l.probes.Absent(i) && l.subjects[i].Form == identity.AsURI {
		s.absent = l.subjects[i].Data
	}
	for {
		err := s.locate(l.subjects[i], userName)
		pool := l.pool(s.pool)
		if pool != nil || s.pool == 0 {
			return pool, err
		}
		// The entry has just moved, and its pool has gone.
	}
}

// Affinity returns a hash of the subscriber that look-up i is about. It is the same under all the
// names of one user or one number, and on every node.
func (l *Lookups) Affinity(i int, userName []byte) uint64 {
	if affinity, found := l.probes.Affinity(i); found {
		return affinity
	}
	s := &l.search
	s.absent = nil
	_ = s.locate(l.subjects[i], userName) // what is no identity has no pool either
	return s.state.records.Affinity(s.subscriber)
}

// Release lets go of the table and the subjects, so that keeping l does not keep them.
func (l *Lookups) Release() {
	l.search.state, l.search.absent = nil, nil
	clear(l.search.record.Names)
	l.probes.Release()
	clear(l.subjects)
}

// Locate is one look-up on its own.
func (m *Machine) Locate(subject identity.Subject) (*Pool, error) {
	var l Lookups
	l.Reset(m)
	i := l.Add(subject)
	l.Fetch()
	return l.Pool(i)
}
