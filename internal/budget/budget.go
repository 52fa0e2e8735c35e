// Package budget admits work by its size, in the order of its arrival.
package budget

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
)

// Budget is a number of bytes that may be in use at once.
type Budget struct {
	size     int64
	patience time.Duration
	room     *semaphore.Weighted
	used     atomic.Int64
	refused  atomic.Uint64
}

// New returns a budget for which work waits that long at most.
func New(size int64, patience time.Duration) *Budget {
	return &Budget{size: size, patience: patience, room: semaphore.NewWeighted(size)}
}

// Take reports false if there was no room in time, or ctx ended. Work that is
// larger than the budget takes all of it.
func (b *Budget) Take(ctx context.Context, bytes int) bool {
	if !b.room.TryAcquire(b.share(bytes)) {
		patient, cancel := context.WithTimeout(ctx, b.patience)
		defer cancel()
		if b.room.Acquire(patient, b.share(bytes)) != nil {
			if ctx.Err() == nil {
				b.refused.Add(1)
			}
			return false
		}
	}
	b.used.Add(b.share(bytes))
	return true
}

// Return gives back what Take took.
func (b *Budget) Return(bytes int) {
	b.used.Add(-b.share(bytes))
	b.room.Release(b.share(bytes))
}

func (b *Budget) share(bytes int) int64 { return min(int64(bytes), b.size) }

// Used is in bytes.
func (b *Budget) Used() int64 { return b.used.Load() }

// Refused counts the work that found no room in time.
func (b *Budget) Refused() uint64 { return b.refused.Load() }
