package locator

import (
	"bytes"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/internal/records"
	"github.com/diameter-slf/slf/locator/internal/rules"
	"github.com/diameter-slf/slf/locator/internal/table"
	"github.com/diameter-slf/slf/raftstore"
)

// state is all that a locator replicates. A user is one record, whose first name is user:NAME.
// An identity with no user is a record by itself, and so is a rule; the rule set is an index of those.
type state struct {
	records *records.Table
	// first has the entries that were written at the first feature level, until they are converted.
	first   atomic.Pointer[table.Table]
	rules   rules.Set
	catalog atomic.Pointer[catalog]
	// level is the highest of the commands that were applied. It is the writer's.
	level raftstore.Level

	history history
	// recording is the writer's too, while it applies a signed command.
	recording *recording
}

func newState(c *catalog) *state {
	s := &state{records: records.New(), level: raftstore.Level1}
	s.first.Store(table.New())
	s.catalog.Store(c)
	return s
}

// found is a key's record, and the key's place in it. It has no names if there is none.
type found struct {
	records.Record
	at int
}

func (f *found) exists() bool { return len(f.Names) > 0 }

func (f *found) revision() raftstore.Revision {
	if !f.exists() {
		return 0
	}
	return raftstore.Revision(f.Names[f.at].Revision)
}

// userOf returns the name of a record's user, or nil.
func userOf(r *records.Record) []byte {
	if len(r.Names) == 0 || !isUserKey(r.Names[0].Text) {
		return nil
	}
	return r.Names[0].Text[len(identity.User):]
}

func identitiesOf(user *records.Record) (identities []string) {
	for _, n := range user.Names[1:] {
		identities = append(identities, string(n.Text))
	}
	return identities
}

// An entry only ever goes from the first table to the records, so readers look in that order.
func (s *state) read(key []byte, into *found) {
	if !readFirst(s.first.Load(), key, into) {
		into.at = s.records.Read(key, &into.Record)
	}
}

func (s *state) poolOf(key []byte) poolID {
	if first := s.first.Load(); first.Len() > 0 {
		if pool := first.Get(key).Pool; pool != 0 {
			return poolID(pool)
		}
	}
	return poolID(s.records.Pool(key))
}

// entry returns a key's own entry, or one with no server.
func (s *state) entry(key []byte) Entry {
	var f found
	s.read(key, &f)
	if !f.exists() {
		return s.catalog.Load().firstEntry(key, table.Value{})
	}
	return s.catalog.Load().entry(&f.Record, f.at)
}

func (c *catalog) entry(r *records.Record, at int) Entry {
	name := r.Names[at]
	entry := Entry{
		Mapping:  Mapping{Identity: keyText(name.Text), Server: c.nameOf(poolID(r.Pool)), User: string(userOf(r))},
		Revision: raftstore.Revision(name.Revision),
	}
	if isUserKey(name.Text) {
		entry.Identities = identitiesOf(r)
	}
	return entry
}

// row is a checked mapping: a table key, a canonical server, and a user or nothing.
type row struct {
	key, user []byte
	server    string
}

// change is what a row will do. It keeps its memory for the next row.
type change struct {
	row
	pool *storedPool // nil if the row implies a new one
	rule *rules.Rule
	// old is the record that has the key. If the key joins a user, that one's is joined.
	old, joined found
	joins       bool

	userKey []byte
	next    records.Record
}

func (c *change) isOnPool(r *found) bool { return c.pool != nil && poolID(r.Pool) == c.pool.ID }

func (c *change) changesNothing() bool { return c.isOnPool(&c.old) && !c.joins }

// target is the record that the key will be in, as it is now.
func (c *change) target() *found {
	if c.joins {
		return &c.joined
	}
	return &c.old
}

func (c *change) setUser(name []byte) {
	c.userKey = append(append(c.userKey[:0], identity.User...), name...)
}

// splitError refuses a row that would put one user on two pools.
type splitError struct {
	error
	user       string
	identities []string
}

func (e splitError) Unwrap() error { return e.error }

// plan changes nothing, so it may run beside the writer.
func (s *state) plan(c *change, r row, moveUsers bool) (err error) {
	c.row, c.rule, c.joins = r, nil, false
	s.read(r.key, &c.old)
	c.pool, err = s.catalog.Load().find(r.server)
	switch {
	case err != nil, isUserKey(r.key):
		return err
	case isRuleKey(r.key):
		return s.planRule(c)
	}
	c.joins = len(r.user) > 0 && !bytes.Equal(r.user, userOf(&c.old.Record))
	if c.joins {
		c.setUser(r.user)
		s.read(c.userKey, &c.joined)
	}
	return s.checkUser(c, moveUsers)
}

func (s *state) planRule(c *change) (err error) {
	c.rule, err = rules.Parse(keyText(c.key))
	if c.rule == nil {
		return raftstore.ErrInvalid.Errorf("%s is not a rule: %v", keyText(c.key), err)
	}
	if err := s.rules.Check(c.rule); err != nil {
		return raftstore.ErrConflict.Errorf("%v", err)
	}
	return nil
}

