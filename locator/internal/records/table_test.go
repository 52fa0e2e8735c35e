package records

import (
	"bufio"
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

func recordOf(pool uint32, names ...string) *Record {
	r := &Record{Pool: pool}
	for _, text := range names {
		r.Names = append(r.Names, Name{[]byte(text), 1})
	}
	return r
}

func volte(i int, network string) []string {
	imsi, number := fmt.Sprintf("00101%010d", i*7919), fmt.Sprintf("+1555%09d", i*104729%1_000_000_000)
	return []string{"user:" + imsi + network, "sip:" + imsi + network, "sip:" + number + "@example.com", "tel:" + number, "imsi:" + imsi}
}

func saved(t *testing.T, s *Snapshot) []byte {
	var buffer bytes.Buffer
	Check(t, s.Save(&buffer))
	return buffer.Bytes()
}

func load(data []byte) (*Table, error) {
	return Load(bufio.NewReader(bytes.NewReader(data)), func(Loaded) error { return nil })
}

// entry is what a plain map holds for a name.
type entry struct {
	pool     uint32
	revision uint64
	first    string
}

func entryOf(r *Record, i int) entry {
	if i < 0 {
		return entry{}
	}
	return entry{r.Pool, r.Names[i].Revision, string(r.Names[0].Text)}
}

func entriesOf(s *Snapshot) map[string]entry {
	found := map[string]entry{}
	for r := range s.All() {
		for i, n := range r.Names {
			found[string(n.Text)] = entryOf(r, i)
		}
	}
	return found
}

// randomName draws from few enough that names often meet, in a record or under a key.
func randomName(random *rand.Rand) string {
	number := strconv.Itoa(random.IntN(400))
	local := []string{
		number, "0" + number, "+" + number, "+1555000" + number, "1555000" + number, "99999999999999" + number,
		"9999999999999999" + number, "n" + number, "+" + number + "x", number + ";ext=1", strings.Repeat("long", 100) + number,
	}[random.IntN(11)]
	domain := []string{"", "@a.example", "@b.example", "@", "@a@b"}[random.IntN(5)]
	return []string{"sip:", "sips:", "tel:", "imsi:", "user:"}[random.IntN(5)] + local + domain
}

// model makes each write on a table, on a twin that is reloaded now and then, and on a map.
type model struct {
	table, twin *Table
	entries     map[string]entry
	firsts      []string
}

func (m *model) read(text string) (r Record) {
	m.table.Read([]byte(text), &r)
	return r
}

func (m *model) put(r *Record) {
	m.table.Put(r)
	m.twin.Put(r)
	for i, n := range r.Names {
		m.entries[string(n.Text)] = entryOf(r, i)
	}
}

func (m *model) delete(r Record) {
	m.table.Delete(r.Names[0].Text)
	m.twin.Delete(r.Names[0].Text)
	for _, n := range r.Names {
		delete(m.entries, string(n.Text))
	}
}

func (m *model) step(random *rand.Rand) {
	r := m.read(m.firsts[random.IntN(len(m.firsts))])
	switch action := random.IntN(10); {
	case len(r.Names) > 0 && action < 2:
		m.delete(r)
		return
	case len(r.Names) > 1 && action < 5:
		i := 1 + random.IntN(len(r.Names)-1)
		delete(m.entries, string(r.Names[i].Text))
		r.Names = slices.Delete(r.Names, i, i+1)
	case action < 7:
		r = Record{}
	}
	more := random.IntN(4)
	if random.IntN(3000) == 0 {
		more = 1500 // too many for a shape, or for a chunk
	}
	for range more {
		text := randomName(random)
		if m.entries[text].pool == 0 && r.Index([]byte(text)) < 0 {
			r.Names = append(r.Names, Name{[]byte(text), 1})
		}
	}
	if len(r.Names) > 0 {
		r.Pool = 1 + random.Uint32N(300)
		m.put(&r)
		m.firsts = append(m.firsts[max(0, len(m.firsts)-3000):], string(r.Names[0].Text))
	}
}

func (m *model) check(t *testing.T, random *rand.Rand) {
	var r Record
	var probes Probes
	names := slices.Collect(maps.Keys(m.entries))
	for range 5000 {
		names = append(names, randomName(random))
	}
	for some := range slices.Chunk(names, ProbesAtOnce) {
		probes.Reset(m.twin)
		for _, text := range some {
			scheme, body, _ := CutScheme([]byte(text))
			probes.Add(scheme, body)
		}
		probes.Fetch()
		for i, text := range some {
			Equal(t, text, entryOf(&r, m.table.Read([]byte(text), &r)), m.entries[text])
			Equal(t, text+" in the twin", probes.Pool(i), m.entries[text].pool)
		}
	}
	listed := map[string]entry{}
	for shard := range Shards {
		for r, i := range m.table.Shard(shard) {
			Equal(t, "an earlier listing", listed[string(r.Names[i].Text)], entry{})
			listed[string(r.Names[i].Text)] = entryOf(r, i)
		}
	}
	Equal(t, "the shards are whole", maps.Equal(listed, m.entries), true)
	Equal(t, "a snapshot is whole", maps.Equal(entriesOf(m.table.Snapshot()), m.entries), true)
	Equal(t, "size", m.table.Len(), len(m.entries))
	Equal(t, "the twin's size", m.twin.Len(), len(m.entries))
}

func TestAgreesWithAMap(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	m := &model{table: New(), twin: New(), entries: map[string]entry{}, firsts: []string{"rule:default"}}
	m.put(recordOf(1, "rule:*@example.com"))
	for range 4 {
		before, entriesBefore := m.table.Snapshot(), maps.Clone(m.entries)
		for range 6000 {
			m.step(random)
		}
		m.check(t, random)
		Equal(t, "an earlier snapshot is untouched", maps.Equal(entriesOf(before), entriesBefore), true)
		data := saved(t, m.twin.Snapshot())
		Equal(t, "the same writes save the same bytes", bytes.Equal(data, saved(t, m.table.Snapshot())), true)
		m.twin = Must(load(data))
	}
}

// The watched names are handed between two users who share their key, while others' records
// come and go around them, so that chunks are reclaimed and their numbers used again.
func TestReadersMissNothingAndNeverGoBack(t *testing.T) {
	t.Parallel()
	table := New()
	owners := [2]string{"user:15550000001@a", "user:15550000001@b"}
	watched := []string{"tel:+15550000001", "sip:alias@example.com"}
	table.Put(recordOf(1, append(owners[1:], watched...)...))
	var floor atomic.Uint32
	var done atomic.Bool
	var readers sync.WaitGroup
	floor.Store(1)
	readers.Go(func() {
		for probes := new(Probes); !done.Load(); {
			least := floor.Load()
			probes.Reset(table)
			for _, text := range watched {
				scheme, body, _ := CutScheme([]byte(text))
				probes.Add(scheme, body)
			}
			probes.Fetch()
			for i, text := range watched {
				if pool := min(probes.Pool(i), table.Pool([]byte(text))); pool < least {
					t.Errorf("%s is on %d after it was put on %d", text, pool, least)
					return
				}
			}
		}
	})
	filler := strings.Repeat("x", 400)
	for pool := uint32(2); pool < 60_000; pool++ {
		table.Put(recordOf(pool, append([]string{owners[pool%2]}, watched...)...))
		table.Put(recordOf(pool, owners[1-pool%2]))
		floor.Store(pool)
		table.Put(recordOf(1, fmt.Sprint("user:", filler, pool%500)))
	}
	done.Store(true)
	readers.Wait()
	Equal(t, "chunks are used again", len(table.log.byID) < 16, true)
}

func TestShapesAreLearned(t *testing.T) {
	t.Parallel()
	const count = 20_000
	for name, c := range map[string]struct {
		names func(i int) []string
		most  int64
	}{
		"VoLTE":         {func(i int) []string { return volte(i, "@ims.mnc001.mcc001.3gppnetwork.org") }, 16},
		"many networks": {func(i int) []string { return volte(i, fmt.Sprintf("@ims%d.example", i%300)) }, 17},
		"many lengths": {func(i int) []string {
			return []string{fmt.Sprintf("user:%0*d", 6+i%10, i), fmt.Sprintf("tel:+%0*d", 8+i%7, i)}
		}, 14},
		"an alias": {func(i int) []string { return append(volte(i, "@a"), fmt.Sprintf("sip:name%06d@example.com", i)) }, 27},
		"a name":   {func(i int) []string { return []string{fmt.Sprintf("user:n%06d", i), fmt.Sprintf("sip:n%06d@a", i)} }, 11},
	} {
		table := New()
		for i := range count {
			table.Put(recordOf(1, c.names(i)...))
		}
		if size := table.log.liveBytes / count; size > c.most {
			t.Errorf("%s: a record has %d bytes, want at most %d", name, size, c.most)
		}
	}
}

func TestNamesAreSpelledOutOnceShapesRunOut(t *testing.T) {
	t.Parallel()
	table := New()
	for i := range maxShapes + 2 {
		table.Put(recordOf(uint32(i+1), fmt.Sprint("sip:1@", i)))
	}
	table = Must(load(saved(t, table.Snapshot())))
	Equal(t, "shapes", len(table.shapeIDs), maxShapes)
	for i := range maxShapes + 2 {
		Equal(t, "pool", table.Pool(fmt.Append(nil, "sip:1@", i)), uint32(i+1))
	}
}

func TestSpaceIsGivenBack(t *testing.T) {
	t.Parallel()
	const count = 200_000
	table := New()
	for i := range count {
		table.Put(recordOf(1, "tel:+1555"+strconv.Itoa(count+i)))
	}
	for i := range count {
		if i%1000 != 0 {
			table.Delete([]byte("tel:+1555" + strconv.Itoa(count+i)))
		}
	}
	slots := 0
	for i := range table.indexes {
		slots += len(*table.indexes[i].Load())
	}
	if chunks := len(table.Snapshot().chunks); chunks > 2 || slots > count/2 {
		t.Errorf("%d names keep %d chunks and %d slots", table.Len(), chunks, slots)
	}
}

func TestLeadingNumber(t *testing.T) {
	const digits = "908172635445362718"
	for size := 1; size <= len(digits); size++ {
		for end := range 256 {
			if end-'0' < 0 || end-'0' > 9 {
				number, count := leadingNumber(append([]byte(digits[:size]), byte(end), '1', '2', '3', '4', '5', '6', '7'))
				Equal(t, "digits", string(appendDigits(nil, number, count)), digits[:size])
			}
		}
	}
}

func TestDamagedDataIsRefusedOrSafe(t *testing.T) {
	t.Parallel()
	table := New()
	for i := range 20 {
		table.Put(recordOf(1, append(volte(i, "@a"), fmt.Sprint("sip:n", i, "@a"))...))
		table.Put(recordOf(1, fmt.Sprint("rule:tel:+", i, "*")))
	}
	data, refused := saved(t, table.Snapshot()), 0
	for i := range data {
		damaged := bytes.Clone(data)
		damaged[i] ^= 1 << (i % 8)
		loaded, err := load(damaged)
		if err != nil {
			refused++
			continue
		}
		names := 0
		for r := range loaded.Snapshot().All() {
			names += len(r.Names)
		}
		Equal(t, "names", names, loaded.Len())
		for r := range loaded.Snapshot().All() {
			loaded.Delete(r.Names[0].Text)
		}
	}
	Equal(t, "some are refused", refused > len(data)/8, true)
	_, err := load(data[:len(data)-1])
	Fails(t, err, "EOF")
}
