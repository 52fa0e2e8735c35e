package raftstore

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/raftstore/internal/datadir"
)

const (
	// A member that delays each write by this much is slow.
	slowDelay = 100 * time.Millisecond
	// A shorter stall of the leader's disk costs less than an election.
	minOverdue = time.Second
)

// The first release reports no disk, and is taken to have a sound one.

func (r report) pendingWrite() time.Duration {
	if r.Disk == nil {
		return 0
	}
	return r.Disk.Writes.Pending
}

func (r report) diskDelay() time.Duration {
	if r.Disk == nil {
		return 0
	}
	return r.Disk.Writes.Delay()
}

func (r report) free() int64 {
	if r.Disk == nil {
		return math.MaxInt64
	}
	return r.Disk.Free
}

func (r report) hasRoom(bytes int64) bool { return r.free() >= datadir.MinFree+bytes }

// overdue is how long a leader's write may take before another node should lead.
func (s *Store) overdue() time.Duration { return max(2*s.tick(), minOverdue) }

// watchSpace keeps the figure for reports fresh, and the reserve in place.
func (s *Store) watchSpace() {
	log := quieted(s.log)
	for pace.Pause(s.life, s.tick()/2) {
		if err := s.dir.KeepReserve(); err != nil {
			log.Warn("the disk is nearly full", "error", err)
		}
	}
}

// othersCanLead reports whether the other voters have a quorum of sound disks.
// The longer this node's write has waited, the slower a disk will do.
func (s *Store) othersCanLead(all reports) bool {
	electorate := voters(s.servers())
	tolerated := max(s.overdue()/2, s.dir.Disk().Writes.Pending/4)
	sound := 0
	for _, server := range without(electorate, s.self.ID) {
		report, reached := all.reached[server.ID]
		if reached && report.hasRoom(0) && report.diskDelay() < tolerated {
			sound++
		}
	}
	return sound >= quorumOf(electorate)
}

// watchOwnDisk gives way when the leader's write is overdue. Raft would not, since
// its heartbeats need no disk.
func (l *leadership) watchOwnDisk() {
	s := l.store
	for pace.Pause(l.ctx, s.tick()/4) {
		pending := s.dir.Disk().Writes.Pending
		if pending < s.overdue() {
			continue
		}
		if s.othersCanLead(s.probe(l.ctx, without(voters(s.servers()), s.self.ID))) {
			s.log.Warn("giving way to another leader: a write to this node's disk is overdue", "waited", pending)
			l.yield()
		}
	}
}

// yield falls silent for the rest of the term, so that the others elect a leader.
// A transfer would need Raft's main loop, which may be what waits for the disk.
func (l *leadership) yield() {
	l.store.yieldedTerm.Store(l.term)
	l.end(errNotLeader)
}

// handOverIfFull lets writes go on where only the leader lacks room.
func (l *leadership) handOverIfFull() error {
	s := l.store
	if s.dir.Disk().Free >= datadir.MinFree || !s.othersCanLead(l.survey.latest()) {
		return nil
	}
	s.log.Warn("handing over leadership: this node's disk is full")
	_, err := s.transferAsLeader(l.ctx, "")
	return err
}

// checkSpace refuses a write that the leader, or a quorum, has no room for.
func (l *leadership) checkSpace() error {
	s := l.store
	surveyed := l.survey.latest()
	if err := s.dir.CheckSpace(0); err != nil {
		if s.othersCanLead(surveyed) {
			return errNotLeader
		}
		return ErrDiskFull.Errorf("the disk of node %s is full: %v", s.self.Name, err)
	}
	electorate := voters(s.servers())
	full := s.lackingRoom(without(electorate, s.self.ID), surveyed, 0)
	if len(electorate)-len(full) < quorumOf(electorate) {
		return ErrDiskFull.Errorf("no quorum has room for writes: %s", strings.Join(full, "; "))
	}
	return nil
}

// checkSpaceEverywhere fails unless all nodes that answer have room for that many bytes.
func (s *Store) checkSpaceEverywhere(ctx context.Context, bytes int64) error {
	servers := s.servers()
	if full := s.lackingRoom(servers, s.reports(ctx, servers), bytes); len(full) > 0 {
		return ErrDiskFull.Errorf("%s", strings.Join(full, "; "))
	}
	return nil
}

func (s *Store) lackingRoom(servers []raft.Server, all reports, bytes int64) (descriptions []string) {
	for _, server := range servers {
		report := all.reached[server.ID]
		if !report.hasRoom(bytes) {
			descriptions = append(descriptions, describeFull(s.member(server).Name, report.free(), bytes))
		}
	}
	slices.Sort(descriptions)
	return descriptions
}

func describeFull(node string, free, bytes int64) string {
	return fmt.Sprintf("the disk of node %s is full: it has %d MiB free and needs %d",
		node, free>>20, (datadir.MinFree+bytes)>>20)
}
