package raftstore

import (
	"context"
	"errors"
	"fmt"
)

const (
	// MaxCommand is the longest command that Write takes, in bytes.
	MaxCommand = 448 << 10
	// Further writes wait for one of these to end.
	maxPendingWrites = 2048
)

// Write applies a command on every node, and returns the state machine's
// result once no node can read the state before it. Any node takes writes.
//
// Within one call the command is applied at most once. A caller that may call
// again uses WithRetryKey.
func (s *Store) Write(ctx context.Context, command []byte) ([]byte, error) {
	key, _ := ctx.Value(retryKey{}).(string)
	if len(command) > MaxCommand {
		return nil, ErrInvalid.Errorf("the write takes %d bytes; the limit is %d", len(command), MaxCommand)
	}
	if err := s.requireLevelOf(ctx, command); err != nil {
		return nil, err
	}
	committed, err := s.propose(ctx, entry{kindCommand, newRequestID(key, command), command})
	if errors.Is(err, ErrUnavailable) {
		return nil, fmt.Errorf("the write may or may not take effect: %w", err)
	}
	return committed.Result, err
}

type retryKey struct{}

// WithRetryKey marks the writes made under ctx. A command that was recently
// applied under the same key, through any node, only gives its result again.
func WithRetryKey(ctx context.Context, key string) context.Context {
	return context.WithValue(ctx, retryKey{}, key)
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

func (s *Store) propose(ctx context.Context, e entry) (outcome, error) {
	select {
	case s.writeSlots <- struct{}{}:
		defer func() { <-s.writeSlots }()
		committed, err := proposeCall.persistently(ctx, s, e.encode())
		if err == nil {
			raise(&s.lease.settled, committed.Index)
		}
		return committed, err
	case <-ctx.Done():
		return outcome{}, ErrUnavailable.Errorf("%d writes are already waiting", maxPendingWrites)
	}
}

func (s *Store) commitAsLeader(ctx context.Context, data []byte) (outcome, error) {
	l, err := s.currentLeadership(ctx)
	if err != nil {
		return outcome{}, err
	}
	e, err := decodeEntry(data)
	if err != nil {
		return outcome{}, ErrRefused.Errorf("the leader cannot read the write: %v", err)
	}
	if e.kind == kindCommand || e.kind == kindRestoreChunk {
		if err := l.checkSpace(); err != nil {
			return outcome{}, err
		}
	}
	committed, err := l.commit(data)
	if err != nil {
		return outcome{}, err
	}
	return committed, l.settle(ctx, committed.Index)
}
