package peering

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diameter-slf/slf/peering/internal/framer"
	"github.com/diameter-slf/slf/peering/internal/outbox"
	"github.com/diameter-slf/slf/peering/internal/transport"
	"github.com/diameter-slf/slf/peering/wire"
)

// Conn is the connection to one peer. It is safe for concurrent use.
type Conn struct {
	node      *Node
	socket    net.Conn
	transport Transport
	remote    netip.AddrPort
	dialled   *Host // nil if the peer dialled
	in        *framer.Framer
	out       *outbox.Outbox

	// Set by the handshake, and constant once the connection is open.
	peer          Capabilities
	key           string
	since         time.Time
	authenticated bool

	life    context.Context
	end     context.CancelCauseFunc
	closing sync.Once

	hopByHop  atomic.Uint32
	counts    connCounts
	watchdog  watchdogTimer
	isLeaving atomic.Bool // leaving != nil, for readers without the lock

	// hosts are those that the connection leads to. It is guarded by Node.mu.
	hosts []*Host

	mu       sync.Mutex
	open     bool
	leaving  *DisconnectError
	pending  map[uint32]pendingRequest
	sweeper  *time.Timer // runs while isSwept
	isSwept  bool
	handlers int
	idle     chan struct{} // closed when handlers falls to zero; nil if nobody waits
}

// newConn registers a socket with the node, or closes it.
func (n *Node) newConn(socket net.Conn, kind Transport, dialled *Host) (*Conn, error) {
	c := &Conn{node: n, socket: socket, transport: kind, remote: transport.AddrPort(socket.RemoteAddr()), dialled: dialled}
	c.in = framer.New(socket, n.limits.MessageSize)
	c.out = outbox.New(socket, n.limits.SendQueue, n.limits.Write, c.close)
	c.life, c.end = context.WithCancelCause(context.Background())
	c.hopByHop.Store(rand.Uint32())

	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case n.stopping.Err() != nil:
		transport.Abort(socket)
		return nil, ErrStopped
	case dialled == nil && n.accepted >= n.limits.Connections:
		transport.Abort(socket)
		return nil, fmt.Errorf("%s is over the limit of %d connections", c.remote, n.limits.Connections)
	case dialled == nil:
		n.accepted++
	}
	n.conns[c] = struct{}{}
	return c, nil
}

// begin puts the connection into service, after cea if we are the responder.
// The caller holds Node.mu, so nobody else can send first.
func (c *Conn) begin(cea wire.Message) {
	if cea != nil {
		c.offer(cea)
	}
	if secured, ok := c.socket.(*tls.Conn); ok {
		c.authenticated = len(secured.ConnectionState().VerifiedChains) > 0
	}
	c.mu.Lock()
	c.open, c.since = true, time.Now()
	c.mu.Unlock()
	c.startWatchdog(c.dialled != nil && c.dialled.wasDown)
}

// Node returns the node that the connection belongs to.
func (c *Conn) Node() *Node { return c.node }

// Peer returns what the peer said of itself. The caller must not change it.
func (c *Conn) Peer() Capabilities { return c.peer }

// Transport returns the connection's transport.
func (c *Conn) Transport() Transport { return c.transport }

// IsRelayFor reports whether the peer only passes an application's requests on (RFC 6733 §2.4).
func (c *Conn) IsRelayFor(app wire.Application) bool {
	return !slices.Contains(c.peer.Applications, app)
}

// Authenticated reports whether a verified certificate names the peer's Origin-Host.
func (c *Conn) Authenticated() bool { return c.authenticated }

// Done is closed when the connection is.
func (c *Conn) Done() <-chan struct{} { return c.life.Done() }

// Err says why the connection closed, and is nil until it has.
func (c *Conn) Err() error { return context.Cause(c.life) }

// offer queues a message unless that means waiting. A peer that does not read
// is the watchdog's business.
func (c *Conn) offer(m wire.Message) {
	_ = c.out.Queue(expired, m)
}

var expired = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

// errCompromised marks a stream in which messages can no longer be found.
var errCompromised = errors.New("the stream is not Diameter")

func (c *Conn) close(cause error) {
	c.closing.Do(func() {
		c.mu.Lock()
		if c.leaving != nil {
			cause = c.leaving
		}
		key := c.key
		c.mu.Unlock()

		c.node.forget(c, key, cause)
		c.end(cause)
		c.stopWatchdog()
		c.failPending(cause)
		c.logEnd(cause)
		if errors.Is(cause, errCompromised) {
			transport.Abort(c.socket)
			return
		}
		if secured, ok := c.socket.(*tls.Conn); ok {
			// The closing alert would wait for a peer that does not read.
			defer time.AfterFunc(closeAlertTime, func() { _ = secured.NetConn().Close() }).Stop()
		}
		_ = c.socket.Close() // the cause is already known
	})
}

const closeAlertTime = 100 * time.Millisecond

func (c *Conn) logEnd(cause error) {
	c.mu.Lock()
	open, host := c.open, c.peer.OriginHost
	c.mu.Unlock()
	level, message := slog.LevelWarn, "peer lost"
	var leave *DisconnectError
	if errors.As(cause, &leave) || errors.Is(cause, errLostElection) || errors.Is(cause, ErrStopped) {
		level, message = slog.LevelInfo, "peer disconnected"
	} else if !open {
		message = "handshake failed"
	}
	c.node.log(level, message, slog.String("peer", host), slog.String("address", c.remote.String()), slog.String("cause", cause.Error()))
}
