package raftstore

import (
	"context"
	"sync"

	"github.com/hashicorp/raft"
)

// broadcast wakes all that wait for the next change. The zero value is ready.
type broadcast struct {
	mu   sync.Mutex
	next chan struct{}
}

// wait must be called before looking at what may change.
func (s *broadcast) wait() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next == nil {
		s.next = make(chan struct{})
	}
	return s.next
}

func (s *broadcast) notify() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next != nil {
		close(s.next)
		s.next = nil
	}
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
