package locator

import (
	"bytes"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/internal/rules"
	"github.com/diameter-slf/slf/locator/internal/table"
	"github.com/diameter-slf/slf/raftstore"
)

// state is all that a locator replicates. Rules are entries of the table like
// any other; the rule set is an index of them.
type state struct {
	table   *table.Table
	rules   rules.Set
	catalog atomic.Pointer[catalog]
}

// row is a checked mapping: a table key, a canonical server, and a user or nothing.
type row struct {
	key, user []byte
	server    string
}

// change is what a row will do.
type change struct {
	row
	pool       *storedPool // nil if the row implies a new one
	old, owner table.Value // the entries of the row and of its user
	rule       *rules.Rule
}

func (c change) holds(v table.Value) bool { return c.pool != nil && poolID(v.Pool) == c.pool.ID }

func (c change) changesNothing() bool {
	return c.holds(c.old) && (isUserKey(c.key) || bytes.Equal(c.old.Extra, c.user))
}

// splitError refuses a row that would put one user on two pools.
type splitError struct {
	error
	user       string
	identities []string
}

func (e splitError) Unwrap() error { return e.error }

// plan changes nothing, so it may run beside the writer.
func (s *state) plan(r row, moveUsers bool) (c change, err error) {
	c = change{row: r, old: s.table.Get(r.key)}
	if c.pool, err = s.catalog.Load().find(r.server); err != nil {
		return c, err
	}
	switch {
	case isRuleKey(r.key):
		if c.rule, err = rules.Parse(keyText(r.key)); err != nil || c.rule == nil {
			return c, raftstore.ErrInvalid.Errorf("%s is not a rule: %v", keyText(r.key), err)
		} else if err := s.rules.Check(c.rule); err != nil {
			return c, raftstore.ErrConflict.Errorf("%v", err)
		}
	case isUserKey(r.key):
		c.user, c.owner = r.key[len(identity.User):], c.old
	case len(r.user) > 0 || len(c.old.Extra) > 0:
		if len(r.user) == 0 {
			c.user = c.old.Extra
		}
		c.owner = s.table.Get(userKey(c.user))
		return c, s.checkOwner(c, moveUsers)
	}
	return c, nil
}

func (s *state) checkOwner(c change, moveUsers bool) error {
	identities := splitIdentities(c.owner.Extra)
	others := len(identities)
	if bytes.Equal(c.old.Extra, c.user) {
		others--
	}
	if others >= MaxUserIdentities {
		return raftstore.ErrConflict.Errorf("user %s has its limit of %d identities", c.user, MaxUserIdentities)
	}
	current := s.catalog.Load().pool(poolID(c.owner.Pool))
	if others <= 0 || c.holds(c.owner) || moveUsers || current == nil {
		return nil
	}
	return splitError{user: string(c.user), identities: identities, error: raftstore.ErrConflict.Errorf(
		"%s would split user %s, who is on %s; to move the user with all its identities, run: slf map set %s %s",
		c.key, c.user, current.Name, shellQuote(string(userKey(c.user))), shellQuote(c.server))}
}

func shellQuote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }

func (s *state) apply(c change, revision raftstore.Revision) error {
	if c.changesNothing() {
		return nil
	}
	if c.old.Pool == 0 && !s.table.HasRoom(c.key) || len(c.user) > 0 && !s.table.HasRoom(userKey(c.user)) {
		return raftstore.ErrConflict.Errorf("the table is full")
	}
	if c.pool == nil {
		c.pool = s.implyPool(c.server)
	}
	value := table.Value{Pool: uint32(c.pool.ID), Revision: uint64(revision)}
	if c.rule != nil {
		c.rule.Pool = value.Pool
		s.rules.Put(c.rule)
	}
	if len(c.user) == 0 {
		s.store(c.key, c.old, value)
		return nil
	}

	identities := splitIdentities(c.owner.Extra)
	joins := !isUserKey(c.key) && !bytes.Equal(c.old.Extra, c.user)
	value.Extra = c.user
	if joins {
		s.store(c.key, c.old, value)
		s.leaveUser(c.key, c.old, revision)
	}
	if !c.holds(c.owner) {
		for _, member := range identities {
			s.store([]byte(member), s.table.Get([]byte(member)), value)
		}
	}
	if joins {
		identities = append(identities, string(c.key))
	}
	value.Extra = []byte(strings.Join(identities, identitySeparator))
	s.store(userKey(c.user), c.owner, value)
	return nil
}

// leaveUser takes an identity out of its user, who goes with the last one.
func (s *state) leaveUser(key []byte, old table.Value, revision raftstore.Revision) {
	if len(old.Extra) == 0 {
		return
	}
	owner := s.table.Get(userKey(old.Extra))
	var remaining table.Value
	if others := slices.DeleteFunc(splitIdentities(owner.Extra), func(id string) bool { return id == string(key) }); len(others) > 0 {
		remaining = table.Value{Pool: owner.Pool, Revision: uint64(revision), Extra: []byte(strings.Join(others, identitySeparator))}
	}
	s.store(userKey(old.Extra), owner, remaining)
}

// remove deletes an entry. A user takes its identities with it.
func (s *state) remove(key []byte, old table.Value, revision raftstore.Revision) {
	switch {
	case isRuleKey(key):
		s.rules.Delete(keyText(key))
	case isUserKey(key):
		for _, member := range splitIdentities(old.Extra) {
			s.store([]byte(member), s.table.Get([]byte(member)), table.Value{})
		}
	default:
		s.leaveUser(key, old, revision)
	}
	s.store(key, old, table.Value{})
}

// store replaces old with value, which is zero to delete, and keeps the pools' counts.
func (s *state) store(key []byte, old, value table.Value) {
	if s.table.Put(key, value); value.Pool != 0 {
		s.catalog.Load().pool(poolID(value.Pool)).count(isUserKey(key), 1)
	}
	if old.Pool != 0 {
		left := s.catalog.Load().pool(poolID(old.Pool))
		left.count(isUserKey(key), -1)
		s.dropIfUnused(left)
	}
}

func (p *storedPool) count(isUser bool, delta int64) {
	if p.counts.entries.Add(delta); isUser {
		p.counts.users.Add(delta)
	}
}

func (c *catalog) entry(key []byte, value table.Value) Entry {
	entry := Entry{Mapping: Mapping{Identity: keyText(key)}, Revision: raftstore.Revision(value.Revision)}
	if p := c.pool(poolID(value.Pool)); p != nil {
		entry.Server = p.Name
	}
	if isUserKey(key) {
		entry.User, entry.Identities = entry.Identity[len(identity.User):], splitIdentities(value.Extra)
	} else {
		entry.User = string(value.Extra)
	}
	return entry
}
