package locator

import (
	"bytes"
	"context"
	"strings"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/internal/records"
	"github.com/diameter-slf/slf/locator/internal/table"
	"github.com/diameter-slf/slf/raftstore"
)

// In the first release's table each name is an entry. A user's holds its identities, one to a
// line, and an identity's holds its user's name.
const identitySeparator = "\n"

func splitIdentities(extra []byte) []string {
	if len(extra) == 0 {
		return nil
	}
	return strings.Split(string(extra), identitySeparator)
}

func (c *catalog) firstEntry(key []byte, value table.Value) Entry {
	entry := Entry{
		Mapping:  Mapping{Identity: keyText(key), Server: c.nameOf(poolID(value.Pool)), User: string(value.Extra)},
		Revision: raftstore.Revision(value.Revision),
	}
	if isUserKey(key) {
		entry.User, entry.Identities = entry.Identity[len(identity.User):], splitIdentities(value.Extra)
	}
	return entry
}

// readFirst gathers the entries of a key's user into a record. Beside the writer, only the key's own
// is sure to be among them.
func readFirst(first *table.Table, key []byte, into *found) bool {
	if first.Len() == 0 {
		return false
	}
	value := first.Get(key)
	if value.Pool == 0 {
		return false
	}
	own := records.Name{Text: bytes.Clone(key), Revision: value.Revision}
	into.Pool, into.Names = value.Pool, into.Names[:0]
	var members []byte
	switch {
	case isUserKey(key):
		into.Names, members = append(into.Names, own), value.Extra
	case len(value.Extra) > 0:
		user := first.Get(userKey(value.Extra))
		into.Names, members = append(into.Names, records.Name{Text: userKey(value.Extra), Revision: user.Revision}), user.Extra
	}
	for _, member := range splitIdentities(members) {
		into.Names = append(into.Names, records.Name{Text: []byte(member), Revision: first.Get([]byte(member)).Revision})
	}
	if into.Index(key) < 0 {
		into.Names = append(into.Names, own)
	}
	into.at = into.Index(key)
	into.Names[into.at] = own
	return true
}

func firstHasRoom(first *table.Table, c *change) bool {
	if !c.old.exists() && !first.HasRoom(c.key) {
		return false
	}
	if c.joins {
		return first.HasRoom(c.userKey)
	}
	return userOf(&c.old.Record) == nil || first.HasRoom(c.old.Names[0].Text)
}

// storeFirst writes entries in the order in which the first release does, since
// 'slf cluster verify' compares the bytes with that release's nodes.
func storeFirst(first *table.Table, gain, loss rewrite) {
	joins := userOf(gain.new) != nil && len(gain.new.Names) > max(1, len(gain.old.Names))
	if joins {
		putFirst(first, gain.new, len(gain.new.Names)-1)
	}
	if len(loss.new.Names) > 0 {
		putFirst(first, loss.new, 0)
	}
	for _, n := range loss.old.Names {
		if loss.new.Index(n.Text) < 0 && gain.new.Index(n.Text) < 0 {
			first.Put(n.Text, table.Value{})
		}
	}
	for i := 1; i < len(gain.old.Names) && gain.old.Pool != gain.new.Pool; i++ {
		putFirst(first, gain.new, i)
	}
	if len(gain.new.Names) > 0 {
		putFirst(first, gain.new, 0)
	}
}

func putFirst(first *table.Table, r *records.Record, at int) {
	value := table.Value{Pool: r.Pool, Revision: r.Names[at].Revision, Extra: userOf(r)}
	if at == 0 {
		value.Extra = []byte(strings.Join(identitiesOf(r), identitySeparator))
	}
	first.Put(r.Names[at].Text, value)
}

// clearFirst removes what the records now stand for.
func (s *state) clearFirst(replaced ...*records.Record) {
	first := s.first.Load()
	if first.Len() == 0 {
		return
	}
	for _, r := range replaced {
		for _, n := range r.Names {
			if first.Get(n.Text).Pool != 0 {
				first.Put(n.Text, table.Value{})
			}
		}
	}
	if first.Len() == 0 { // which frees its memory
		s.first.Store(table.New())
	}
}

// convert turns some of the first table into records: whole shards, until it has done a batch's worth.
func (s *state) convert() {
	first := s.first.Load()
	goal := max(0, first.Len()-MaxBatch)
	var pacer pace.Pacer
	var f found
	for shard := 0; shard < table.Shards && first.Len() > goal; shard++ {
		for key := range first.Shard(shard) {
			pacer.Step()
			if readFirst(first, key, &f) { // or else it has gone with another name of its user
				s.records.Put(&f.Record)
				s.clearFirst(&f.Record)
			}
		}
	}
}

// convertWhenFree has the leader convert the first table, once no member needs it any more.
// It takes at most half of the time, and leaves the rest to others' writes.
func (s *Service) convertWhenFree() {
	const lookEvery = time.Second
	for pause := lookEvery; ; {
		select {
		case <-s.store.Done():
			return
		case <-time.After(pause):
		}
		pause = lookEvery
		if s.machine.state.Load().first.Load().Len() == 0 || s.store.Level() < raftstore.Level2 || !s.store.IsLeader() {
			continue
		}
		start := time.Now()
		if _, err := s.store.Write(context.Background(), []byte{commandVersion, byte(opConvert)}); err == nil {
			pause = time.Since(start)
		}
	}
}
