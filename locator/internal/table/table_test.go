package table

import (
	"bufio"
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cespare/xxhash/v2"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

type plainValue struct {
	pool     uint32
	revision uint64
	extra    string
}

func plain(v Value) plainValue { return plainValue{v.Pool, v.Revision, string(v.Extra)} }

// identities returns keys of every shape, many of them in one shard, so that its
// index grows, wraps and is compacted.
func identities(t *Table) (list []string) {
	t.Put([]byte("sip:first@example.com"), Value{Pool: 1})
	t.Put([]byte("sip:first@example.com"), Value{})
	for i := range 3 * maxDomains {
		list = append(list, fmt.Sprintf([]string{
			"sip:+1555%d@d%[1]d.example", "sips:00%d@example.com", "tel:+%d", "imsi:%015d", "user:a@b@%d", "user:%d@", "rule:tel:+%d*", "sip:%025d@example.com",
		}[i%8], i), fmt.Sprintf("sip:name@host%d", i))
	}
	for i := 0; len(list) < 7*maxDomains; i++ {
		if id := fmt.Sprintf("tel:+1%d", i); shardOf(xxhash.Sum64(t.domains.Load().appendKey(nil, []byte(id)))) == 7 {
			list = append(list, id)
		}
	}
	return list
}

func contents(s *Snapshot) map[string]plainValue {
	found := map[string]plainValue{}
	for identity, value := range s.All() {
		found[string(identity)] = plain(value)
	}
	return found
}

func saved(t *testing.T, s *Snapshot) []byte {
	var buffer bytes.Buffer
	Check(t, s.Save(&buffer))
	return buffer.Bytes()
}

func load(data []byte) (*Table, error) {
	return Load(bufio.NewReader(bytes.NewReader(data)), func(Loaded) error { return nil })
}

func TestAgreesWithAMap(t *testing.T) {
	random, table, model := rand.New(rand.NewPCG(1, 2)), New(), map[string]plainValue{}
	keys := identities(table)
	// The twin has the same writes, but is restored from its snapshot now and then.
	twin := Must(load(saved(t, table.Snapshot())))

	// Readers watch keys that are rewritten but never deleted, and must never go back in time.
	watched := keys[len(keys)-64:]
	var revision, floor atomic.Uint64
	put := func(key string, value Value) {
		table.Put([]byte(key), value)
		twin.Put([]byte(key), value)
		if model[key] = plain(value); value.Pool == 0 {
			delete(model, key)
		}
	}
	rewriteWatched := func() {
		next := revision.Add(1)
		for _, key := range watched {
			put(key, Value{Pool: uint32(next), Revision: next})
		}
		floor.Store(next)
	}
	rewriteWatched()
	var readers sync.WaitGroup
	var done atomic.Bool
	for range 2 {
		readers.Go(func() {
			for !done.Load() {
				least := floor.Load()
				for _, key := range watched {
					if v := table.Get([]byte(key)); v.Revision < least || uint64(v.Pool) != v.Revision {
						t.Errorf("%s read as %+v after revision %d", key, v, least)
						return
					}
				}
			}
		})
	}
	defer readers.Wait()
	defer done.Store(true)

	for range 4 {
		before, modelBefore := table.Snapshot(), maps.Clone(model)
		for step := range 8000 {
			key, value := keys[random.IntN(len(keys)-len(watched))], Value{}
			if random.IntN(3) > 0 {
				value = Value{Pool: 1 + random.Uint32N(300), Revision: revision.Add(1), Extra: bytes.Repeat([]byte("u"), random.IntN(3)*100)}
			}
			if put(key, value); step%500 == 0 {
				rewriteWatched()
			}
		}
		for _, key := range keys {
			Equal(t, key, plain(table.Get([]byte(key))), model[key])
			Equal(t, key+" in the twin", plain(twin.Get([]byte(key))), model[key])
		}
		Equal(t, "size", table.Len(), len(model))
		Equal(t, "an earlier snapshot is untouched", maps.Equal(contents(before), modelBefore), true)
		Equal(t, "a new snapshot is whole", maps.Equal(contents(table.Snapshot()), model), true)
		data := saved(t, twin.Snapshot())
		Equal(t, "the same writes save the same bytes", bytes.Equal(data, saved(t, table.Snapshot())), true)
		twin = Must(load(data))
	}
}

func TestDamagedDataIsRefusedOrSafe(t *testing.T) {
	table := New()
	for i := range 2000 {
		table.Put(fmt.Appendf(nil, "sip:+%d@example.com", i), Value{Pool: 1, Revision: 1, Extra: []byte("u")})
	}
	data, random, refused := saved(t, table.Snapshot()), rand.New(rand.NewPCG(3, 4)), 0
	for range 100 {
		damaged := bytes.Clone(data)
		damaged[random.IntN(len(damaged))] ^= 1 << random.IntN(8)
		if loaded, err := load(damaged); err != nil {
			refused++
		} else {
			Equal(t, "entries", len(contents(loaded.Snapshot())), loaded.Len())
		}
	}
	if refused < 50 {
		t.Errorf("only %d of 100 were refused", refused)
	}
}
