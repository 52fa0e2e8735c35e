package locator

import (
	"cmp"
	"encoding/base64"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/internal/table"
	"github.com/diameter-slf/slf/raftstore"
)

const (
	defaultPage = 1000
	// A filtered page ends, perhaps short, once it has passed over this many entries.
	maxScanned = 2_000_000
)

func (s *Service) current() (*state, error) {
	if err := s.store.CheckCurrent(); err != nil {
		return nil, err
	}
	return s.machine.state.Load(), nil
}

// Get explains where an identity's requests go. Given a rule, it returns that rule.
func (s *Service) Get(identityOrRule string) (Match, error) {
	key, err := parseKey(identityOrRule)
	if err != nil {
		return Match{}, err
	}
	st, err := s.current()
	if err != nil {
		return Match{}, err
	}
	for {
		by, found, value := st.explain([]byte(key), identityOrRule)
		if by == "" {
			return Match{}, raftstore.ErrNotFound.Errorf("no entry or rule matches %s", keyText([]byte(key)))
		}
		c := st.catalog.Load()
		if p := c.pool(poolID(value.Pool)); p != nil { // otherwise a write has come between
			return Match{Query: keyText([]byte(key)), By: by, Entry: c.entry(found, value), Hosts: p.Hosts}, nil
		}
	}
}

func (s *state) explain(key []byte, text string) (by string, found []byte, value table.Value) {
	if value = s.table.Get(key); value.Pool != 0 {
		return "exact", key, value
	} else if isRuleKey(key) {
		return "", nil, value
	}
	_, telForm, _ := identity.Subject{Data: []byte(text)}.Forms(nil) // it has been parsed before
	if telForm != nil {
		if value = s.table.Get(telForm); value.Pool != 0 {
			return "tel", telForm, value
		}
	}
	rule := s.rules.Find(key, telForm)
	if rule == nil {
		return "", nil, value
	}
	found = []byte(table.RuleScheme + rule.Text)
	return string(rule.Kind), found, s.table.Get(found)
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
			entries[i] = st.catalog.Load().entry(key, st.table.Get(key))
		}
	})
}

// cursor is a place in the order of shards, and of identities within one.
type cursor struct {
	shard int
	after string
}

func (c cursor) String() string {
	return base64.RawURLEncoding.EncodeToString([]byte(strconv.Itoa(c.shard) + " " + c.after))
}

func parseCursor(text string) (c cursor, err error) {
	if text == "" {
		return c, nil
	}
	decoded, decodeErr := base64.RawURLEncoding.DecodeString(text)
	shard, after, _ := strings.Cut(string(decoded), " ")
	if c.shard, err = strconv.Atoi(shard); decodeErr != nil || err != nil || c.shard < 0 || c.shard >= table.Shards {
		return c, raftstore.ErrInvalid.Errorf("%.40q is not the cursor of a page", text)
	}
	c.after = after
	return c, nil
}

func byIdentity(a, b Entry) int { return cmp.Compare(a.Identity, b.Identity) }

// List returns a page, sorted within itself. Paging to the end gives once each
// entry that exists throughout.
func (s *Service) List(q ListQuery) (Page, error) {
	at, err := parseCursor(q.After)
	if err != nil {
		return Page{}, err
	}
	if q.Limit = cmp.Or(q.Limit, defaultPage); q.Limit < 0 || q.Limit > MaxPage {
		return Page{}, raftstore.ErrInvalid.Errorf("a page has 1 to %d entries", MaxPage)
	}
	var only PoolStatus
	if q.Server != "" {
		if only, err = s.Pool(q.Server); err != nil {
			return Page{}, err
		}
	}
	st, err := s.current()
	if err != nil {
		return Page{}, err
	}
	page, scanned := Page{Entries: []Entry{}}, 0
	for ; at.shard < table.Shards && page.Next == ""; at = (cursor{shard: at.shard + 1}) {
		if scanned >= maxScanned {
			page.Next = at.String()
			break
		}
		var found []Entry
		found, scanned = st.listShard(at, q.Prefix, only.Name, scanned)
		if room := q.Limit - len(page.Entries); len(found) > room {
			if found = found[:room]; room > 0 {
				at.after = found[room-1].Identity
			}
			page.Next = at.String()
		}
		page.Entries = append(page.Entries, found...)
	}
	slices.SortFunc(page.Entries, byIdentity)
	return page, nil
}

func (s *state) listShard(at cursor, prefix, server string, scanned int) (found []Entry, _ int) {
	before := s.catalog.Load()
	entries := s.table.Shard(at.shard)
	after := s.catalog.Load()
	for key, value := range entries {
		scanned++
		c := after
		if c.pool(poolID(value.Pool)) == nil { // its pool has gone since the shard was read
			c = before
		}
		if p := c.pool(poolID(value.Pool)); p != nil && (server == "" || p.Name == server) {
			if text := keyText(key); text > at.after && strings.HasPrefix(text, prefix) {
				found = append(found, c.entry(key, value))
			}
		}
	}
	slices.SortFunc(found, byIdentity)
	return found, scanned
}

// Export returns the whole table as it is at one moment: each entry with its pool.
func (s *Service) Export() (iter.Seq2[Entry, *Pool], error) {
	var frozen snapshot
	err := s.store.View(func() {
		st := s.machine.state.Load()
		frozen = snapshot{st.catalog.Load(), st.table.Snapshot()}
	})
	return func(yield func(Entry, *Pool) bool) {
		for key, value := range frozen.table.All() {
			if !yield(frozen.catalog.entry(key, value), &frozen.catalog.pool(poolID(value.Pool)).Pool) {
				return
			}
		}
	}, err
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
	c, routes := st.catalog.Load(), []Route{}
	for _, route := range c.sortedRoutes() {
		routes = append(routes, c.route(route))
	}
	return routes, nil
}
