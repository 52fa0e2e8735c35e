package peering

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
)

// Config describes a node. Only its identity and applications are required.
type Config struct {
	OriginHost  string
	OriginRealm string
	// Applications are advertised to peers. With wire.AppRelay among them, the
	// handler sees the requests of every application.
	Applications []wire.Application
	// MoreApplications, if set, returns further ones for each capabilities exchange of a relay.
	// It is given the peer's own, if the peer has spoken first.
	MoreApplications func(offered []wire.Application) []wire.Application
	// OriginStateID defaults to the time of start, which tells peers that the
	// sessions of an earlier run are gone (RFC 6733 §8.16).
	OriginStateID uint32

	// Handler answers requests. Without one they get 3001.
	Handler Handler
	// IsLookup, if set, tells the requests that the handler answers without waiting.
	// They have as much room again beyond Limits.InFlight, so that requests
	// which do wait cannot shut them out.
	IsLookup func(request wire.Message) bool
	// ReportOverload tells peers that take such reports (RFC 7683) to hold requests back, while
	// they keep the handler near Limits.InFlight.
	ReportOverload bool
	// OnOpen is called, on a goroutine of its own, for each connection that opens.
	OnOpen func(*Conn)

	// Allow names the peers that may connect; others get 3010. If it is empty,
	// anyone may, but a listener off loopback then needs AllowAny or TLS with
	// client certificates.
	Allow    PeerSet
	AllowAny bool
	// TLS is called for each TLS connection, so certificates may change. Where
	// it is nil, dialling trusts the system's roots.
	TLS func() *tls.Config

	// Hosts maps a host name to the addresses that stand for it, each "ip" or
	// "ip:port". It comes before Resolve.
	Hosts map[string][]string
	// Resolve replaces the system's resolver. It may return nothing to defer to it.
	Resolve func(ctx context.Context, uri URI) ([]netip.AddrPort, error)
	// DNSServers, as host:port, replace those of the system for [Node.Discover], and come
	// before them for hosts' names.
	DNSServers []string
	// SourceAddresses are what the node dials from: over TCP the first of the peer's family,
	// and over SCTP all. With none, the system chooses.
	SourceAddresses []netip.Addr

	Limits Limits
	// Logger gets peers' comings, goings and faults, at a bounded rate.
	Logger *slog.Logger
}

// Limits bound what a peer can cost. A zero field takes its default.
type Limits struct {
	// MessageSize is the longest message accepted, in bytes.
	MessageSize int
	// Nesting is the deepest that groups may nest.
	Nesting int
	// Connections bounds accepted connections, those in their handshake included.
	Connections int
	// InFlight bounds, for each connection and direction, unanswered requests.
	// Those of a higher priority than the default may go up to twice as far.
	InFlight int
	// Rate bounds each peer's requests per second, and its burst.
	Rate int
	// SendQueue is the number of bytes that may wait for one peer.
	SendQueue int

	// Handshake bounds connecting, TLS and the capabilities exchange.
	Handshake time.Duration
	// Write is how long a peer may leave our messages unread.
	Write time.Duration
	// Answer is how long [Node.Deliver] gives one target. A host is slow at a twentieth of
	// it, and silent after a fifth.
	Answer time.Duration
	// Watchdog is Twinit of RFC 3539.
	Watchdog time.Duration
	// Reconnect is the longest pause between attempts to reach a peer (Tc).
	Reconnect time.Duration
}

// DefaultLimits returns the limits that apply where none is set.
func DefaultLimits() Limits {
	return Limits{
		MessageSize: 256 << 10,
		Nesting:     16,
		Connections: 10_000,
		InFlight:    1024,
		Rate:        5_000_000,
		SendQueue:   1 << 20,
		Handshake:   5 * time.Second,
		Write:       10 * time.Second,
		Answer:      5 * time.Second,
		Watchdog:    10 * time.Second,
		Reconnect:   30 * time.Second,
	}
}

const minMessageSize = 1 << 10

// minWatchdog is the floor of RFC 3539 §3.4.1. Only tests lower it.
var minWatchdog = 6 * time.Second

func (l Limits) withDefaults() Limits {
	d := DefaultLimits()
	return Limits{
		MessageSize: cmp.Or(l.MessageSize, d.MessageSize),
		Nesting:     cmp.Or(l.Nesting, d.Nesting),
		Connections: cmp.Or(l.Connections, d.Connections),
		InFlight:    cmp.Or(l.InFlight, d.InFlight),
		Rate:        cmp.Or(l.Rate, d.Rate),
		SendQueue:   cmp.Or(l.SendQueue, d.SendQueue),
		Handshake:   cmp.Or(l.Handshake, d.Handshake),
		Write:       cmp.Or(l.Write, d.Write),
		Answer:      cmp.Or(l.Answer, d.Answer),
		Watchdog:    cmp.Or(l.Watchdog, d.Watchdog),
		Reconnect:   cmp.Or(l.Reconnect, d.Reconnect),
	}
}

// Check reports what is wrong with the configuration, as NewNode would.
func (c Config) Check() error {
	if err := CheckIdentity(c.OriginHost); err != nil {
		return fmt.Errorf("origin host %q: %w", c.OriginHost, err)
	}
	if err := CheckIdentity(c.OriginRealm); err != nil {
		return fmt.Errorf("realm %q: %w", c.OriginRealm, err)
	}
	for host, addresses := range c.Hosts {
		if _, err := parseAddresses(addresses, 0); err != nil {
			return fmt.Errorf("address of host %s: %w", host, err)
		}
	}
	switch l := c.Limits.withDefaults(); {
	case len(c.Applications) == 0:
		return errors.New("a Diameter node needs at least one application")
	case min(l.Nesting, l.Connections, l.InFlight, l.Rate, l.SendQueue) < 0, min(l.Handshake, l.Write, l.Answer, l.Reconnect) < 0:
		return errors.New("a peering limit is negative")
	case l.MessageSize < minMessageSize || l.MessageSize > wire.MaxLen:
		return fmt.Errorf("the message size limit must be from %d to %d bytes", minMessageSize, wire.MaxLen)
	case l.Watchdog < minWatchdog:
		return fmt.Errorf("the watchdog interval must be at least %s (RFC 3539 §3.4.1)", minWatchdog)
	default:
		return nil
	}
}
