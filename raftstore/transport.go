package raftstore

import (
	"context"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/raftstore/internal/mesh"
)

const pooledRaftConnections = 3

// raftAddress puts the id into the address. Raft wants addresses unique, which
// they are not while nodes swap them, and gives Dial nothing but the address.
func raftAddress(m Member) raft.ServerAddress { return raft.ServerAddress(m.ID + "@" + m.Address) }

func splitAddress(address raft.ServerAddress) (id, hostPort string) {
	id, hostPort, _ = strings.Cut(string(address), "@")
	return id, hostPort
}

type streamLayer struct {
	*mesh.Listener
	store *Store
}

func (l streamLayer) Dial(address raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(l.store.life, timeout)
	defer cancel()
	id, hostPort := splitAddress(address)
	return l.store.mesh.Dial(ctx, mesh.Raft, id, hostPort)
}

// transport keeps Raft from backing off, for up to ten seconds, from a node that
// is down: a failed call returns only once the node is back, or is no longer ours
// to replicate to.
type transport struct {
	*raft.NetworkTransport
	stream streamLayer
	raft   atomic.Pointer[raft.Raft]
}

func (s *Store) newTransport() *transport {
	stream := streamLayer{s.mesh.Listener(mesh.Raft), s}
	return &transport{stream: stream, NetworkTransport: raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: stream, MaxPool: pooledRaftConnections, Timeout: max(s.config.Lease, 2*time.Second),
		Logger: raftLogger(s.log), MsgpackUseNewTimeFormat: true,
	})}
}

func (t *transport) LocalAddr() raft.ServerAddress { return raftAddress(t.stream.store.self) }

func (t *transport) AppendEntries(id raft.ServerID, target raft.ServerAddress, args *raft.AppendEntriesRequest, reply *raft.AppendEntriesResponse) error {
	err := t.NetworkTransport.AppendEntries(id, target, args, reply)
	if isHeartbeat := args.PrevLogEntry == 0 && len(args.Entries) == 0; err != nil && !isHeartbeat {
		t.awaitReturn(id, args.Term)
	}
	return err
}

func (t *transport) InstallSnapshot(id raft.ServerID, target raft.ServerAddress, args *raft.InstallSnapshotRequest, reply *raft.InstallSnapshotResponse, data io.Reader) error {
	err := t.NetworkTransport.InstallSnapshot(id, target, args, reply, data)
	if err != nil {
		t.awaitReturn(id, args.Term)
	}
	return err
}

func (t *transport) awaitReturn(id raft.ServerID, term uint64) {
	s := t.stream.store
	for r := t.raft.Load(); r != nil && r.State() == raft.Leader && r.CurrentTerm() == term; {
		server, isMember := findServer(r.GetConfiguration().Configuration().Servers, string(id))
		if !isMember {
			return
		}
		if conn, err := t.stream.Dial(server.Address, 2*s.tick()); err == nil {
			_ = conn.Close() // it was only a probe
			return
		}
		if !pace.Pause(s.life, s.tick()/4) {
			return
		}
	}
}
