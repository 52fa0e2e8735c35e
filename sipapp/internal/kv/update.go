package kv

import (
	"cmp"
	"context"
	"time"

	"github.com/diameter-slf/slf/raftstore"
)

const (
	// A transaction that keeps meeting others is tried so often, and in its turn for so long.
	minAttempts        = 32
	contentionPatience = 15 * time.Second
	// A transaction of many items takes at most so many.
	maxItems = 512
)

var errContended = raftstore.ErrUnavailable.Errorf("the data kept changing during all attempts to write")

// begin reads a stale state if the node is set to serve one.
func (db DB) begin() (*Txn, error) {
	if db.Store.Freshness(time.Now()) == raftstore.Unusable {
		return db.beginCurrent()
	}
	return db.newTxn(), nil
}

func (db DB) beginCurrent() (*Txn, error) {
	if err := db.Store.CheckCurrent(); err != nil {
		return nil, err
	}
	return db.newTxn(), nil
}

func (m *Machine) newTxn() *Txn {
	return &Txn{machine: m, version: m.version.Load(), keys: make([]txnKey, 0, 4)}
}

// View returns what f makes of the current state, and never of a stale one. Its
// writes go nowhere. Like Update, it may run f more than once.
func View[Result any](db DB, f func(*Txn) (Result, error)) (result Result, err error) {
	for range minAttempts {
		t, notCurrent := db.beginCurrent()
		if notCurrent != nil {
			return result, notCurrent
		}
		if fill(func() { result, err = f(t) }) {
			return result, err
		}
	}
	return result, errContended
}

// Update runs f and commits its writes, and does so again if what it read has
// changed meanwhile. f must therefore do nothing but use the transaction and
// set its results. If it writes nothing, or refuses, Update still waits until what
// it read is in force: that may be the very change asked for, never acknowledged.
func (db DB) Update(ctx context.Context, f func(*Txn) error) error {
	unchanged, err := db.run(ctx, db.beginCurrent, f)
	if unchanged {
		if err := db.Store.AwaitInForce(ctx); err != nil {
			return err
		}
	}
	return err
}

// Lookup is Update for a request that asks for no change. Unless f writes all the
// same, it waits for no other node.
func (db DB) Lookup(ctx context.Context, f func(*Txn) error) error {
	_, err := db.run(ctx, db.begin, f)
	return err
}

// run reports unchanged if the outcome rests on nothing but what f read.
func (db DB) run(ctx context.Context, begin func() (*Txn, error), f func(*Txn) error) (unchanged bool, err error) {
	own := &rider{f: f}
	contended, err := db.tryAlone(begin, db.together(ctx, own))
	if contended != "" {
		err = db.ride(ctx, contended, own)
	}
	return own.unchanged, cmp.Or(err, own.refusal)
}

// UpdateEach calls f for the items from 0 to count, as many in each transaction as fit.
func (db DB) UpdateEach(ctx context.Context, count int, f func(t *Txn, i int) error) error {
	_, err := OnceEach(ctx, db, nil, count, func(t *Txn, i int) (struct{}, error) { return struct{}{}, f(t, i) })
	return err
}
