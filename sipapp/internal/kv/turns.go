package kv

import (
	"context"
	"sync"
	"time"
)

// turns puts in line this node's transactions that have met on one key. Left to
// race, a PBX trunk's hundreds would each be run hundreds of times, and some never win.
type turns struct {
	mu    sync.Mutex
	lines map[string]*line
}

type line struct {
	front   chan struct{} // has room for the one whose turn it is
	members int
}

// busyKey returns a key of the transaction's for which there is a line, or "".
func (ts *turns) busyKey(t *Txn) string {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	for _, k := range t.keys {
		if k.written && ts.lines[k.key] != nil {
			return k.key
		}
	}
	return ""
}

// await returns when it is the caller's turn, which lasts until leave.
func (ts *turns) await(ctx context.Context, key string) (leave func(), err error) {
	l := ts.join(key)
	select {
	case l.front <- struct{}{}:
		return func() {
			<-l.front
			ts.quit(key, l)
		}, nil
	case <-ctx.Done():
		ts.quit(key, l)
		return nil, errContended
	}
}

func (ts *turns) join(key string) *line {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if ts.lines == nil {
		ts.lines = map[string]*line{}
	}
	if ts.lines[key] == nil {
		ts.lines[key] = &line{front: make(chan struct{}, 1)}
	}
	ts.lines[key].members++
	return ts.lines[key]
}

func (ts *turns) quit(key string, l *line) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	l.members--
	if l.members == 0 {
		delete(ts.lines, key)
	}
}

// changedKey returns a key that the transaction wrote, and that another has written since it was read.
func (t *Txn) changedKey() string {
	for _, k := range t.keys {
		if k.read && k.written && t.machine.Get(k.key).Revision != k.revision {
			return k.key
		}
	}
	return ""
}

// persist makes attempts until one is done. An attempt is given a transaction to
// fill, and returns the function that commits it, or nil if it is done without.
func (db DB) persist(ctx context.Context, begin func() (*Txn, error), attempt func(*Txn) (commit func() (done bool, err error))) error {
	giveUp, hasTurn := time.Now().Add(contentionPatience), false
	for attempts := 0; attempts < minAttempts || hasTurn && time.Now().Before(giveUp); attempts++ {
		t, err := begin()
		if err != nil {
			return err
		}
		var commit func() (bool, error)
		if !fill(func() { commit = attempt(t) }) {
			continue
		}
		if commit == nil {
			return nil
		}
		contended := ""
		if !hasTurn {
			contended = db.turns.busyKey(t)
		}
		if contended == "" {
			if done, err := commit(); done || err != nil {
				return err
			}
			contended = t.changedKey()
		}
		if contended != "" && !hasTurn {
			patient, cancel := context.WithDeadline(ctx, giveUp)
			leave, err := db.turns.await(patient, contended)
			cancel()
			if err != nil {
				return err
			}
			defer leave()
			hasTurn = true
		}
	}
	return errContended
}
