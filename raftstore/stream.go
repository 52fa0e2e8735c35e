package raftstore

import (
	"context"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/raftstore/internal/mesh"
)

// A link that carries this many bytes within the timeout is slow, not dead.
const progressStep = 32 << 10

// raftAddress puts the id into the address. Raft wants addresses unique, which
// they are not while nodes swap them, and gives Dial nothing but the address.
func raftAddress(m Member) raft.ServerAddress { return raft.ServerAddress(m.ID + "@" + m.Address) }

func splitAddress(address raft.ServerAddress) (id, hostPort string) {
	id, hostPort, _ = strings.Cut(string(address), "@")
	return id, hostPort
}

// streamLayer gives Raft its connections.
type streamLayer struct {
	*mesh.Listener
	store   *Store
	timeout time.Duration
}

func (s *Store) newStreamLayer(timeout time.Duration) streamLayer {
	return streamLayer{s.mesh.Listener(mesh.Raft), s, timeout}
}

func (l streamLayer) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return newStream(l.store.life, conn, l.timeout), nil
}

func (l streamLayer) Dial(address raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(l.store.life, timeout)
	defer cancel()
	id, hostPort := splitAddress(address)
	conn, err := l.store.mesh.Dial(ctx, mesh.Raft, id, hostPort)
	if err != nil {
		return nil, err
	}
	return newStream(l.store.life, conn, l.timeout), nil
}

// stream is a connection that ends with the node, and whose deadline moves on
// while it makes progress. Raft allows a call the same time whatever its size.
type stream struct {
	net.Conn
	timeout  time.Duration
	deadline time.Time
	untie    func() bool
}

func newStream(life context.Context, conn net.Conn, timeout time.Duration) *stream {
	untie := context.AfterFunc(life, func() { _ = conn.Close() }) // its user sees the error
	return &stream{Conn: conn, timeout: timeout, untie: untie}
}

func (s *stream) Close() error {
	s.untie()
	return s.Conn.Close()
}

func (s *stream) SetDeadline(deadline time.Time) error {
	s.deadline = deadline
	return s.Conn.SetDeadline(deadline)
}

func (s *stream) Write(b []byte) (written int, err error) {
	for piece := range slices.Chunk(b, progressStep) {
		n, err := s.Conn.Write(piece)
		written += n
		if err == nil && len(piece) == progressStep && !s.deadline.IsZero() {
			err = s.SetDeadline(latest(s.deadline, time.Now().Add(s.timeout)))
		}
		if err != nil {
			return written, err
		}
	}
	return written, nil
}
