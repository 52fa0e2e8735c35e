package locator

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/raftstore"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

// writes draws commands about so few names that they often join, leave, move and clash.
type writes struct {
	*rand.Rand
	batch operation
}

func (w writes) key() string {
	forms := []string{"sip:+1555%07d@a.example", "sip:n%d@b.example", "tel:+1555%07d", "imsi:00101%010d", "user:u%d", "rule:tel:+44%03d*"}
	return fmt.Sprintf(forms[w.IntN(len(forms))], w.IntN(600))
}

func (w writes) row(user, server string) row {
	r := row{key: []byte(w.key()), user: []byte(user), server: server}
	if isUserKey(r.key) || isRuleKey(r.key) {
		r.user = nil
	}
	return r
}

func (w writes) next() []byte {
	user, server := fmt.Sprint("u", w.IntN(600)), fmt.Sprint("aaa://hss", w.IntN(3))
	if w.IntN(4) == 0 {
		user = ""
	}
	r := w.row(user, server)
	switch w.IntN(5) {
	case 0, 1:
		return Must(encodeCommand(opDelete, entryCommand{Key: string(r.key)}))
	case 2:
		return Must(encodeCommand(opSet, entryCommand{Key: string(r.key), Server: server, User: string(r.user)}))
	default:
		rows := []row{r}
		for w.IntN(3) > 0 {
			rows = append(rows, w.row(user, server))
		}
		return encodeBatch(w.batch, rows, BatchOptions{MoveUsers: w.IntN(2) == 0})
	}
}

// Nodes of both releases compare their states, and send each other snapshots.
func TestFirstLevelSavesWhatTheFirstReleaseDoes(t *testing.T) {
	t.Parallel()
	// That release gave this for the same commands, over its results and its snapshots.
	const released = "87d309ec9501e70208965a18e2eb514fe092a7eb341c7893d44d27bd3288face"
	m, w, all := NewMachine(), writes{rand.New(rand.NewPCG(5, 6)), opBatch}, sha256.New()
	for revision := range raftstore.Revision(40_000) {
		all.Write(Must(m.Apply(revision+1, w.next())))
		if revision%500 == 0 {
			all.Write(save(m))
		}
	}
	Equal(t, "the digest", fmt.Sprintf("%x", all.Sum(nil)), released)
}

func dump(m *Machine) (lines []string) {
	for entry := range m.state.Load().snapshot().entries {
		lines = append(lines, fmt.Sprint(entry))
	}
	slices.Sort(lines)
	return append(lines, fmt.Sprint(m.Size(), m.Pools()))
}

var convertSome = []byte{commandVersion, byte(opConvert)}

func TestRecordsGiveWhatTheFirstTableGives(t *testing.T) {
	t.Parallel()
	const count = 20_000
	first, records, converted := NewMachine(), NewMachine(), NewMachine()
	Must(records.Apply(0, convertSome))
	plain, packed := writes{rand.New(rand.NewPCG(7, 8)), opBatch}, writes{rand.New(rand.NewPCG(7, 8)), opBatchPacked}
	for revision := raftstore.Revision(1); revision <= count; revision++ {
		older, newer := plain.next(), packed.next()
		want := string(Must(first.Apply(revision, older)))
		Equal(t, "the result with records", string(Must(records.Apply(revision, newer))), want)
		if revision < count/2 {
			newer = older
		}
		Equal(t, "the result with both", string(Must(converted.Apply(revision, newer))), want)
		if revision%1000 != 0 {
			continue
		}
		if revision == count/2+2000 {
			Equal(t, "there is something to convert", converted.state.Load().first.Load().Len() > 0, true)
			Must(converted.Apply(revision, convertSome))
		}
		for _, m := range []*Machine{records, converted} {
			Check(t, Must(m.Load(bufio.NewReader(bytes.NewReader(save(m))))).Install())
			Equal(t, "the same entries, revisions and counts", slices.Equal(dump(m), dump(first)), true)
		}
	}
	Equal(t, "unconverted entries", converted.state.Load().first.Load().Len(), 0)
}

func TestNoLookupFailsWhileTheTableIsConverted(t *testing.T) {
	t.Parallel()
	const users = 3 * MaxBatch
	m := NewMachine()
	number := func(i int) []byte { return fmt.Appendf(nil, "tel:+1555%07d", i) }
	for i := range users {
		Must(m.Apply(1, encodeBatch(opBatch, []row{{number(i), fmt.Append(nil, "u", i), "aaa://a"}}, BatchOptions{})))
	}
	var done atomic.Bool
	var reader sync.WaitGroup
	reader.Go(func() {
		var l Lookups
		for i := 0; !done.Load(); i = (i + 1) % users {
			l.Reset(m)
			l.Add(identity.Subject{Data: number(i)})
			l.Fetch()
			if Must(l.Pool(0)) == nil || m.state.Load().entry(number(i)).User != fmt.Sprint("u", i) {
				t.Errorf("%s was missed", number(i))
				return
			}
		}
	})
	steps := 0
	for ; m.state.Load().first.Load().Len() > 0; steps++ {
		Must(m.Apply(2, convertSome))
	}
	done.Store(true)
	reader.Wait()
	Equal(t, "steps of about a batch each", steps, 2*users/MaxBatch)
	Equal(t, "entries", m.Size().Entries, 2*users)
}
