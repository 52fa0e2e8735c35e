package raftstore

import (
	"context"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
)

// broadcast wakes all that wait for the next change. The zero value is ready.
type broadcast struct {
	mu   sync.Mutex
	next chan struct{}
}

// wait must be called before looking at what may change.
func (b *broadcast) wait() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next == nil {
		b.next = make(chan struct{})
	}
	return b.next
}

func (b *broadcast) notify() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next != nil {
		close(b.next)
		b.next = nil
	}
}

// until returns once done reports true, which it asks again after each change.
func (b *broadcast) until(ctx context.Context, done func() bool) error {
	for !done() {
		changed := b.wait()
		if done() {
			break
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// await is future.Error, but ends with ctx or the store. Raft never answers a
// request that is still in one of its queues when it shuts down, nor any while
// its disk hangs. After an error the future must be left alone.
func (s *Store) await(ctx context.Context, future raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- future.Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-s.life.Done():
		return s.Err()
	}
}

func inParallel[In, Out any](inputs []In, f func(In) Out) []Out {
	outputs := make([]Out, len(inputs))
	var calls sync.WaitGroup
	for i, input := range inputs {
		calls.Go(func() { outputs[i] = f(input) })
	}
	calls.Wait()
	return outputs
}

// writerUntil and readerUntil fail once their context has ended.
type writerUntil struct {
	ctx context.Context
	w   io.Writer
}

func (u writerUntil) Write(b []byte) (int, error) {
	if err := context.Cause(u.ctx); err != nil {
		return 0, err
	}
	return u.w.Write(b)
}

type readerUntil struct {
	ctx context.Context
	r   io.Reader
}

func (u readerUntil) Read(b []byte) (int, error) {
	if err := context.Cause(u.ctx); err != nil {
		return 0, err
	}
	return u.r.Read(b)
}

// raise makes n at least value.
func raise(n *atomic.Uint64, value uint64) {
	for old := n.Load(); old < value && !n.CompareAndSwap(old, value); {
		old = n.Load()
	}
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func earliest(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}
