package raftstore

import (
	"context"
	"errors"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/raftstore/internal/ledger"
)

// A round confirms that this node still leads, as ReadIndex does: a majority of
// the voters, asked after the request came, is in no later term. Raft's own
// VerifyLeader will not do, since it counts the replies of non-voters.
type round struct {
	// holders wait for a lease.
	holders []ledger.Holder
	done    chan struct{}
	err     error
}

type witnessReply struct {
	// Term is above the round's if the voter has moved on, and then testifies to nothing.
	Term    uint64 `json:"term"`
	Applied uint64 `json:"applied"`
	ledger.Testimony
}

// promise is how long a voter that has answered a round extends no lease.
func (s *Store) promise() time.Duration { return min(2*s.tick(), ledger.MaxPromise) }

// joinRound returns a round that will begin after this call.
func (l *leadership) joinRound(holders ...ledger.Holder) *round {
	l.roundMu.Lock()
	defer l.roundMu.Unlock()
	if l.nextRound == nil {
		l.nextRound = &round{done: make(chan struct{})}
		l.roundWanted <- struct{}{}
	}
	l.nextRound.holders = append(l.nextRound.holders, holders...)
	return l.nextRound
}

// confirm returns nil if this node still led at some moment after the call.
func (l *leadership) confirm(ctx context.Context, holders ...ledger.Holder) error {
	r := l.joinRound(holders...)
	select {
	case <-r.done:
		return r.err
	case <-l.ctx.Done():
		return errNotLeader
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *leadership) runRounds() {
	s := l.store
	for {
		select {
		case <-l.roundWanted:
		case <-time.After(s.promise() / 3):
			if s.Level() >= Level2 { // the voters' promises must not run out
				l.joinRound()
			}
			continue
		case <-l.ctx.Done():
			return
		}
		l.roundMu.Lock()
		r := l.nextRound
		l.nextRound = nil
		l.roundMu.Unlock()
		r.err = l.runRound(r.holders)
		close(r.done)
		if r.err != nil {
			pace.Pause(l.ctx, retryPause)
		}
	}
}

func (l *leadership) runRound(holders []ledger.Holder) error {
	s := l.store
	if s.Level() == Level1 && len(s.servers()) > 1 {
		// The first release, should it lead next, counts on a log entry after each request.
		if err := s.await(l.ctx, s.raft.Barrier(0)); err != nil {
			return err
		}
	}
	if s.Level() >= Level2 { // if only since the barrier began
		if err := l.askVoters(holders); err != nil {
			return err
		}
	}
	return l.check()
}

func (l *leadership) askVoters(holders []ledger.Holder) error {
	s := l.store
	electorate, asked := voters(s.servers()), time.Now()
	question := ledger.Round{Term: l.term, Promise: s.promise(), Holders: holders, Lease: s.config.Lease}
	err := askMajority(l.ctx, electorate, func(ctx context.Context, voter string) error {
		reply, err := witnessCall.on(ctx, s, voter, question)
		if err != nil {
			return err
		}
		if reply.Term > l.term {
			l.yield()
			return errNotLeader
		}
		l.hear(voter, testimony{reply, asked, time.Now()})
		return nil
	})
	if err == nil {
		l.noteConfirmed(electorate, asked)
	}
	return err
}

// askMajority returns once a majority has agreed, or cannot. The other calls go on.
func askMajority(ctx context.Context, electorate []raft.Server, ask func(ctx context.Context, voter string) error) error {
	deadline := time.Now().Add(ledger.MaxRound)
	answers := make(chan error, len(electorate))
	for _, voter := range electorate {
		go func() {
			ctx, cancel := context.WithDeadline(ctx, deadline)
			defer cancel()
			answers <- ask(ctx, string(voter.ID))
		}()
	}
	var refusals []error
	for agreed := 0; agreed < quorumOf(electorate); {
		if len(electorate)-len(refusals) < quorumOf(electorate) {
			return ErrUnavailable.Errorf("no majority of the voters answers: %v", errors.Join(refusals...))
		}
		if err := <-answers; err != nil {
			refusals = append(refusals, err)
		} else {
			agreed++
		}
	}
	if time.Now().After(deadline) { // as after this process was frozen
		return ErrUnavailable.Errorf("the voters' answers came too late")
	}
	return nil
}

// witness is a voter's part in a round. It waits for no disk: a term that is not
// stored yet has got no vote from this node.
func (s *Store) witness(_ context.Context, round ledger.Round) (reply witnessReply, err error) {
	reply = witnessReply{Term: s.raft.CurrentTerm(), Applied: s.fsm.applied.Load()}
	if reply.Term > round.Term {
		return reply, nil
	}
	reply.Testimony, err = s.fsm.ledger.Witness(time.Now(), round, len(voters(s.servers())) == 1)
	return reply, err
}
