package agent

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/redirect/internal/subject"
)

// Defaults of Config.
const (
	DefaultCacheTime   = 300 * time.Second
	DefaultMaxSessions = 1_000_000
)

// Lease says whether the node's table may be read. A raftstore.Store is one.
type Lease interface {
	Freshness(received time.Time) raftstore.Freshness
}

// Config describes an agent.
type Config struct {
	Table *locator.Machine
	Lease Lease
	// Usage and CacheTime go into the redirects that come from the table.
	Usage     wire.Usage
	CacheTime time.Duration
	// BareHost are the peers that get Redirect-Host as a name, not a URI.
	BareHost peering.PeerSet

	// Proxy are the peers whose requests are forwarded instead of redirected.
	Proxy peering.PeerSet
	// OwnNonce are the peers that make their own nonces, as OpenSIPS does. If there are any, no
	// other's credentials of that form are forwarded.
	OwnNonce peering.PeerSet
	// HideTopology shows those peers this node in place of the servers.
	HideTopology bool
	// MaxSessions bounds the stateful sessions whose server is remembered.
	MaxSessions int

	// ProbeHosts probes the hosts of all pools, so that redirects list the healthy ones first. It needs Run.
	ProbeHosts bool
	// Cluster, if set, lets a server's request reach a client that is connected to another node, and
	// the nodes tell each other of unwell hosts. It needs Run.
	Cluster Cluster
}

// Agent is a peering.InlineHandler.
type Agent struct {
	config       Config
	cacheSeconds uint32
	peers        atomic.Pointer[Peers]
	sessions     *sessions
	clients      *clients
	// directory is made anew when the pools or routes have changed.
	directory atomic.Pointer[directory]
	// siblings are the names of the cluster's other nodes.
	siblings atomic.Pointer[[]string]
	// watched are the hosts that are kept connected, by URI.
	watched atomic.Pointer[map[string]*peering.Host]
	// node is set once Run has begun.
	node atomic.Pointer[peering.Node]
	// waiting counts the requests that wait for the DNS or for another node.
	waiting atomic.Int32
}

// New returns an agent.
func New(config Config) *Agent {
	a := &Agent{
		config: config, cacheSeconds: uint32(config.CacheTime / time.Second),
		sessions: newSessions(cmp.Or(max(0, config.MaxSessions), DefaultMaxSessions)), clients: newClients(),
	}
	a.SetPeers(Peers{config.Proxy, config.BareHost, config.OwnNonce})
	a.siblings.Store(new([]string))
	a.watched.Store(new(map[string]*peering.Host))
	if config.Cluster != nil {
		config.Cluster.HandleCalls(a.serveSibling)
	}
	return a
}

// Peers are the sets of those names in Config.
type Peers struct{ Proxy, BareHost, OwnNonce peering.PeerSet }

// SetPeers replaces those of the Config.
func (a *Agent) SetPeers(peers Peers) { a.peers.Store(&peers) }

// Applications are what an agent's node advertises. Some peers route by the
// relay id, and others only by concrete ones.
func Applications() []wire.Application {
	apps := []wire.Application{wire.AppRelay}
	for _, app := range subject.Applications {
		apps = append(apps, app.ID)
	}
	return apps
}

// RoutedApplications are those that have a route of their own. A node that has just started may
// not have its routes yet, and a peer asks only once, so it then agrees to all that the peer offers.
func (a *Agent) RoutedApplications(offered []wire.Application) (apps []wire.Application) {
	if a.config.Lease.Freshness(time.Now()) == raftstore.Unusable {
		apps = slices.Clone(offered)
	}
	for _, route := range a.config.Table.Topology().Routes() {
		if route.Application != 0 {
			apps = append(apps, wire.Application(route.Application))
		}
	}
	return apps
}

// AppendAnswers answers or forwards each request. A redirect allocates nothing, and neither does
// forwarding outside a stateful session.
func (a *Agent) AppendAnswers(dst []byte, requests []peering.Request) []byte {
	r := a.decide(requests, false)
	defer r.release()
	for i := range requests {
		if d := &r.decisions[i]; d.way.forwards() {
			r.newForwarding(&requests[i], d).start(requests[i].Received)
		} else {
			dst = r.appendAnswer(dst, &requests[i], d)
		}
	}
	return dst
}

