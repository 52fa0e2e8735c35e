package locator

import (
	"bytes"
	"cmp"
	"errors"
	"iter"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/raftstore"
)

func (s *Service) current() (*state, error) {
	if err := s.store.CheckCurrent(); err != nil {
		return nil, err
	}
	return s.machine.state.Load(), nil
}

// Get explains where an identity's requests go. Given a rule, it returns that rule.
func (s *Service) Get(identityOrRule string) (Match, error) { return s.GetWith(identityOrRule, "") }

// GetWith is Get for a request that has a User-Name too.
func (s *Service) GetWith(identityOrRule, userName string) (Match, error) {
	key, err := parseKey(identityOrRule)
	if err != nil && !isLocalNumber(identityOrRule) {
		return Match{}, err
	}
	st, err := s.current()
	if err != nil {
		return Match{}, err
	}
	query := cmp.Or(keyText([]byte(key)), identityOrRule)
	for {
		tried := search{state: st, explains: true}
		if isRuleKey([]byte(key)) {
			tried.byEntry(StepExact, []byte(key))
			tried.steps[0].Identity = query
		} else if err := tried.locate(identity.Subject{Data: []byte(identityOrRule)}, []byte(userName)); err != nil {
			return Match{}, invalid(err)
		}
		if tried.pool == 0 {
			return Match{}, errNoMatch(query, tried.steps)
		}
		entry := st.entry(tried.key)
		if p := st.catalog.Load().byName[entry.Server]; p != nil { // otherwise a write has come between
			by := string(tried.steps[len(tried.steps)-1].Kind)
			return Match{Query: query, By: by, Entry: entry, Hosts: p.Hosts, Steps: tried.steps}, nil
		}
	}
}

// A local number can have no entry of its own, but a request may carry one.
func isLocalNumber(text string) bool {
	_, err := identity.Canonical(text)
	return errors.Is(err, identity.ErrNoContext)
}

func errNoMatch(query string, steps []Step) error {
	var others []string
	for _, step := range steps {
		if step.Kind != StepDefault && step.Identity != query && !slices.Contains(others, step.Identity) {
			others = append(others, step.Identity)
		}
	}
	if len(others) > 0 {
		query += ", which was also tried as " + strings.Join(others, ", ")
	}
	return raftstore.ErrNotFound.Errorf("no entry or rule matches %s", query)
}

// Entries returns each identity's own entry, or one with no server. No rule applies.
func (s *Service) Entries(identities []string) ([]Entry, error) {
	if len(identities) > MaxBatch {
		return nil, raftstore.ErrInvalid.Errorf("a batch has at most %d identities", MaxBatch)
	}
	keys := make([][]byte, len(identities))
	for i, text := range identities {
		key, err := parseKey(text)
		if keys[i] = []byte(key); err != nil {
			return nil, err
		}
	}
	entries := make([]Entry, len(keys))
	return entries, s.store.View(func() {
		st := s.machine.state.Load()
		for i, key := range keys {
			entries[i] = st.entry(key)
		}
	})
}

// Export returns the whole table as it is at one moment: each entry with its pool.
func (s *Service) Export() (iter.Seq2[Entry, *Pool], error) {
	var frozen snapshot
	err := s.store.View(func() { frozen = s.machine.state.Load().snapshot() })
	return frozen.entries, err
}

// Matching is Export for the entries that pass the filter of a query.
func (s *Service) Matching(q ListQuery) (iter.Seq[Entry], error) {
	var only PoolStatus
	var err error
	if q.Server != "" {
		only, err = s.Pool(q.Server)
	}
	if err != nil {
		return nil, err
	}
	all, err := s.Export()
	f := newFilter(q.Prefix, only.Name)
	f.search = bytes.ToLower([]byte(q.Search))
	return func(yield func(Entry) bool) {
		for entry := range all {
			text := []byte(entry.Identity)
			if f.passes(text, entry.Server) && f.finds(text, []byte(entry.User)) && !yield(entry) {
				return
			}
		}
	}, err
}

func (s snapshot) entries(yield func(Entry, *Pool) bool) {
	for key, value := range s.first.All() {
		if !yield(s.catalog.firstEntry(key, value), &s.catalog.pool(poolID(value.Pool)).Pool) {
			return
		}
	}
	for r := range s.records.All() {
		for i := range r.Names {
			if !yield(s.catalog.entry(r, i), &s.catalog.pool(poolID(r.Pool)).Pool) {
				return
			}
		}
	}
}

// Pools lists the pools by name.
func (s *Service) Pools() ([]PoolStatus, error) {
	if _, err := s.current(); err != nil {
		return nil, err
	}
	return s.machine.Pools(), nil
}

// Pool returns the pool that a server stands for. A valid URI always has one.
func (s *Service) Pool(server string) (PoolStatus, error) {
	server, err := s.canonicalServer(server)
	if err != nil {
		return PoolStatus{}, err
	}
	st, err := s.current()
	if err != nil {
		return PoolStatus{}, err
	}
	p, err := st.catalog.Load().find(server)
	if p == nil {
		return PoolStatus{Pool: Pool{Name: server, Hosts: []string{server}}}, err
	}
	return p.status(), nil
}

// Routes lists the realm table.
func (s *Service) Routes() ([]Route, error) {
	st, err := s.current()
	if err != nil {
		return nil, err
	}
	return Topology{st.catalog.Load()}.Routes(), nil
}
