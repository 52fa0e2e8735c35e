package agent

import (
	"cmp"
	"context"
	"hash/maphash"
	"slices"
	"strings"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/redirect/internal/follow"
	"github.com/diameter-slf/slf/redirect/internal/subject"
)

// maxClients bounds the hosts for which the way back is remembered.
const maxClients = 100_000

// fingerprint stands for a Session-Id or host name of any length.
type fingerprint [2]uint64

// proxy forwards requests. What it remembers is this node's alone.
type proxy struct {
	config Config
	seeds  [2]maphash.Seed
	// sessions has each stateful session's servers, the one that has it first.
	sessions *lru.Cache[fingerprint, []peering.URI]
	// clients has, for each Origin-Host, the peer that its requests came through.
	clients *lru.Cache[fingerprint, string]
	pools   *lru.Cache[*locator.Pool, []peering.URI]
	used    atomic.Bool
}

func newProxy(config Config) *proxy {
	p := &proxy{config: config, seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}}
	// They fail only for a size below one.
	p.sessions, _ = lru.New[fingerprint, []peering.URI](cmp.Or(max(0, config.MaxSessions), DefaultMaxSessions))
	p.clients, _ = lru.New[fingerprint, string](maxClients)
	p.pools, _ = lru.New[*locator.Pool, []peering.URI](locator.MaxPools)
	p.used.Store(len(config.Proxy) > 0)
	return p
}

func (p *proxy) fingerprint(name []byte) fingerprint {
	return fingerprint{maphash.Bytes(p.seeds[0], name), maphash.Bytes(p.seeds[1], name)}
}

func (p *proxy) hostFingerprint(host wire.AVP) fingerprint {
	var buffer [64]byte
	return p.fingerprint(toLower(append(buffer[:0], host.Data()...)))
}

// routeByHost decides a request whose Destination-Host is another host, and
// reports false if the realm table is to decide instead (RFC 6733 §6.1.5).
func (p *proxy) routeByHost(d *decision, request *peering.Request, proxied bool) bool {
	if !p.used.Load() {
		return false
	}
	node, fromServer := request.Conn.Node(), subject.IsFromServer(request.Message)
	direct := node.Peer(d.DestinationHost.Text())
	via, known := p.clients.Get(p.hostFingerprint(d.DestinationHost))
	switch {
	case fromServer && direct != nil && (known || p.config.Proxy.Contains(direct)):
		d.forward, d.peer = toClient, direct
	case fromServer && known && node.Peer(via) != nil:
		d.forward, d.peer = toClient, node.Peer(via)
	case fromServer && (d.DestinationRealm == nil || equalFold(d.DestinationRealm.Data(), node.OriginRealm())):
		// Locating its user would only send it back to the server.
		d.refuse(wire.UnableToDeliver, "the Destination-Host is not connected here")
	case proxied && !fromServer && direct != nil && direct.InService() && direct != request.Conn:
		d.forward, d.peer = toServer, direct
	default:
		return false
	}
	return true
}

func (p *proxy) routeBySession(d *decision, request *peering.Request) {
	if servers, known := p.sessions.Get(p.fingerprint(request.SessionID())); known {
		d.forward, d.session = toSession, servers
	}
}

func (p *proxy) forward(ctx context.Context, request *peering.Request, d *decision) wire.Message {
	m := request.Message
	if m.Flags()&wire.FlagProxiable == 0 { // RFC 6733 §3
		return unableToDeliver(request, "the request is not proxiable")
	}
	if d.forward == toClient {
		return p.forwardToClient(ctx, request, d.peer)
	}
	p.used.Store(true)
	p.clients.Add(p.hostFingerprint(m.Find(wire.OriginHost)), request.Conn.Peer().OriginHost)
	answer := p.forwardToServer(ctx, request, d)
	if answer == nil {
		return unableToDeliver(request, "no server can be reached")
	}
	if p.config.HideTopology {
		answer = hideAnswer(answer, request.Conn.Node())
	}
	answer.SetHopByHop(m.HopByHop())
	return answer
}

func unableToDeliver(request *peering.Request, reason string) wire.Message {
	return request.Answer(wire.UnableToDeliver, wire.Text(wire.ErrorMessage, reason))
}

