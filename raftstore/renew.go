package raftstore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/raftstore/internal/ledger"
)

// A lease is renewed this many times in its length.
const renewalsPerLease = 10

type leaseRequest struct {
	Member      Member `json:"member"`
	Incarnation string `json:"incarnation"`
	Applied     uint64 `json:"applied"`
	// GrantTerm is the term of the last grant that the node took.
	GrantTerm uint64 `json:"grant_term,omitempty"`
}

type leaseGrant struct {
	// Index must be applied before the lease is used.
	Index uint64 `json:"index"`
	// Duration is zero for a node that must catch up first.
	Duration time.Duration `json:"duration"`

	// The first release sends none of these.
	Term          uint64 `json:"term,omitempty"`
	LeaderApplied uint64 `json:"leader_applied,omitempty"`
	Settled       uint64 `json:"settled,omitempty"`
}

type leaseRelease struct {
	ledger.Holder
	Term uint64 `json:"term"`
}

type extensionRequest struct {
	ledger.Holder
	Length time.Duration `json:"length"`
	// Voters are those among which the node seeks a majority.
	Voters []string `json:"voters"`
}

func (s *Store) renewLeases() {
	for held := false; s.life.Err() == nil; {
		wait, err := s.renewLease()
		s.lease.setTrouble(err)
		if err != nil {
			wait = s.tick() / 10
		}
		if errors.Is(err, ErrRefused) {
			s.noteRemoved()
			wait = s.tick()
		}
		holds := s.leaseLeft() > 0
		if holds != held && s.life.Err() == nil {
			s.noteReadiness(holds, err)
		}
		held = holds
		pace.Pause(s.life, wait)
	}
}

func (s *Store) noteReadiness(holds bool, cause error) {
	if holds {
		s.standing.served.Store(true)
		s.log.Info("ready: holding a read lease", "applied", s.fsm.applied.Load())
	} else if !s.draining.Load() {
		s.log.Warn("not ready: the read lease has run out", "error", cause)
	}
}

// renewLease returns how long to wait before the next request.
func (s *Store) renewLease() (time.Duration, error) {
	ctx, cancel := context.WithTimeout(s.life, s.config.Lease/2)
	defer cancel()
	held, asked := s.lease.held(), s.clock()
	thoughtRemoved := s.standing.removed.Load()
	grant, err := leaseCall.onLeader(ctx, s, leaseRequest{
		Member: s.self, Incarnation: held.incarnation, Applied: s.fsm.applied.Load(), GrantTerm: held.term,
	})
	if err != nil {
		return 0, err
	}
	if thoughtRemoved { // by a node that lagged; a grant that was asked for earlier shows nothing
		s.standing.removed.Store(false)
	}
	s.lease.leaderApplied.Store(max(grant.Index, grant.LeaderApplied))
	raise(&s.lease.settled, grant.Settled)
	if err := s.fsm.await(ctx, grant.Index); err != nil {
		return 0, fmt.Errorf("catching up: at entry %d of %d", s.fsm.applied.Load(), grant.Index)
	}
	if grant.Duration > 0 {
		s.lease.take(held.incarnation, grant, asked, s.clock())
	}
	return grant.Duration / renewalsPerLease, nil
}

// extendLeases keeps the lease while no leader renews it, for as long as a majority
// of the voters hears from none. An election needs their disks, and this does not.
func (s *Store) extendLeases() {
	const missedRenewals = 3
	for pace.Pause(s.life, s.tick()/2) {
		held, left := s.lease.held(), s.leaseLeft()
		overdue := left < held.length-missedRenewals*held.length/renewalsPerLease
		if s.Level() == Level1 || left == 0 || !overdue {
			continue
		}
		if err := s.extendLease(held); err != nil {
			s.log.Debug("the voters do not extend the read lease", "error", err)
		}
	}
}

func (s *Store) extendLease(held heldLease) error {
	electorate, asked := voters(s.servers()), s.clock()
	self := ledger.Holder{Node: s.self.ID, Incarnation: held.incarnation}
	request := extensionRequest{self, held.length, idsOf(electorate)}
	err := askMajority(s.life, electorate, func(ctx context.Context, voter string) error {
		_, err := extendCall.on(ctx, s, voter, request)
		return err
	})
	if err == nil {
		s.lease.extend(held, asked, s.clock())
	}
	return err
}

// agreeToExtend is a voter's part. Once other voters are committed, every majority
// of the old ones has a member that knows it, and refuses.
func (s *Store) agreeToExtend(_ context.Context, request extensionRequest) (nothing, error) {
	if !s.isMember(request.Node) || !slices.Equal(request.Voters, idsOf(voters(s.servers()))) {
		return nothing{}, errors.New("the cluster's members have changed")
	}
	return nothing{}, s.fsm.ledger.Extend(time.Now(), request.Holder, request.Length)
}

// announceRelease tells the leader, and those who may lead next, of a lease that was
// surrendered. If that fails, writes wait for it to run out, as after a crash.
func (s *Store) announceRelease(incarnation string) {
	release := leaseRelease{ledger.Holder{Node: s.self.ID, Incarnation: incarnation}, s.raft.CurrentTerm()}
	others := without(voters(s.servers()), s.self.ID)
	if len(others) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(s.life, 2*s.tick())
	defer cancel()
	var telling sync.WaitGroup
	defer telling.Wait()
	telling.Go(func() { _, _ = releaseCall.persistently(ctx, s, release) })
	for _, voter := range others {
		telling.Go(func() { _, _ = strikeCall.on(ctx, s, string(voter.ID), release.Holder) })
	}
}

// strikeFromLedger is a voter's part in a release.
func (s *Store) strikeFromLedger(_ context.Context, holder ledger.Holder) (nothing, error) {
	s.fsm.ledger.Release(holder)
	return nothing{}, nil
}

func idsOf(servers []raft.Server) (ids []string) {
	for _, server := range servers {
		ids = append(ids, string(server.ID))
	}
	slices.Sort(ids)
	return ids
}
