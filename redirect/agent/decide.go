package agent

import (
	"hash/crc32"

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
}

func (d *decision) refuse(result wire.Result, reason string) { d.result, d.reason = result, reason }

// decide follows the order of RFC 6733 §6.1.
func (a *Agent) decide(d *decision, request *peering.Request, scratch []byte) {
	m, node := request.Message, request.Conn.Node()
	d.Scan(m)
	if d.HasRouteRecord && hasBeenAt(m, node.OriginHost()) {
		d.refuse(wire.LoopDetected, "")
		return
	}
	proxied := len(a.config.Proxy) > 0 && a.config.Proxy.Contains(request.Conn)
	if d.DestinationHost != nil && !equalFold(d.DestinationHost.Data(), node.OriginHost()) && a.proxy.routeByHost(d, request, proxied) {
		return
	}
	freshness := a.config.Lease.Freshness(request.Received)
	if freshness == raftstore.Unusable {
		d.refuse(wire.TooBusy, "this locator cannot vouch for its table; ask another")
		return
	}
	// With no Destination-Realm, a request is for this node (§6.1.4).
	own := d.DestinationRealm == nil || equalFold(d.DestinationRealm.Data(), node.OriginRealm())
	realm := append(scratch, node.OriginRealm()...)
	if !own {
		realm = append(scratch, d.DestinationRealm.Data()...)
	}
	switch action, pool := a.config.Table.Route(toLower(realm), uint32(m.Application()), own); {
	case action == locator.Locate:
		if a.locate(d, scratch); proxied && d.pool != nil {
			d.forward = toPool
		} else if proxied && d.result == wire.MissingAVP {
			a.proxy.routeBySession(d, request)
		}
	case action == locator.Proxy, action == locator.Redirect && proxied:
		d.forward, d.pool = toRealm, pool
	case action == locator.Redirect:
		d.pool, d.usage = pool, wire.RealmAndApplication
	default:
		d.refuse(wire.RealmNotServed, "")
	}
	if freshness == raftstore.Stale {
		d.usage = wire.DontCache
	}
}

func (a *Agent) locate(d *decision, scratch []byte) {
	if d.App == nil {
		d.refuse(wire.ApplicationUnsupported, "")
		return
	} else if len(d.Subject.Data) == 0 {
		d.refuse(wire.MissingAVP, "")
		return
	}
	table := a.config.Table
	pool, err := table.Locate(d.Subject, scratch)
	d.pool, d.usage = pool, a.config.Usage
	switch {
	case d.Callee:
		// Nobody knows the caller yet. Any server can challenge it, and the
		// retry will bring a User-Name.
		if d.usage = wire.DontCache; pool == nil {
			d.pool = table.AnyPool(crc32.ChecksumIEEE(d.Subject.Data))
		}
	case pool != nil && d.UserName != nil && d.Subject.Form == identity.AsURI:
		// Clients cache by User-Name. One that is paired with somebody else's
		// AOR must not send its own later requests to that AOR's pool.
		if home := table.UserPool(d.UserName.Data(), scratch); home != nil && home != pool {
			d.usage = wire.DontCache
		}
	}
	if d.pool == nil {
		if d.refuse(wire.UserUnknown, ""); err != nil {
			d.reason = "the identity cannot be read: " + err.Error()
		}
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