func (s *state) checkUser(c *change, moveUsers bool) error {
	user := c.target()
	others := len(user.Names) - 1
	if !c.joins {
		others--
	}
	if others >= MaxUserIdentities {
		return raftstore.ErrConflict.Errorf("user %s has its limit of %d identities", userOf(&user.Record), MaxUserIdentities)
	}
	current := s.catalog.Load().pool(poolID(user.Pool))
	if others <= 0 || c.isOnPool(user) || moveUsers || current == nil {
		return nil
	}
	name := string(userOf(&user.Record))
	return splitError{user: name, identities: identitiesOf(&user.Record), error: raftstore.ErrConflict.Errorf(
		"%s would split user %s, who is on %s; to move the user with all its identities, run: slf map set %s %s",
		c.key, name, current.Name, shellQuote(identity.User+name), shellQuote(c.server))}
}

func shellQuote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }

func (s *state) apply(c *change, revision raftstore.Revision) error {
	if c.changesNothing() {
		return nil
	}
	if !s.hasRoom(c) {
		return raftstore.ErrConflict.Errorf("the table is full")
	}
	if c.pool == nil {
		c.pool = s.implyPool(c.server)
	}
	if c.rule != nil {
		c.rule.Pool = uint32(c.pool.ID)
		s.rules.Put(c.rule)
	}
	if s.recording.itemizes() {
		s.recordChange(c)
	}
	gain := rewrite{&c.target().Record, c.result(uint64(revision))}
	if c.joins && c.old.exists() {
		s.store(gain, rewrite{&c.old.Record, c.old.without(revision)})
	} else {
		s.store(gain, unchanged)
	}
	return nil
}

func (s *state) recordChange(c *change) {
	to := Mapping{Server: c.pool.Name, User: string(userOf(&c.target().Record))}
	if c.joins {
		to.User = string(c.user)
	}
	movedAlong := noRecord
	if !c.isOnPool(c.target()) {
		movedAlong = &c.target().Record
	}
	s.recording.noteEntry(c.key, s.mappingOf(&c.old), to, movedAlong)
}

// mappingOf has no server for a key that was not found.
func (s *state) mappingOf(f *found) Mapping {
	if !f.exists() {
		return Mapping{}
	}
	return Mapping{keyText(f.Names[f.at].Text), s.catalog.Load().nameOf(poolID(f.Pool)), string(userOf(&f.Record))}
}

func (s *state) hasRoom(c *change) bool {
	if s.level == raftstore.Level1 {
		return firstHasRoom(s.first.Load(), c)
	}
	return s.records.HasRoom() || c.old.exists() && !c.joins
}

// result is the target after the change. A user's own entry changes with any of its identities.
func (c *change) result(revision uint64) *records.Record {
	target := c.target()
	names := c.next.Names[:0]
	names = append(names, target.Names...)
	if !c.isOnPool(target) {
		for i := range names {
			names[i].Revision = revision
		}
	}
	if c.joins && !target.exists() {
		names = append(names, records.Name{Text: c.userKey})
	}
	if c.joins || !target.exists() {
		names = append(names, records.Name{Text: c.key, Revision: revision})
	}
	names[0].Revision = revision
	c.next.Pool, c.next.Names = uint32(c.pool.ID), names
	return &c.next
}

// without is the record once the key has left it. A user takes its identities along, and goes
// with the last of them.
func (f *found) without(revision raftstore.Revision) *records.Record {
	const userAndOne = 2
	if f.at == 0 || len(f.Names) <= userAndOne {
		return noRecord
	}
	names := slices.Concat(f.Names[:f.at], f.Names[f.at+1:])
	names[0].Revision = uint64(revision)
	return &records.Record{Pool: f.Pool, Names: names}
}

func (s *state) remove(old *found, revision raftstore.Revision) {
	key := old.Names[old.at].Text
	if isRuleKey(key) {
		s.rules.Delete(keyText(key))
	}
	if s.recording.itemizes() {
		deletedAlong := noRecord
		if isUserKey(key) {
			deletedAlong = &old.Record
		}
		s.recording.noteEntry(key, s.mappingOf(old), Mapping{}, deletedAlong)
	}
	s.store(unchanged, rewrite{&old.Record, old.without(revision)})
}

// rewrite is a record before and after a write.
type rewrite struct{ old, new *records.Record }

var (
	noRecord  = &records.Record{}
	unchanged = rewrite{noRecord, noRecord}
)

// store writes a record that loses no name, and then one that loses some. It keeps the pools' counts.
func (s *state) store(gain, loss rewrite) {
	if s.level == raftstore.Level1 {
		storeFirst(s.first.Load(), gain, loss)
	} else {
		s.storeRecord(gain)
		s.storeRecord(loss)
		s.clearFirst(gain.old, loss.old)
	}
	s.count(gain.new, 1)
	s.count(loss.new, 1)
	s.count(gain.old, -1)
	s.count(loss.old, -1)
}

func (s *state) storeRecord(r rewrite) {
	if len(r.new.Names) > 0 {
		s.records.Put(r.new)
	} else if len(r.old.Names) > 0 {
		s.records.Delete(r.old.Names[0].Text)
	}
}

func (s *state) count(r *records.Record, sign int64) {
	if len(r.Names) == 0 {
		return
	}
	p := s.catalog.Load().pool(poolID(r.Pool))
	p.counts.entries.Add(sign * int64(len(r.Names)))
	if isUserKey(r.Names[0].Text) {
		p.counts.users.Add(sign)
	}
	s.dropIfUnused(p)
}
