package locator

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/internal/records"
	"github.com/diameter-slf/slf/locator/internal/table"
	"github.com/diameter-slf/slf/raftstore"
)

const (
	defaultPage = 1000
	// A filtered page ends, perhaps short, once it has passed over this many entries.
	maxScanned = 2_000_000
	// The shards of the first release's table come first, and then those of the records.
	allShards = table.Shards + records.Shards
)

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
	if c.shard, err = strconv.Atoi(shard); decodeErr != nil || err != nil || c.shard < 0 || c.shard >= allShards {
		return c, raftstore.ErrInvalid.Errorf("%.40q is not the cursor of a page", text)
	}
	c.after = after
	return c, nil
}

func byIdentity(a, b Entry) int { return cmp.Compare(a.Identity, b.Identity) }

// List returns a page, sorted within itself. Paging to the end gives once each
// entry that exists throughout, but twice one that is converted meanwhile.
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
	page, scanned, filter := Page{Entries: []Entry{}}, 0, newFilter(q.Prefix, only.Name)
	filter.search = bytes.ToLower([]byte(q.Search))
	if q.Rules {
		return st.listRules(at.after, q.Limit, filter), nil
	}
	for ; at.shard < allShards && page.Next == ""; at = (cursor{shard: at.shard + 1}) {
		if scanned >= maxScanned {
			page.Next = at.String()
			break
		}
		found, passed := st.listShard(at, filter)
		scanned += passed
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

func (s *state) listShard(at cursor, f filter) (found []Entry, scanned int) {
	before := s.catalog.Load()
	var after *catalog
	// selects returns the catalog to describe an entry with, or nil to leave it out.
	selects := func(key, user []byte, pool uint32) *catalog {
		scanned++
		c := after
		if c.pool(poolID(pool)) == nil { // its pool has gone since the shard was read
			c = before
		}
		text := bytes.TrimPrefix(key, []byte(records.RuleScheme))
		if string(text) <= at.after || !f.passes(text, c.nameOf(poolID(pool))) || !f.finds(text, user) {
			return nil
		}
		return c
	}
	if at.shard < table.Shards {
		entries := s.first.Load().Shard(at.shard)
		after = s.catalog.Load()
		for key, value := range entries {
			if c := selects(key, nil, value.Pool); c != nil {
				found = append(found, c.firstEntry(key, value))
			}
		}
	} else {
		names := s.records.Shard(at.shard - table.Shards)
		after = s.catalog.Load()
		for r, i := range names {
			if c := selects(r.Names[i].Text, userOf(r), r.Pool); c != nil {
				found = append(found, c.entry(r, i))
			}
		}
	}
	slices.SortFunc(found, byIdentity)
	return slices.CompactFunc(found, func(a, b Entry) bool { return a.Identity == b.Identity }), scanned
}

// listRules goes by their own index, since they may be few among many.
func (s *state) listRules(after string, limit int, f filter) Page {
	page := Page{Entries: []Entry{}}
	for _, text := range s.rules.Texts() {
		if text <= after || !f.finds([]byte(text), nil) {
			continue
		}
		entry := s.entry([]byte(records.RuleScheme + text))
		if !f.passes([]byte(text), entry.Server) {
			continue
		}
		if len(page.Entries) == limit {
			page.Next = cursor{after: page.Entries[limit-1].Identity}.String()
			break
		}
		page.Entries = append(page.Entries, entry)
	}
	return page
}

type filter struct {
	search         []byte
	server, prefix string
	// The prefix is scheme and then rest. Where that is a number, digits has those alone.
	scheme, rest, digits string
}

func newFilter(prefix, server string) filter {
	f := filter{server: server, prefix: prefix, rest: prefix}
	scheme, rest, _ := strings.Cut(prefix, ":")
	scheme = strings.ToLower(scheme) + ":"
	if _, _, isScheme := records.CutScheme([]byte(scheme + "x")); isScheme && strings.Contains(prefix, ":") {
		f.scheme, f.rest = scheme, rest
	}
	digits := strings.NewReplacer("-", "", ".", "", "(", "", ")", "", " ", "", "*", "").Replace(f.rest)
	if identity.IsDigits(strings.TrimPrefix(digits, "+")) {
		f.digits = digits
	}
	return f
}

func (f filter) passes(text []byte, server string) bool {
	if server == "" || f.server != "" && server != f.server {
		return false
	}
	_, body, _ := records.CutScheme(text)
	switch {
	case bytes.HasPrefix(text, []byte(f.prefix)):
		return true
	case !bytes.HasPrefix(text, []byte(f.scheme)):
		return false
	case f.digits == "":
		return bytes.HasPrefix(body, []byte(f.rest))
	default:
		return bytes.HasPrefix(body, []byte(f.digits)) || bytes.HasPrefix(body, []byte("+"+f.digits))
	}
}

func (f filter) finds(text, user []byte) bool {
	has := func(name []byte) bool {
		return bytes.Contains(name, f.search) || bytes.ContainsFunc(name, unicode.IsUpper) && bytes.Contains(bytes.ToLower(name), f.search)
	}
	return has(text) || has(user)
}
