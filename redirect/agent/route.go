package agent

import (
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering/wire"
)

// situation is all that the way of a request depends on.
type situation struct {
	// looped says that a Route-Record names this node.
	looped    bool
	proxiable bool
	// fromServer says that it is a request for a client, and fromInside that one of our own servers has sent it.
	fromServer, fromInside bool
	// proxied says that the sender cannot follow a redirect.
	proxied, hiding bool
	tableUsable     bool
	// foreignNonce says that it has credentials for a nonce of the sender's, who may make none.
	foreignNonce bool

	// action is that of the Destination-Realm, and empty if it has no route.
	action locator.Action
	// homeRealm says that the realm's servers are ours.
	homeRealm bool
	named     naming
	// session says that this node knows where the request's session is.
	session bool
	// clientSought says that no node of the cluster has the request's client.
	clientSought bool

	locatable, hasIdentity bool
}

// naming is what a Destination-Host stands for.
type naming uint8

const (
	// namesNobody is none, or a node of this cluster.
	namesNobody naming = iota
	// namesServer is a pool's host, or another peer that the sender may be forwarded to.
	namesServer
	namesStranger
)

// way is where a request goes.
type way uint8

const (
	refused way = iota
	// The user's pool, and the route's.
	redirectToUser
	redirectToRealm
	// toUser is the user's pool.
	toUser
	// toRealm is the route's pool, or the realm's peers in the DNS.
	toRealm
	// toNamed is the Destination-Host, and toSession the server that has the session. After either
	// come the other hosts of its pool.
	toNamed
	toSession
	// toClient is whichever node of the cluster has the client. If none has, it is routed again.
	toClient
)

func (w way) forwards() bool { return w >= toUser }

// verdict is a way, or a refusal.
type verdict struct {
	way way
	// hides says that our servers' names are taken out of what they send.
	hides  bool
	result wire.Result
	reason string
}

func refusal(result wire.Result, reason string) verdict {
	return verdict{result: result, reason: reason}
}

// route follows RFC 6733 §6.1.
func route(s *situation) verdict {
	var v verdict
	switch {
	case s.looped: // §6.1.3
		return refusal(wire.LoopDetected, "")
	case s.fromServer:
		v = routeToClient(s)
		v.hides = s.hiding && s.fromInside
	default:
		v = routeToServer(s)
		v.hides = s.hiding && s.homeRealm
	}
	switch {
	case !v.way.forwards():
		v.hides = false
	case !s.proxiable: // §3
		return refusal(wire.UnableToDeliver, "the request is not proxiable")
	case s.foreignNonce: // the server would take it on this node's word
		return refusal(wire.AuthorizationRejected, "credentials for a client's own nonce are taken only from an --own-nonce-peer")
	}
	return v
}

func routeToClient(s *situation) verdict {
	switch {
	case !s.clientSought: // §6.1.5
		return verdict{way: toClient}
	case s.homeRealm: // locating its user would only send it to another server
		return refusal(wire.UnableToDeliver, "the client is not connected here")
	default:
		return routeByRealm(s)
	}
}

func routeToServer(s *situation) verdict {
	forwards := s.proxied || s.action == locator.Proxy
	switch {
	case forwards && s.named == namesServer: // §6.1.5
		return verdict{way: toNamed}
	case forwards && s.session:
		return verdict{way: toSession}
	default:
		return routeByRealm(s)
	}
}

// routeByRealm follows §6.1.6, and §6.1.4 for a realm that is located here.
func routeByRealm(s *situation) verdict {
	switch {
	case !s.tableUsable:
		return refusal(wire.TooBusy, "this locator cannot vouch for its table; ask another")
	case s.action == locator.Proxy, s.action == locator.Redirect && s.proxied:
		return verdict{way: toRealm}
	case s.action == locator.Redirect: // §6.1.8
		return verdict{way: redirectToRealm}
	case s.action != locator.Locate:
		return refusal(wire.RealmNotServed, "")
	case !s.locatable:
		return refusal(wire.ApplicationUnsupported, "")
	case !s.hasIdentity:
		return refusal(wire.MissingAVP, "")
	case s.proxied:
		return verdict{way: toUser}
	default:
		return verdict{way: redirectToUser}
	}
}

// attempt is one host's answer. Where there is none, the request goes to the next with the T bit (§5.5.4).
type attempt struct {
	// result counts as a protocol error only with the E bit.
	result  wire.Result
	isError bool
	// bound says that the host is the one that the session or the Destination-Host names.
	bound bool
}

// sequel is what follows an attempt.
type sequel uint8

const (
	passAnswerOn sequel = iota
	// tryAnother passes the answer on only if no other host does better.
	tryAnother
	followRedirect
)

func sequelOf(a attempt) sequel {
	switch {
	case a.isError && a.result == wire.RedirectIndication: // §6.1.8
		return followRedirect
	case a.isError && (a.result == wire.TooBusy || a.result == wire.UnableToDeliver): // §7.1.3
		return tryAnother
	case a.result == wire.UnknownSessionID && !a.bound: // it may have begun through another node, at another host
		return tryAnother
	default:
		return passAnswerOn
	}
}

// addressee is what becomes of Destination-Host.
type addressee uint8

const (
	addressNobody addressee = iota
	// addressAsGiven keeps the client's.
	addressAsGiven
	addressNextHop
)

// addresseeOf takes whether the next hop is a relay, which would take its own name to mean that
// the request is for itself (§6.1.4).
func addresseeOf(w way, named naming, relay bool) addressee {
	switch {
	case !relay && w != toRealm:
		return addressNextHop
	case named == namesNobody:
		return addressNobody
	default:
		return addressAsGiven
	}
}
