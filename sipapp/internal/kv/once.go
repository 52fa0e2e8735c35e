package kv

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/diameter-slf/slf/raftstore"
)

// A transaction's command depends on what it read, so the store cannot tell a
// retry by that. Under a retry key it is written for its Request instead, and
// with a receipt: the result that the store gives to every retry.

// Request names a call that a client may repeat. Nil names none.
type Request []byte

// NewRequest returns nil unless ctx has a retry key, and the cluster keeps receipts.
func NewRequest[Arguments any](ctx context.Context, db DB, operation string, arguments Arguments) Request {
	if raftstore.RetryKey(ctx) == "" || db.Store.Level() < raftstore.Level2 {
		return nil
	}
	hash := sha256.New()
	_ = json.NewEncoder(hash).Encode(arguments) // they came as JSON, or could have
	return hash.Sum([]byte(operation))
}

// Step names one of a request's transactions.
func (r Request) Step(name string) Request {
	if r == nil {
		return nil
	}
	return slices.Concat(r, []byte("/"+name))
}

// Once is DB.Update with a result. A repeated request gets the first one's
// result or refusal, and changes nothing.
func Once[Result any](ctx context.Context, db DB, request Request, f func(*Txn) (Result, error)) (result Result, err error) {
	if request == nil {
		err = db.Update(ctx, func(t *Txn) (err error) {
			result, err = f(t)
			return err
		})
		return result, err
	}
	var refusal error
	var own, given []byte // the receipts of this try, and of the first
	err = db.persist(ctx, func(t *Txn) func() (bool, error) {
		result, refusal = f(t)
		if refusal != nil && raftstore.Classify(refusal).Class == raftstore.ErrUnavailable {
			own, given = nil, nil
			return nil
		}
		return func() (done bool, err error) {
			if own, err = raftstore.EncodeResult(result, refusal); err != nil {
				return false, err
			}
			command := receipted{Reads: t.reads(), Receipt: own}
			if refusal == nil {
				command.Writes = t.writes()
			}
			given, err = db.writeFor(ctx, request, command, t.size)
			return !bytes.Equal(given, notApplied), err
		}
	})
	if err != nil || bytes.Equal(given, own) {
		return result, cmp.Or(err, refusal)
	}
	return raftstore.DecodeResult[Result](given, nil)
}

func (db DB) writeFor(ctx context.Context, request Request, r receipted, size int) (receipt []byte, err error) {
	command, err := encodeCommand(receiptedVersion, r, size)
	if err != nil {
		return nil, err
	}
	return db.Store.WriteFor(ctx, request, command)
}

// OnceEach is Once for the items from 0 to count, as many in each transaction as
// fit. After an error, the results that it did not get to are zero.
func OnceEach[Result any](ctx context.Context, db DB, request Request, count int, f func(t *Txn, i int) (Result, error)) ([]Result, error) {
	results := make([]Result, count)
	for next, most := 0, maxItems; next < count; most = min(2*most, maxItems) {
		tried := 0
		part, err := Once(ctx, db, request.Step(fmt.Sprint(next)), func(t *Txn) (part []Result, err error) {
			if tried > 0 { // fewer items are less likely to meet another's write
				most = max(1, tried/2)
			}
			for i := next; i < min(count, next+most) && !t.Full(); i++ {
				tried = i - next + 1
				result, err := f(t, i)
				if err != nil {
					return nil, err
				}
				if request != nil {
					text, _ := json.Marshal(result) // Once reports it
					t.size += len(text)
				}
				part = append(part, result)
			}
			return part, nil
		})
		if err != nil {
			return results, err
		}
		next += copy(results[next:], part)
	}
	return results, nil
}

// OnceInAll is Once for work that reads outside transactions, and takes several.
// It is not run again once it has ended. Its steps may be, if it was cut short.
func OnceInAll[Result any](ctx context.Context, db DB, request Request, work func() (Result, error)) (result Result, err error) {
	if request != nil {
		receipt, err := db.writeFor(ctx, request, receipted{}, 0)
		if !bytes.Equal(receipt, notApplied) {
			return raftstore.DecodeResult[Result](receipt, err)
		}
	}
	result, refusal := work()
	if errors.Is(refusal, raftstore.ErrUnavailable) || errors.Is(refusal, raftstore.ErrDiskFull) {
		return result, refusal
	}
	return Once(ctx, db, request, func(*Txn) (Result, error) { return result, refusal })
}
