package agent

import (
	"hash/crc32"
	"sync"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/redirect/internal/subject"
)

// destination is where a request is forwarded.
type destination uint8

const (
	nowhere destination = iota
	// toPool is the user's pool, whose host becomes the Destination-Host.
	toPool
	// toRealm is a route's pool or the realm's peers in the DNS, which may be agents.
	toRealm
	// toSession is the server that has the request's session.
	toSession
	// toServer and toClient are the peer that leads to the Destination-Host.
	toServer
	toClient
)

// decision is a redirect to pool, a destination, or else an error.
type decision struct {
	subject.Request

	pool  *locator.Pool
	usage wire.Usage

	forward destination
	peer    *peering.Conn
	session []peering.URI

	result wire.Result
	reason string

	// While the table has yet to say: the number of the subject's look-up, and
	// whether one for the User-Name follows it.
	locating, withUser bool
	lookup             int
}

func (d *decision) refuse(result wire.Result, reason string) { d.result, d.reason = result, reason }

// round decides the requests that one read brought.
type round struct {
	*Agent
	node      *peering.Node
	proxied   bool
	bareHost  bool
	freshness raftstore.Freshness
	lookups   locator.Lookups
	decisions []decision
	realm     []byte

	// A peer's requests nearly all have the same route.
	routed struct {
		known  bool
		realm  []byte
		app    wire.Application
		action locator.Action
		pool   *locator.Pool
	}
}

var rounds = sync.Pool{New: func() any { return new(round) }}

// decide returns a round whose decisions are those for the requests.
func (a *Agent) decide(requests []peering.Request) *round {
	r, conn := rounds.Get().(*round), requests[0].Conn
	r.Agent, r.node, r.routed.known = a, conn.Node(), false
	r.proxied, r.bareHost = a.config.Proxy.Contains(conn), a.config.BareHost.Contains(conn)
	r.freshness = a.config.Lease.Freshness(requests[0].Received) // before any of the table is read
	r.lookups.Reset(a.config.Table)
	r.decisions = append(r.decisions[:0], make([]decision, len(requests))...)
	for i := range requests {
		r.route(&r.decisions[i], &requests[i])
	}
	r.lookups.Fetch()
	for i := range r.decisions {
		d := &r.decisions[i]
		if d.locating {
			r.finishLocating(d)
		}
		if r.freshness == raftstore.Stale {
			d.usage = wire.DontCache
		}
	}
	return r
}

func (r *round) release() {
	r.lookups.Release()
	rounds.Put(r)
}

// route follows the order of RFC 6733 §6.1.
func (r *round) route(d *decision, request *peering.Request) {
	m := request.Message
	d.ScanReceived(request)
	if d.HasRouteRecord && hasBeenAt(m, r.node.OriginHost()) {
		d.refuse(wire.LoopDetected, "")
		return
	}
	if d.DestinationHost != nil && !equalFold(d.DestinationHost.Data(), r.node.OriginHost()) && r.proxy.routeByHost(d, request, r.proxied) {
		return
	}
	if r.freshness == raftstore.Unusable {
		d.refuse(wire.TooBusy, "this locator cannot vouch for its table; ask another")
		return
	}
	switch action, pool := r.routeOf(d.DestinationRealm.Data(), m.Application()); {
	case action == locator.Locate:
		r.startLocating(d, request)
	case action == locator.Proxy, action == locator.Redirect && r.proxied:
		d.forward, d.pool = toRealm, pool
	case action == locator.Redirect:
		d.pool, d.usage = pool, wire.RealmAndApplication
	default:
		d.refuse(wire.RealmNotServed, "")
	}
}

func (r *round) routeOf(realm []byte, app wire.Application) (locator.Action, *locator.Pool) {
	last := &r.routed
	if last.known && last.app == app && string(last.realm) == string(realm) {
		return last.action, last.pool
	}
	// With no Destination-Realm, a request is for this node (§6.1.4).
	own := realm == nil || equalFold(realm, r.node.OriginRealm())
	if r.realm = append(r.realm[:0], realm...); own {
		r.realm = append(r.realm[:0], r.node.OriginRealm()...)
	}
	last.known, last.realm, last.app = true, realm, app
	last.action, last.pool = r.config.Table.Route(toLower(r.realm), uint32(app), own)
	return last.action, last.pool
}

func (r *round) startLocating(d *decision, request *peering.Request) {
	switch {
	case d.App == nil:
		d.refuse(wire.ApplicationUnsupported, "")
	case len(d.Subject.Data) == 0:
		if d.refuse(wire.MissingAVP, ""); r.proxied {
			r.proxy.routeBySession(d, request)
		}
	default:
		d.locating, d.lookup = true, r.lookups.Add(d.Subject)
		isPublic := d.Subject.Form == identity.AsURI || d.Subject.Form == identity.AsMSISDN
		d.withUser = isPublic && d.UserName != nil
		if d.withUser {
			r.lookups.Add(identity.Subject{Form: identity.AsUserName, Data: d.UserName.Data()})
		}
	}
}

func (r *round) finishLocating(d *decision) {
	var userName []byte
	if d.withUser {
		userName = d.UserName.Data()
	}
	pool, err := r.lookups.PoolWith(d.lookup, userName)
	d.pool, d.usage = pool, r.config.Usage
	switch {
	case d.Callee:
		// Nobody knows the caller yet. Any server can challenge it, and the
		// retry will bring a User-Name.
		if d.usage = wire.DontCache; pool == nil {
			d.pool = r.config.Table.AnyPool(crc32.ChecksumIEEE(d.Subject.Data))
		}
	case d.withUser:
		// Clients cache by User-Name. One that is paired with somebody else's
		// AOR must not send its own later requests to that AOR's pool.
		if home := r.lookups.Home(d.lookup + 1); home != nil && home != pool {
			d.usage = wire.DontCache
		}
	}
	switch {
	case d.pool == nil && err != nil:
		d.refuse(wire.UserUnknown, err.Error())
	case d.pool == nil:
		d.refuse(wire.UserUnknown, "")
	case r.proxied:
		d.forward = toPool
	}
}

// hasBeenAt reports whether a Route-Record names the host (RFC 6733 §6.1.3).
func hasBeenAt(m wire.Message, host string) bool {
	for avp := range m.AVPs().Each(wire.RouteRecord) {
		if equalFold(avp.Data(), host) {
			return true
		}
	}
	return false
}

func toLower(name []byte) []byte {
	for i, c := range name {
		if c-'A' <= 'Z'-'A' {
			name[i] |= 0x20
		}
	}
	return name
}