// forwardToServer returns nil if there is no answer that the client could use.
func (p *proxy) forwardToServer(ctx context.Context, request *peering.Request, d *decision) wire.Message {
	node := request.Conn.Node()
	if d.forward == toServer {
		answer, _ := node.Ask(ctx, d.peer, onward(request, d.DestinationHost.Text())) // nil says it all
		return answer
	}
	targets := d.session
	if d.pool != nil {
		targets = p.hostsOf(d.pool)
	} else if d.forward == toRealm {
		targets, _ = node.Discover(ctx, cmp.Or(d.DestinationRealm.Text(), node.OriginRealm()), request.Message.Application()) // none is reachable, then
	}
	// A server that redirects, as after a user has moved, is followed here.
	hop, err := follow.Run(ctx, node, follow.Request{Delivery: peering.Delivery{Targets: targets, Prepare: func(conn *peering.Conn) wire.Message {
		host := conn.Peer().OriginHost
		if conn == request.Conn || d.HasRouteRecord && hasBeenAt(request.Message, host) { // RFC 6733 §6.1.7
			return nil
		}
		if d.forward == toRealm {
			if host = d.DestinationHost.Text(); strings.EqualFold(host, node.OriginHost()) {
				host = ""
			}
		}
		return onward(request, host)
	}}})
	if err != nil {
		return nil
	}
	p.trackSession(request, hop, targets)
	return hop.Answer
}

// onward is the request as it leaves us (RFC 6733 §6.1.9). AVPs that we do not
// know stay as they are.
func onward(request *peering.Request, destinationHost string) wire.Message {
	from := request.Conn.Peer().OriginHost
	return wire.Seal(wire.AppendText(follow.Readdress(request.Message, destinationHost, len(from)+wire.HeaderLen), wire.RouteRecord, from))
}

func (p *proxy) hostsOf(pool *locator.Pool) []peering.URI {
	uris, known := p.pools.Get(pool)
	if !known {
		for _, host := range pool.Hosts {
			if uri, err := peering.ParseURI(host); err == nil { // the table holds no others
				uris = append(uris, uri)
			}
		}
		p.pools.Add(pool, uris)
	}
	return uris
}

func (p *proxy) trackSession(request *peering.Request, hop peering.Hop, targets []peering.URI) {
	// The server's word decides, and state is the default (RFC 6733 §8.11).
	state, said := hop.Answer.Find(wire.AuthSessionState).Uint32()
	if !said {
		state, _ = request.Message.Find(wire.AuthSessionState).Uint32()
	}
	if wire.SessionState(state) == wire.NoStateMaintained || request.SessionID() == nil {
		return
	}
	const stopRecord, eventRecord = 4, 1 // RFC 6733 §9.8.1
	record, _ := request.Message.Find(wire.AccountingRecordType).Uint32()
	key, result := p.fingerprint(request.SessionID()), hop.Answer.Result()
	switch ends := request.Message.Command() == wire.SessionTermination || record == stopRecord || record == eventRecord; {
	case ends && result.IsSuccess(), result == wire.UnknownSessionID:
		p.sessions.Remove(key)
	case result < wire.CommandUnsupported:
		if at := slices.Index(targets, hop.Target); at < 0 {
			targets = []peering.URI{hop.Target}
		} else if at > 0 {
			targets = slices.Concat(targets[at:], targets[:at])
		}
		p.sessions.Add(key, targets)
	}
}

func (p *proxy) forwardToClient(ctx context.Context, request *peering.Request, client *peering.Conn) wire.Message {
	m, node := request.Message, request.Conn.Node()
	if client == request.Conn || hasBeenAt(m, client.Peer().OriginHost) {
		return unableToDeliver(request, "the way to the Destination-Host leads back")
	}
	out := onward(request, m.Find(wire.DestinationHost).Text())
	if p.config.HideTopology {
		out = hideRequest(m, node)
	}
	answer, err := node.Ask(ctx, client, out)
	if err != nil {
		return unableToDeliver(request, "the Destination-Host does not answer")
	}
	if p.config.HideTopology {
		answer = revealAnswer(answer, m)
	}
	answer.SetHopByHop(m.HopByHop())
	return answer
}
