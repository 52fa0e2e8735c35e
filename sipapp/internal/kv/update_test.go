package kv

import (
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/diameter-slf/slf/raftstore"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

func openDB(t *testing.T) DB {
	dir := t.TempDir()
	machine := NewMachine(dir)
	store := Must(raftstore.Open(raftstore.Config{Dir: dir, Mode: "kv", Bind: FreeAddress(), Lease: 2 * time.Second}, machine))
	t.Cleanup(func() {
		Check(t, store.Close())
		machine.Close()
	})
	Eventually(t, "the store", store.Ready)
	return DB{machine, store}
}

func TestThoseThatWaitForAKeyShareWrites(t *testing.T) {
	for _, dawdlers := range []int{0, maxRiders} {
		t.Run(fmt.Sprint(dawdlers, " dawdlers"), func(t *testing.T) { shareWrites(t, dawdlers) })
	}
}

// Every third refuses after it has written. Dawdlers head the line, but their
// goroutines get no processor: they neither take their turn nor leave.
func shareWrites(t *testing.T, dawdlers int) {
	const count = 300
	db := openDB(t)
	errRefused := errors.New("refused")
	var updates sync.WaitGroup
	release := make(chan struct{})
	updates.Go(func() {
		Check(t, db.turns.take(t.Context(), "tally", nil, func(*line) error {
			<-release
			return nil
		}))
	})
	awaitLine := func(members int) {
		Eventually(t, "the line", func() error {
			db.turns.mu.Lock()
			defer db.turns.mu.Unlock()
			l := db.turns.lines["tally"]
			return Want(l != nil && l.members == members && len(l.front) == 1, true)
		})
	}
	awaitLine(1)
	for range dawdlers {
		db.turns.join("tally", &rider{f: func(*Txn) error { return nil }})
	}
	outcomes := make([]error, count)
	for i := range count {
		tries := 0
		updates.Go(func() {
			outcomes[i] = db.Update(t.Context(), func(txn *Txn) error {
				tally, _ := txn.Get("tally")
				txn.Put("tally", append([]byte{1}, tally...))
				txn.Put(fmt.Sprint("own", i), []byte{1})
				tries++
				if i%3 == 0 && tries > 1 {
					return errRefused
				}
				return nil
			})
		})
	}
	awaitLine(1 + dawdlers + count)
	close(release)
	updates.Wait()

	writes := map[raftstore.Revision]bool{}
	for i, err := range outcomes {
		own := db.Get(fmt.Sprint("own", i))
		Equal(t, fmt.Sprint("refused, and written: ", i), [2]bool{errors.Is(err, errRefused), own.Revision != 0}, [2]bool{i%3 == 0, i%3 != 0})
		if own.Revision != 0 {
			writes[own.Revision] = true
		}
	}
	Equal(t, "the tally", len(db.Get("tally").Value), count*2/3)
	most := 1 + (dawdlers+count)/maxRiders
	if len(writes) > most {
		t.Errorf("%d writes were made, want at most %d", len(writes), most)
	}
}
