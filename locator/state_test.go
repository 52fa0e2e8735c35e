package locator

import (
	"bufio"
	"bytes"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/raftstore"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

type placement struct{ server, user string }

// usersModel is the rules for users, told over a plain map.
type usersModel map[string]placement

func (m usersModel) identitiesOf(user string) (list []string) {
	for id, p := range m {
		if p.user == user && id != "user:"+user {
			list = append(list, id)
		}
	}
	return list
}

func (m usersModel) set(id, server, user string) (split bool) {
	old := m[id].user
	if name, isUser := strings.CutPrefix(id, "user:"); isUser {
		user = name
	} else if user == "" {
		user = old
	}
	if user == "" {
		m[id] = placement{server, ""}
		return false
	}
	others := slices.DeleteFunc(m.identitiesOf(user), func(other string) bool { return other == id })
	if id != "user:"+user && len(others) > 0 && m["user:"+user].server != server {
		return true
	}
	for _, member := range append(others, id, "user:"+user) {
		m[member] = placement{server, user}
	}
	if old != user && len(m.identitiesOf(old)) == 0 {
		delete(m, "user:"+old)
	}
	return false
}

func (m usersModel) delete(id string) {
	user := m[id].user
	if delete(m, id); user != "" && (id == "user:"+user || len(m.identitiesOf(user)) == 0) {
		maps.DeleteFunc(m, func(_ string, p placement) bool { return p.user == user })
	}
}

func save(m *Machine) []byte {
	var buffer bytes.Buffer
	if err := Must(m.Snapshot()).Save(&buffer); err != nil {
		panic(err)
	}
	return buffer.Bytes()
}

func TestUsersAreNeverSplit(t *testing.T) {
	ids := []string{"sip:a@x", "sip:b@x", "tel:+1", "imsi:12345", "user:u", "user:v"}
	rapid.Check(t, func(t *rapid.T) {
		machine, model := NewMachine(), usersModel{}
		rise := raftstore.Revision(rapid.IntRange(0, 30).Draw(t, "the write from which there are records"))
		for revision := range raftstore.Revision(30) {
			if revision == rise {
				Must(machine.Apply(revision, encodeBatch(opBatchPacked, nil, BatchOptions{})))
			}
			c := entryCommand{Key: rapid.SampledFrom(ids).Draw(t, "identity"), Server: rapid.SampledFrom([]string{"aaa://a", "aaa://b", "aaa://c", ""}).Draw(t, "server")}
			if !isUserKey([]byte(c.Key)) {
				c.User = rapid.SampledFrom([]string{"", "u", "v"}).Draw(t, "user")
			}
			op, want := opSet, error(nil)
			if _, exists := model[c.Key]; c.Server == "" {
				if op = opDelete; !exists {
					want = raftstore.ErrNotFound
				}
				model.delete(c.Key)
			} else if model.set(c.Key, c.Server, c.User) {
				want = raftstore.ErrConflict
			}
			if _, err := raftstore.DecodeResult[Entry](machine.Apply(revision+1, Must(encodeCommand(op, c)))); !errors.Is(err, want) {
				t.Fatalf("%+v: %v, want %v", c, err, want)
			}
			if revision == 20 {
				_ = Must(machine.Load(bufio.NewReader(bytes.NewReader(save(machine))))).Install() // it cannot fail
			}
			counts := map[string]int64{}
			for _, id := range ids {
				var got string
				if pool := Must(machine.Locate(identity.Subject{Data: []byte(id)})); pool != nil {
					got = pool.Name
					counts[got]++
				}
				if got != model[id].server || machine.state.Load().entry([]byte(id)).User != model[id].user && got != "" {
					t.Fatalf("%s is on %q, want %+v", id, got, model[id])
				}
			}
			for _, pool := range machine.Pools() {
				if pool.Entries != counts[pool.Name] || pool.Entries == 0 {
					t.Fatalf("%+v, but counted %v", pool, counts)
				}
			}
		}
	})
}

func TestNewerFormatsAreRefused(t *testing.T) {
	machine := NewMachine()
	_, err := machine.Apply(1, []byte{commandVersion + 1, byte(opSet)})
	Fails(t, err, "newer")
	_, err = machine.Apply(1, []byte{commandVersion, 200})
	Fails(t, err, "newer")
	_, err = machine.Load(bufio.NewReader(bytes.NewReader(bytes.Replace(save(machine), []byte(`"version":1`), []byte(`"version":3`), 1))))
	Fails(t, err, "version 3", "newer")
}
