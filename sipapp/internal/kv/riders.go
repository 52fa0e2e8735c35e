package kv

import (
	"bytes"
	"context"
	"slices"
	"sync"
)

// Whoever has a key's turn does the work of those behind it too, in the same
// write. So hundreds of requests for one user cost a few writes, not one each.
const (
	maxRiders = 64
	// No more are taken along once the transaction has this size.
	roomForRiders = 32 << 10
)

// rider is a transaction's function, and its outcome.
type rider struct {
	f func(*Txn) error

	mu sync.Mutex // held by whoever runs f in a turn
	// ran is set if f was part of the latest attempt, and over once it must not run again.
	ran, over        bool
	unchanged        bool
	refusal, failure error
}

// together returns the attempt that runs riders one after the other.
func (db DB) together(ctx context.Context, party ...*rider) attempt {
	return func(t *Txn) func() (bool, error) {
		for i, r := range party {
			r.ran = i == 0 || t.size < roomForRiders
			if r.ran {
				r.refusal = t.tentatively(r.f)
			}
		}
		unchanged := !t.hasWrites()
		for _, r := range party {
			r.unchanged = unchanged
		}
		if unchanged {
			return nil
		}
		return func() (done bool, err error) {
			command, err := encodeCommand(plainVersion, transaction{Reads: t.reads(), Writes: t.writes()}, t.size)
			if err != nil {
				return false, err
			}
			result, err := db.Store.Write(ctx, command)
			return !bytes.Equal(result, conflict), err
		}
	}
}

// tentatively runs f, and takes its writes back if it refuses. Its reads still count.
func (t *Txn) tentatively(f func(*Txn) error) error {
	before := slices.Clone(t.keys)
	refusal := f(t)
	if refusal == nil {
		return nil
	}
	for i := range t.keys {
		k := &t.keys[i]
		switch {
		case i < len(before) && before[i].written:
			*k = before[i]
		case k.written:
			k.written, k.value, k.exists = false, k.stored, k.revision != 0
		}
	}
	return refusal
}

// ride returns when the rider has been run, in another's turn or in its own.
func (db DB) ride(ctx context.Context, key string, own *rider) error {
	patient, cancel := context.WithTimeout(ctx, contentionPatience)
	defer cancel()
	impatience := db.turns.take(patient, key, own, func(l *line) error {
		if own.board() {
			served := db.carry(context.WithoutCancel(ctx), own, db.turns.ridersOf(l))
			db.turns.dismiss(l, served)
		}
		return nil
	})
	if own.board() { // nobody has run it, and now nobody will
		own.alight(true, impatience)
	}
	return own.failure
}

// board locks the rider, unless it is over.
func (r *rider) board() bool {
	r.mu.Lock()
	if r.over {
		r.mu.Unlock()
		return false
	}
	r.ran = false
	return true
}

func (r *rider) alight(over bool, failure error) {
	r.over, r.failure = over, failure
	r.mu.Unlock()
}

// carry runs own, which has boarded, with as many of the others as fit, and returns those that it ran.
func (db DB) carry(ctx context.Context, own *rider, others []*rider) (served []*rider) {
	party := []*rider{own}
	for _, r := range others {
		if r != own && r.board() {
			party = append(party, r)
		}
	}
	err := errContended // stays if a function panics
	defer func() {
		for _, r := range party {
			r.alight(r.ran || r == own, err)
		}
	}()
	err = db.tryInTurn(db.together(ctx, party...))
	for _, r := range party {
		if r.ran {
			served = append(served, r)
		}
	}
	return served
}
