package raftstore

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const (
	// MaxCommand is the longest command that Write takes, in bytes.
	MaxCommand = 448 << 10

	// A node has this many bytes of writes under way, and the leader as many
	// from all nodes. That bounds how far a lease holder can fall behind.
	maxPendingBytes = 4 << 20
	// Each write counts for this much beside its data.
	writeOverhead = 512
	// A further write waits this long for room.
	admissionPatience = 5 * time.Second
)

// Write applies a command on every node, and returns the state machine's
// result once no node can read the state before it. Any node takes writes.
//
// Within one call the command is applied at most once. A caller that may call
// again uses WithRetryKey.
func (s *Store) Write(ctx context.Context, command []byte) ([]byte, error) {
	return s.WriteFor(ctx, command, command)
}

// WriteFor is Write for a command that may come out differently each time that
// it is made. Under a retry key, it is the request that tells a retry.
func (s *Store) WriteFor(ctx context.Context, request, command []byte) ([]byte, error) {
	if len(command) > MaxCommand {
		return nil, ErrInvalid.Errorf("the write takes %d bytes; the limit is %d", len(command), MaxCommand)
	}
	if err := s.requireLevelOf(ctx, command); err != nil {
		return nil, err
	}
	return s.propose(ctx, entry{kindCommand, newRequestID(RetryKey(ctx), request), command})
}

type retryKey struct{}

// WithRetryKey marks the writes made under ctx. A command that was recently
// applied under the same key, through any node, only gives its result again.
func WithRetryKey(ctx context.Context, key string) context.Context {
	return context.WithValue(ctx, retryKey{}, key)
}

// RetryKey returns what WithRetryKey was given, or "".
func RetryKey(ctx context.Context) string {
	key, _ := ctx.Value(retryKey{}).(string)
	return key
}

// View calls capture between two writes, on a state that holds every write
// acknowledged so far. Writes wait for it.
func (s *Store) View(capture func()) error {
	if err := s.CheckCurrent(); err != nil {
		return err
	}
	s.fsm.mu.Lock()
	defer s.fsm.mu.Unlock()
	capture()
	return nil
}

func (s *Store) propose(ctx context.Context, e entry) ([]byte, error) {
	if err := s.checkStanding(); err != nil {
		return nil, err
	}
	p := &proposal{entry: e, done: make(chan struct{})}
	if !s.admission.Take(ctx, p.weight()) {
		return nil, ErrUnavailable.Errorf("nothing was written: %d MiB of writes are waiting at node %s",
			maxPendingBytes>>20, s.self.Name)
	}
	s.enqueue(p)
	err := s.awaitProposal(ctx, p)
	if errors.Is(err, ErrUnavailable) {
		return nil, fmt.Errorf("the write may or may not take effect: %w", err)
	} else if err != nil {
		return nil, err
	}
	return p.result, nil
}

func (s *Store) awaitProposal(ctx context.Context, p *proposal) error {
	defer p.abandoned.Store(true)
	timeout := time.NewTimer(s.patience())
	defer timeout.Stop()
	select {
	case <-p.done:
		return p.err
	case <-s.life.Done():
		return ErrUnavailable.Errorf("%v", s.Err())
	case <-ctx.Done():
	case <-timeout.C:
	}
	return s.queue.whyWaiting()
}

func (s *Store) commitAsLeader(ctx context.Context, data []byte) (outcome, error) {
	// The writer is to hear why, before its own patience ends.
	ctx, cancel := context.WithTimeout(ctx, s.patience()-s.tick())
	defer cancel()
	l, err := s.currentLeadership(ctx)
	if err != nil {
		return outcome{}, err
	}
	e, err := decodeEntry(data)
	if err != nil {
		return outcome{}, ErrRefused.Errorf("the leader cannot read the write: %v", err)
	}
	if e.kind == kindCommand || e.kind == kindBatch || e.kind == kindRestoreChunk {
		if err := l.checkSpace(); err != nil {
			return outcome{}, err
		}
	}
	weight := len(data) + writeOverhead
	if !l.admission.Take(ctx, weight) {
		return outcome{}, ErrUnavailable.Errorf("%d MiB of writes are waiting at the leader", maxPendingBytes>>20)
	}
	defer l.admission.Return(weight)
	committed, err := l.commit(data)
	if err != nil {
		return outcome{}, err
	}
	return committed, l.settle(ctx, committed.Index)
}