// ServeDiameter is AppendAnswers for a handler that passes requests on one by one.
func (a *Agent) ServeDiameter(ctx context.Context, request *peering.Request) wire.Message {
	r := a.decide([]peering.Request{*request}, false)
	d := &r.decisions[0]
	if !d.way.forwards() {
		defer r.release()
		return r.appendAnswer(nil, request, d)
	}
	answers := make(chan wire.Message, 1)
	f := r.newForwarding(request, d)
	f.caller = answers
	r.release()
	f.start(request.Received)
	select {
	case answer := <-answers:
		return answer
	case <-ctx.Done():
		return nil
	}
}

func (r *round) appendAnswer(dst []byte, request *peering.Request, d *decision) []byte {
	switch {
	case d.way != refused:
		return r.appendRedirect(dst, request, d)
	case d.result == wire.UserUnknown && request.Message.Application().Vendor() == wire.Vendor3GPP:
		return request.AppendAnswer(dst, 0, userUnknown3GPP)
	case d.result == wire.MissingAVP:
		return request.AppendRefusal(dst, missingIdentity(d.App))
	default:
		return appendError(dst, request, d.result, d.reason)
	}
}

func appendError(dst []byte, request *peering.Request, result wire.Result, reason string) []byte {
	dst = request.BeginAnswer(dst, result)
	if reason != "" {
		dst = wire.AppendText(dst, wire.ErrorMessage, reason)
	}
	return request.EndAnswer(dst)
}

const allInMaintenance = "all servers for the request are out of service"

func (r *round) appendRedirect(dst []byte, request *peering.Request, d *decision) []byte {
	pool := d.pool
	if len(pool.Maintenance) == len(pool.Hosts) {
		return appendError(dst, request, wire.UnableToDeliver, allInMaintenance)
	}
	dst = request.BeginAnswer(dst, wire.RedirectIndication)
	if pool.Sharing == "" && len(pool.Maintenance) == 0 && !r.config.ProbeHosts {
		for _, uri := range pool.Hosts {
			dst = r.appendHost(dst, uri)
		}
	} else {
		dst = r.appendHostsInOrder(dst, request, d)
	}
	dst = wire.AppendUint32(dst, wire.RedirectHostUsage, d.usage)
	if d.usage != wire.DontCache {
		dst = wire.AppendUint32(dst, wire.RedirectMaxCacheTime, r.cacheSeconds)
	}
	if d.UserName != nil {
		dst = wire.AppendText(dst, wire.UserName, d.UserName.Data())
	}
	return request.EndAnswer(dst)
}

func (r *round) appendHostsInOrder(dst []byte, request *peering.Request, d *decision) []byte {
	pool, affinity := r.pools(r.node).of(d.pool), r.affinity(d, request)
	r.order = pool.appendInOrder(r.order[:0], affinity)
	if !r.config.ProbeHosts {
		for _, host := range r.order {
			dst = r.appendHost(dst, pool.uriOf(host))
		}
		return dst
	}
	tour := peering.Tour{Hosts: r.order, Affinity: uint32(affinity)}
	for range len(r.order) {
		dst = r.appendHost(dst, pool.uriOf(tour.Next(request.Received)))
	}
	return dst
}

func (r *round) appendHost(dst []byte, uri string) []byte {
	if r.bareHost { // a pool's URIs always spell out their port
		uri = uri[strings.Index(uri, "//")+2 : strings.LastIndexByte(uri, ':')]
	}
	return wire.AppendText(dst, wire.RedirectHost, uri)
}

var userUnknown3GPP = wire.Group(wire.ExperimentalResult,
	wire.Uint32(wire.VendorID, wire.Vendor3GPP), wire.Uint32(wire.ExperimentalResultCode, uint32(5001)))

func missingIdentity(app *subject.Application) *wire.Fault {
	fault := wire.Missing(app.Sources[0].Code)
	fault.Reason = "the request carries no identity to locate"
	return fault
}

func equalFold(a []byte, b string) bool {
	return string(a) == b || len(a) == len(b) && bytes.EqualFold(a, []byte(b))
}
