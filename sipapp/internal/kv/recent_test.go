package kv

import (
	"bufio"
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/diameter-slf/slf/raftstore"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestReadsGiveTheLatestWriteWhateverWasReadBefore(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	m := NewMachine(t.TempDir())
	defer m.Close()
	want, wantInBackup := map[string]string{}, map[string]string{}
	var backup bytes.Buffer
	save := func() {
		snapshot := Must(m.Snapshot())
		defer snapshot.Release()
		backup.Reset()
		Check(t, snapshot.Save(&backup))
		wantInBackup = maps.Clone(want)
	}
	save()
	for step := range 5000 {
		key := fmt.Sprint("key", random.IntN(20))
		write := func(w writtenKey) {
			w.Key = []byte(key)
			Must(m.Apply(raftstore.Revision(step+1), Must(encodeCommand(plainVersion, transaction{Writes: []writtenKey{w}}, 0))))
			want[key] = string(w.Value)
		}
		switch choice := random.IntN(100); {
		case choice == 0:
			save()
		case choice == 1:
			Check(t, Must(m.Load(bufio.NewReader(bytes.NewReader(backup.Bytes())))).Install())
			want = maps.Clone(wantInBackup)
		case choice < 10:
			write(writtenKey{Deleted: true})
		case choice < 20:
			write(writtenKey{Value: fmt.Appendf(nil, "%*d", maxRecentItem, step)})
		case choice < 40:
			write(writtenKey{Value: fmt.Append(nil, step)})
		}
		if got := string(m.Get(key).Value); got != want[key] {
			t.Fatalf("at step %d, %s is %q; want %q", step, key, got, want[key])
		}
	}
}
