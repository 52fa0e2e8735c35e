package kv

import (
	"context"
	"slices"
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
	// riders are the members whose work may be done in another's turn.
	riders []*rider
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

// take runs work when it is the caller's turn. The rider may be nil.
func (ts *turns) take(ctx context.Context, key string, r *rider, work func(*line) error) error {
	l := ts.join(key, r)
	defer ts.quit(key, l, r)
	select {
	case l.front <- struct{}{}:
		defer func() { <-l.front }()
		return work(l)
	case <-ctx.Done():
		return errContended
	}
}

func (ts *turns) join(key string, r *rider) *line {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if ts.lines == nil {
		ts.lines = map[string]*line{}
	}
	l := ts.lines[key]
	if l == nil {
		l = &line{front: make(chan struct{}, 1)}
		ts.lines[key] = l
	}
	l.members++
	if r != nil {
		l.riders = append(l.riders, r)
	}
	return l
}

// ridersOf returns those that have waited longest.
func (ts *turns) ridersOf(l *line) []*rider {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	return slices.Clone(l.riders[:min(len(l.riders), maxRiders)])
}

// dismiss frees the places of riders whose work is done. Their goroutines may be
// slow to quit, and until then each turn would find nobody to take along.
func (ts *turns) dismiss(l *line, served []*rider) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	l.riders = slices.DeleteFunc(l.riders, func(r *rider) bool { return slices.Contains(served, r) })
}

func (ts *turns) quit(key string, l *line, r *rider) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	l.riders = slices.DeleteFunc(l.riders, func(other *rider) bool { return other == r })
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

// attempt is given a transaction to fill, and returns the function that commits
// it, or nil if it is done without.
type attempt func(*Txn) (commit func() (done bool, err error))

// persist makes attempts until one is done.
func (db DB) persist(ctx context.Context, try attempt) error {
	contended, err := db.tryAlone(db.beginCurrent, try)
	if contended == "" {
		return err
	}
	patient, cancel := context.WithTimeout(ctx, contentionPatience)
	defer cancel()
	return db.turns.take(patient, contended, nil, func(*line) error { return db.tryInTurn(try) })
}

// tryAlone makes attempts until one is done, or meets another on the key that it returns.
func (db DB) tryAlone(begin func() (*Txn, error), try attempt) (contended string, err error) {
	for range minAttempts {
		t, err := begin()
		if err != nil {
			return "", err
		}
		var commit func() (bool, error)
		if !fill(func() { commit = try(t) }) {
			continue
		}
		if commit == nil {
			return "", nil
		}
		if key := db.turns.busyKey(t); key != "" {
			return key, nil
		}
		done, err := commit()
		if done || err != nil {
			return "", err
		}
		if key := t.changedKey(); key != "" {
			return key, nil
		}
	}
	return "", errContended
}

// tryInTurn has only other nodes' writes to meet.
func (db DB) tryInTurn(try attempt) error {
	for giveUp := time.Now().Add(contentionPatience); time.Now().Before(giveUp); {
		t, err := db.beginCurrent()
		if err != nil {
			return err
		}
		var commit func() (bool, error)
		if !fill(func() { commit = try(t) }) {
			continue
		}
		if commit == nil {
			return nil
		}
		done, err := commit()
		if done || err != nil {
			return err
		}
	}
	return errContended
}
