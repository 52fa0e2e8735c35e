package raftstore

import (
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/internal/pace"
)

const pooledRaftConnections = 4

// transport is Raft's own, mended for nodes that are slow or down.
type transport struct {
	*raft.NetworkTransport
	store *Store
	// started is closed once store.raft is set.
	started chan struct{}
	// followers holds a *follower for each node that this one has replicated to.
	followers sync.Map
	// heard is the latest heartbeat from a term that this node had yet to store.
	heard atomic.Pointer[heartbeat]
}

type heartbeat struct {
	leader raft.ServerID
	term   uint64
	at     time.Time
}

func (s *Store) newTransport() *transport {
	timeout := max(s.config.Lease, 2*time.Second)
	network := raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: s.newStreamLayer(timeout), MaxPool: pooledRaftConnections, Timeout: timeout,
		Logger: s.raftLogger(), MsgpackUseNewTimeFormat: true,
		MaxRPCsInFlight: 1, // no pipeline, so that every append passes through AppendEntries
	})
	return &transport{NetworkTransport: network, store: s, started: make(chan struct{})}
}

func (t *transport) LocalAddr() raft.ServerAddress { return raftAddress(t.store.self) }

// SetHeartbeatHandler leaves a new term to the append that follows the heartbeat.
// Raft would store it here, beside its main loop: on a slow disk the leader would
// get no answer, and on a hung one the terms would pile up and land in any order.
func (t *transport) SetHeartbeatHandler(handle func(raft.RPC)) {
	t.NetworkTransport.SetHeartbeatHandler(func(rpc raft.RPC) {
		term := t.store.raft.CurrentTerm()
		request, isAppend := rpc.Command.(*raft.AppendEntriesRequest)
		if !isAppend || request.Term <= term {
			handle(rpc)
			return
		}
		t.heard.Store(&heartbeat{raft.ServerID(request.ID), request.Term, time.Now()})
		rpc.Respond(&raft.AppendEntriesResponse{Term: term}, nil)
	})
}

var errYielded = errors.New("this node is giving way to another leader")

func (t *transport) AppendEntries(id raft.ServerID, target raft.ServerAddress, args *raft.AppendEntriesRequest, reply *raft.AppendEntriesResponse) error {
	<-t.started
	if args.Term == t.store.yieldedTerm.Load() {
		return errYielded
	}
	isHeartbeat := args.PrevLogEntry == 0 && len(args.Entries) == 0
	if isHeartbeat {
		return t.NetworkTransport.AppendEntries(id, target, args, reply)
	}
	err := t.follower(id).append(target, args, reply)
	if err != nil {
		t.awaitReturn(id, args.Term, 0)
	}
	return err
}

func (t *transport) InstallSnapshot(id raft.ServerID, target raft.ServerAddress, args *raft.InstallSnapshotRequest, reply *raft.InstallSnapshotResponse, data io.Reader) error {
	err := t.NetworkTransport.InstallSnapshot(id, target, args, reply, data)
	if err != nil {
		t.awaitReturn(id, args.Term, args.Size)
	}
	return err
}

// awaitReturn ends once a node can take that many bytes, or is no longer ours to
// replicate to. Raft would back off for up to ten seconds from one that is down,
// and fill the memory of one whose disk hangs.
func (t *transport) awaitReturn(id raft.ServerID, term uint64, bytes int64) {
	s := t.store
	for s.IsLeader() && s.raft.CurrentTerm() == term && s.isMember(string(id)) {
		report, reached := s.reports(s.life, []raft.Server{{ID: id}}).reached[id]
		if reached && report.pendingWrite() < s.tick() && report.free() >= bytes {
			return
		}
		if !pace.Pause(s.life, s.tick()/4) {
			return
		}
	}
}
