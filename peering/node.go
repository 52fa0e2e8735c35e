package peering

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/diameter-slf/slf/peering/internal/overload"
	"github.com/diameter-slf/slf/peering/wire"
)

// ErrStopped is returned by a node that has been shut down.
var ErrStopped = errors.New("the Diameter node has stopped")

// Peers can cause log lines, so all of them together get this many.
const (
	logLinesPerSecond = 5
	logBurst          = 100
)

// Node is one Diameter identity and its peers. It is safe for concurrent use.
type Node struct {
	config Config
	limits Limits
	inline InlineHandler // nil if the handler has no inline path
	relays bool
	key    string // Origin-Host in lower case
	origin []byte // Origin-Host and Origin-Realm, encoded

	started   time.Time
	reporting *overload.Reporting // nil unless the node reports its overload

	endToEnd atomic.Uint32
	sessions atomic.Uint64
	traffic  traffic
	tap      atomic.Pointer[Tap]
	allow    atomic.Pointer[PeerSet] // nil until SetAllow

	logLimit   *rate.Limiter
	suppressed atomic.Uint64

	stopping    context.Context
	stop        context.CancelFunc
	running     sync.WaitGroup
	idleWorkers chan *Request

	mu            sync.RWMutex
	listeners     []net.Listener
	conns         map[*Conn]struct{}
	accepted      int
	peers         map[string]*peer
	hosts         map[URI]*Host
	watched       []*Host
	probesWatched bool
	discovered    map[discoveryKey]*discoveredPeers
}

// NewNode returns a node with no listener and no peer yet.
func NewNode(config Config) (*Node, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	now := uint32(time.Now().Unix())
	config.OriginStateID = cmp.Or(config.OriginStateID, now)
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	n := &Node{
		config:      config,
		idleWorkers: make(chan *Request),
		limits:      config.Limits.withDefaults(),
		relays:      slices.Contains(config.Applications, wire.AppRelay),
		key:         strings.ToLower(config.OriginHost),
		origin:      wire.AppendText(wire.AppendText(nil, wire.OriginHost, config.OriginHost), wire.OriginRealm, config.OriginRealm),
		logLimit:    rate.NewLimiter(logLinesPerSecond, logBurst),
		conns:       map[*Conn]struct{}{},
		peers:       map[string]*peer{},
		hosts:       map[URI]*Host{},
		started:     time.Now(),
		discovered:  map[discoveryKey]*discoveredPeers{},
	}
	if config.ReportOverload {
		n.reporting = overload.NewReporting(n.started)
	}
	n.inline, _ = config.Handler.(InlineHandler)
	n.stopping, n.stop = context.WithCancel(context.Background())
	n.endToEnd.Store(now<<20 | rand.Uint32N(1<<20)) // RFC 6733 §3
	n.sessions.Store(uint64(now)<<32 | uint64(rand.Uint32()))
	return n, nil
}

// moment is a time on the node's own clock, which is cheap to store and compare.
type moment = time.Duration

func (n *Node) momentOf(t time.Time) moment { return max(1, t.Sub(n.started)) }

// OriginHost returns the node's identity.
func (n *Node) OriginHost() string { return n.config.OriginHost }

// OriginRealm returns the node's realm.
func (n *Node) OriginRealm() string { return n.config.OriginRealm }

// Limits returns those in force, with their defaults.
func (n *Node) Limits() Limits { return n.limits }

// NewSessionID returns a Session-Id that is unique for good (RFC 6733 §8.8).
func (n *Node) NewSessionID() string {
	id := n.sessions.Add(1)
	return fmt.Sprintf("%s;%d;%d", n.config.OriginHost, id>>32, uint32(id))
}

// NewEndToEnd returns an End-to-End Identifier for a request that this node originates.
func (n *Node) NewEndToEnd() uint32 { return n.endToEnd.Add(1) }

// NewRequest returns a proxiable request with a fresh End-to-End Identifier.
// It holds the Session-Id, this node's origin, and then the AVPs.
func (n *Node) NewRequest(app wire.Application, command wire.Command, sessionID string, avps ...wire.AVP) wire.Message {
	header := wire.Header{Flags: wire.FlagRequest, Command: command, Application: app, EndToEnd: n.NewEndToEnd()}
	if app != wire.AppBase {
		header.Flags |= wire.FlagProxiable
	}
	return wire.NewMessage(header, append([]wire.AVP{wire.OptionalText(wire.SessionID, sessionID), n.origin}, avps...)...)
}

// Shutdown stops listening and dialling, lets handlers finish, and takes leave
// of every peer with a DPR. Connections that remain when ctx ends are closed.
func (n *Node) Shutdown(ctx context.Context) {
	n.mu.Lock()
	n.stop()
	listeners := n.listeners
	n.listeners = nil
	var callers, hosts []*Conn
	for conn := range n.conns {
		if len(conn.hosts) > 0 {
			hosts = append(hosts, conn)
		} else {
			callers = append(callers, conn)
		}
	}
	n.mu.Unlock()

	for _, listener := range listeners {
		_ = listener.Close() // nothing is lost with a listener
	}
	// Hosts are left last, since the others' requests may be waiting for them.
	var leaving sync.WaitGroup
	for _, conn := range callers {
		leaving.Go(func() { conn.Disconnect(ctx, Rebooting) })
	}
	for _, conn := range hosts {
		leaving.Go(func() { conn.awaitHandlers(ctx) })
	}
	leaving.Wait()
	for _, conn := range hosts {
		leaving.Go(func() { conn.Disconnect(ctx, Rebooting) })
	}
	leaving.Wait()
	n.running.Wait()
}

func (n *Node) log(level slog.Level, message string, attrs ...slog.Attr) {
	ctx := context.Background()
	if !n.config.Logger.Enabled(ctx, level) {
		return
	}
	if !n.logLimit.Allow() {
		n.suppressed.Add(1)
		return
	}
	if count := n.suppressed.Swap(0); count > 0 {
		attrs = append(attrs, slog.Uint64("lines_suppressed", count))
	}
	n.config.Logger.LogAttrs(ctx, level, message, attrs...)
}
