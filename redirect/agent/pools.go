package agent

import (
	"context"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering"
)

// pool is a pool of the table with the node's hosts for it.
type pool struct {
	*locator.Pool
	members []member
}

type member struct {
	host *peering.Host
	uri  string
	// salt is a hash of the URI.
	salt      uint64
	weight    float64
	inService bool
}

func newPool(node *peering.Node, from *locator.Pool) *pool {
	p := &pool{Pool: from}
	for _, text := range from.Hosts {
		uri, _ := peering.ParseURI(text) // the table holds no others
		weight, isGiven := from.HostWeights[text]
		if !isGiven {
			weight = 1
		}
		p.members = append(p.members, member{
			host: node.Host(uri), uri: text, salt: xxhash.Sum64String(text), weight: float64(weight),
			inService: !slices.Contains(from.Maintenance, text),
		})
	}
	return p
}

// appendInOrder appends the hosts that are in service and not yet there, as one user prefers them.
func (p *pool) appendInOrder(hosts []*peering.Host, affinity uint64) []*peering.Host {
	var buffer [locator.MaxPoolHosts]float64
	draws, start := buffer[:0], len(hosts)
	for i := range p.members {
		m := &p.members[i]
		if !m.inService || slices.Contains(hosts[:start], m.host) {
			continue
		}
		at := len(draws)
		if p.Sharing == locator.Weighted {
			draw := m.draw(affinity)
			for at > 0 && draws[at-1] > draw {
				at--
			}
			draws = slices.Insert(draws, at, draw)
		} else {
			draws = append(draws, 0)
		}
		hosts = slices.Insert(hosts, start+at, m.host)
	}
	return hosts
}

// draw is rendezvous hashing: the least of such exponential draws falls to each host in proportion to
// its weight, and a user's draw for one host does not depend on the others.
func (m *member) draw(affinity uint64) float64 {
	const first, second, mantissa = 0x9e3779b97f4a7c15, 0xd6e8feb86659fd93, 53
	mixed := (affinity ^ m.salt) * first
	mixed = (mixed ^ mixed>>32) * second
	uniform := (float64(mixed>>(64-mantissa)) + 0.5) / (1 << mantissa)
	if m.weight == 0 {
		return math.Inf(1)
	}
	return -math.Log(uniform) / m.weight
}

func (p *pool) memberAt(host *peering.Host) *member {
	for i := range p.members {
		if p.members[i].host.URI() == host.URI() {
			return &p.members[i]
		}
	}
	return nil
}

func (p *pool) uriOf(host *peering.Host) string { return p.memberAt(host).uri }

func (p *pool) hasHostAt(conn *peering.Conn) bool {
	return slices.ContainsFunc(p.members, func(m member) bool { return m.host.Conn() == conn })
}

// binding is the host that a request must go to first.
type binding struct {
	host *peering.Host
	// pool names the pool that it was found in, if any.
	pool string
	// server is the Origin-Host behind the host, where that is a relay.
	server string
}

func (p *pool) named(name []byte) binding {
	for i := range p.members {
		if host := p.members[i].host; host.IsNamed(name) {
			return binding{host: host, pool: p.Name}
		}
	}
	return binding{}
}

// directory is all pools at one moment.
type directory struct {
	node     *peering.Node
	topology locator.Topology
	all      []*pool
	byName   map[string]*pool
}

func (a *Agent) pools(node *peering.Node) *directory {
	topology := a.config.Table.Topology()
	if d := a.directory.Load(); d != nil && d.topology == topology && d.node == node {
		return d
	}
	d := &directory{node: node, topology: topology, byName: map[string]*pool{}}
	for _, from := range topology.Pools() {
		p := newPool(node, from)
		d.all, d.byName[p.Name] = append(d.all, p), p
	}
	a.directory.Store(d)
	return d
}

func (d *directory) of(from *locator.Pool) *pool {
	if p := d.byName[from.Name]; p != nil && p.Pool == from {
		return p
	}
	return newPool(d.node, from) // it has changed this very moment
}

func (d *directory) named(name []byte) binding {
	for _, p := range d.all {
		if b := p.named(name); b.host != nil {
			return b
		}
	}
	return binding{}
}

// hasUsersAt reports whether a connection leads to a host that the table puts users on.
func (d *directory) hasUsersAt(conn *peering.Conn) bool {
	return slices.ContainsFunc(d.all, func(p *pool) bool { return p.hasHostAt(conn) && d.topology.HasEntries(p.Name) })
}

// Run keeps the node connected to the hosts that it may forward to or probes, until ctx ends.
// Without it, a host is dialled for its first request.
func (a *Agent) Run(ctx context.Context, node *peering.Node) {
	const lookEvery = 100 * time.Millisecond
	a.node.Store(node)
	peers := a.peers.Load()
	watched := a.watchHosts(node)
	var inTouch sync.WaitGroup
	defer inTouch.Wait()
	if a.config.Cluster != nil {
		inTouch.Go(func() { a.keepInTouch(ctx) })
	}
	for pace.Pause(ctx, lookEvery) {
		if a.config.Table.Topology() != watched || a.peers.Load() != peers {
			peers = a.peers.Load()
			watched = a.watchHosts(node)
		}
	}
}

func (a *Agent) watchHosts(node *peering.Node) locator.Topology {
	d, proxied := a.pools(node), map[string]bool{}
	for _, route := range d.topology.Routes() {
		if route.Action == locator.Proxy {
			proxied[route.Server] = true
		}
	}
	hosts := map[string]*peering.Host{}
	for _, p := range d.all {
		if len(a.peers.Load().Proxy) > 0 || a.config.ProbeHosts || proxied[p.Name] {
			for _, m := range p.members {
				hosts[m.uri] = m.host
			}
		}
	}
	node.Watch(slices.Collect(maps.Values(hosts)), a.config.ProbeHosts)
	a.watched.Store(&hosts)
	return d.topology
}

// Health says how the node finds a pool's hosts.
func Health(node *peering.Node, of locator.Pool) (health []locator.HostHealth) {
	for _, m := range newPool(node, &of).members {
		status := m.host.Status()
		h := locator.HostHealth{
			Host: m.uri, OriginHost: m.host.Identity(), State: string(status.Condition), LastError: status.LastError,
			LatencyMillis: float64(status.Latency.Microseconds()) / 1000, OverloadPercent: int(math.Round(100 * status.Reduction)),
		}
		if !m.inService {
			h.State = "maintenance"
		}
		health = append(health, h)
	}
	return health
}
