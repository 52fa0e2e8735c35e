package peering

import (
	"strings"
	"sync/atomic"
	"time"

	"github.com/diameter-slf/slf/peering/internal/health"
	"github.com/diameter-slf/slf/peering/internal/overload"
	"github.com/diameter-slf/slf/peering/wire"
)

// Host is whoever answers at one DiameterURI: how to reach it, how well it answers, and
// what overload it has reported. It is safe for concurrent use.
type Host struct {
	node *Node
	uri  URI // zero for a peer that we never dial
	route

	// conn and identity are changed under Node.mu.
	conn     atomic.Pointer[Conn]
	identity atomic.Pointer[string]
	waiting  atomic.Int32

	health   health.Tracker
	overload overload.Reacting
	// application is that of the last request that was sent, which probes use too.
	application atomic.Uint32
	isProbed    atomic.Bool
	// Until suspectedUntil, a moment, it is probed even if it seems well.
	suspectedUntil atomic.Int64
}

func (n *Node) newHost(uri URI) *Host {
	h := &Host{node: n, uri: uri}
	h.health.Limits = health.LimitsFor(n.limits.Answer)
	h.identity.Store(new(string))
	return h
}

// Host returns the host at a URI. It dials nothing yet.
func (n *Node) Host(uri URI) *Host {
	n.mu.RLock()
	h := n.hosts[uri]
	n.mu.RUnlock()
	if h != nil {
		return h
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.hostAt(uri)
}

// AsHost returns a host that the connection leads to.
func (c *Conn) AsHost() *Host {
	n := c.node
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(c.hosts) > 0 {
		return c.hosts[0]
	}
	h := n.newHost(URI{})
	n.bind(h, c)
	return h
}

// URI returns where the host is dialled.
func (h *Host) URI() URI { return h.uri }

// Conn returns the host's connection if that is in service, or nil.
func (h *Host) Conn() *Conn {
	if c := h.conn.Load(); c != nil && c.InService() {
		return c
	}
	return nil
}

// Identity is the Origin-Host that the host last gave, or "".
func (h *Host) Identity() string { return *h.identity.Load() }

// IsNamed reports whether a Destination-Host means this host. Until that has said who it
// is, the name in its URI counts.
func (h *Host) IsNamed(name []byte) bool {
	own := h.Identity()
	if own == "" {
		own = h.uri.Host
	}
	return len(own) == len(name) && strings.EqualFold(own, string(name))
}

func (h *Host) answered(answer wire.Message, sent, now moment) {
	h.health.Answered(now, now-sent)
	for avp := range answer.AVPs().Each(wire.OCOLR) {
		report, ok := overload.Parse(avp)
		if !ok {
			continue
		}
		origin := wire.OriginHost
		if report.Kind == overload.RealmReport {
			origin = wire.OriginRealm
		}
		about := overload.Subject{Kind: report.Kind, Application: answer.Application(), Name: answer.Find(origin).Text()}
		h.overload.Receive(about, report, now)
	}
}

// Condition is how a host is doing.
type Condition string

// The conditions.
const (
	// Unknown is a host that has not been reached or missed yet.
	Unknown Condition = "unknown"
	Healthy Condition = "healthy"
	// Recovering gets a growing share of its requests.
	Recovering Condition = "recovering"
	// Slow and Silent are passed over while another host is better, and are probed.
	Slow   Condition = "slow"
	Silent Condition = "silent"
	// Down has no connection that is in service.
	Down Condition = "down"
)

var conditions = [...]Condition{health.Healthy: Healthy, health.Recovering: Recovering, health.Slow: Slow, health.Silent: Silent}

// HostStatus is a host at one moment.
type HostStatus struct {
	Condition Condition
	// Latency is a moving average, or zero before the first answer.
	Latency time.Duration
	// Reduction is the share of its requests that its worst overload report holds back, up to 1.
	Reduction float64
	// LastError says why it is down.
	LastError string
}

// Status describes the host.
func (h *Host) Status() HostStatus {
	now := h.node.momentOf(time.Now())
	verdict := h.health.Judge(now)
	status := HostStatus{Condition: conditions[verdict.State], Latency: verdict.Latency, Reduction: h.overload.Highest(now)}
	if h.Conn() != nil {
		return status
	}
	h.node.mu.RLock()
	defer h.node.mu.RUnlock()
	status.Condition = Unknown
	if h.isDown() {
		status.Condition = Down
	}
	if h.failure != nil {
		status.LastError = h.failure.Error()
	}
	return status
}
