package redirect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/redirect/internal/follow"
)

// DefaultCacheSize is the number of routes that a client remembers.
const DefaultCacheSize = 100_000

// The reasons for which Do does not follow a redirect.
var (
	ErrLoop      = follow.ErrLoop
	ErrDowngrade = follow.ErrDowngrade
	ErrNoHost    = follow.ErrNoHost
)

// Config describes a client.
type Config struct {
	// Peering has the client's identity, and how it dials: TLS, Hosts and Resolve.
	// Its Handler gets the requests that servers send. Applications defaults to
	// the SIP application.
	Peering peering.Config
	// Locators are asked in order, as DiameterURIs or host:port.
	Locators []string
	// Discover looks for locators in the DNS of the request's realm, once those
	// above have failed.
	Discover bool
	// DestinationRealm defaults to the client's own realm.
	DestinationRealm string
	// CacheSize defaults to DefaultCacheSize. A negative one caches nothing.
	CacheSize int
	// AllowDowngrade follows a redirect that came over TLS to a host without it.
	AllowDowngrade bool
	// NoFollow returns a redirect as the answer.
	NoFollow bool
}

// Client is safe for concurrent use.
type Client struct {
	config   Config
	node     *peering.Node
	locators []peering.URI
	cache    *cache
	handler  atomic.Pointer[peering.Handler]
}

// NewClient returns a client that dials when it first needs to.
func NewClient(config Config) (*Client, error) {
	if len(config.Locators) == 0 && !config.Discover {
		return nil, errors.New("a client needs a locator, or leave to discover one")
	}
	if len(config.Peering.Applications) == 0 {
		config.Peering.Applications = []wire.Application{wire.AppSIP}
	}
	config.DestinationRealm = cmp.Or(config.DestinationRealm, config.Peering.OriginRealm)
	c := &Client{config: config, cache: newCache(cmp.Or(config.CacheSize, DefaultCacheSize))}
	for _, text := range config.Locators {
		uri, err := peering.ParsePeer(text)
		if err != nil {
			return nil, err
		}
		c.locators = append(c.locators, uri)
	}
	if config.Peering.Handler != nil {
		c.Handle(config.Peering.Handler)
	}
	config.Peering.Handler = peering.HandlerFunc(func(ctx context.Context, r *peering.Request) wire.Message {
		if handler := c.handler.Load(); handler != nil {
			return (*handler).ServeDiameter(ctx, r)
		}
		return nil
	})
	var err error
	c.node, err = peering.NewNode(config.Peering)
	return c, err
}

// Node returns the client's Diameter node, to list its peers or to listen.
func (c *Client) Node() *peering.Node { return c.node }

// Handle sets the handler for the requests that servers send. A client that has
// one stays connected to the servers that it has used.
func (c *Client) Handle(handler peering.Handler) { c.handler.Store(&handler) }

// Exchange is Do for a caller that needs only the answer, such as package sipclient.
func (c *Client) Exchange(ctx context.Context, request wire.Message) (wire.Message, error) {
	result, err := c.Do(ctx, request)
	if err != nil {
		return nil, err
	}
	return result.Answer, nil
}

// Close takes leave of every peer.
func (c *Client) Close(ctx context.Context) { c.node.Shutdown(ctx) }

// NewRequest returns a request in a new, stateless session: Session-Id, origin,
// application id, Auth-Session-State and Destination-Realm, and then avps.
func (c *Client) NewRequest(app wire.Application, command wire.Command, avps ...wire.AVP) wire.Message {
	return c.NewSessionRequest(app, command, c.node.NewSessionID(),
		append([]wire.AVP{wire.Uint32(wire.AuthSessionState, wire.NoStateMaintained)}, avps...)...)
}

// NewSessionRequest is NewRequest for a given session, without Auth-Session-State.
func (c *Client) NewSessionRequest(app wire.Application, command wire.Command, sessionID string, avps ...wire.AVP) wire.Message {
	return c.node.NewRequest(app, command, sessionID,
		append([]wire.AVP{peering.ApplicationAVP(app), wire.Text(wire.DestinationRealm, c.config.DestinationRealm)}, avps...)...)
}

// Result is an answer, and the way to it.
type Result struct {
	// Answer is the last that arrived. Beside an error it is a redirect that could
	// not be followed, or nil.
	Answer wire.Message
	// Hops are all the peers that were tried, in order.
	Hops []peering.Hop
}

// Do sends a request to the server that it belongs to. An answer with an error
// code is still an answer. Do does not change the request.
func (c *Client) Do(ctx context.Context, request wire.Message) (Result, error) {
	if len(request) < wire.HeaderLen || request.Length() != len(request) {
		return Result{}, errors.New("the request is not a sealed message")
	}
	t := &trip{client: c, ctx: ctx, request: request, keys: keysOf(request)}
	if key, hosts := c.cache.find(t.keys, c.locators); hosts != nil {
		err := t.run(hosts, true)
		if ctx.Err() != nil || errors.Is(err, peering.ErrOverloaded) || err == nil && !suggestsMove(t.Answer) {
			return t.Result, err
		}
		c.cache.forget(key)
		t.passOverBusyHosts()
	}
	err := t.run(c.locators, false)
	if errors.Is(err, peering.ErrUnreachable) && t.busy != nil && ctx.Err() == nil {
		t.Answer = t.busy
		return t.Result, nil
	}
	if !c.config.Discover || t.Answer != nil && t.Answer.Result() != wire.TooBusy || ctx.Err() != nil {
		return t.Result, err
	}
	discovered, dnsErr := c.node.Discover(ctx, t.keys.realm, request.Application())
	if dnsErr != nil && t.Answer == nil {
		return t.Result, fmt.Errorf("%w; %w", err, dnsErr)
	} else if dnsErr == nil {
		err = t.run(discovered, false)
	}
	return t.Result, err
}

// suggestsMove reports whether a cached route's answer is worth checking with a locator.
func suggestsMove(answer wire.Message) bool {
	const userUnknown3GPP = 5001
	experimental, _ := answer.Find(wire.ExperimentalResult).Members().Find(wire.ExperimentalResultCode).Uint32()
	return experimental == userUnknown3GPP ||
		slices.Contains([]wire.Result{wire.UserUnknown, wire.UnableToDeliver, wire.RealmNotServed, wire.TooBusy}, answer.Result())
}

// trip is one call of Do.
type trip struct {
	Result
	client  *Client
	ctx     context.Context
	request wire.Message
	keys    requestKeys
	// redirected is set while the targets come from a redirect, cached or new.
	redirected bool
	// mayBeDuplicate is set once a server has been sent the request and has not answered.
	mayBeDuplicate bool
	// busyHosts have refused it on a cached route, the last with the answer busy.
	busyHosts []peering.URI
	busy      wire.Message
}

// passOverBusyHosts keeps a locator from sending the request back to where it was refused.
func (t *trip) passOverBusyHosts() {
	for _, hop := range t.Hops {
		if hop.Err == nil && hop.Answer.Result() == wire.TooBusy {
			t.busyHosts, t.busy = append(t.busyHosts, hop.Target), hop.Answer
		}
	}
}

func (t *trip) run(targets []peering.URI, cached bool) (err error) {
	c := t.client
	t.redirected = cached
	delivery := peering.Delivery{Targets: targets, Prepare: t.prepare, Report: t.report, Request: t.request}
	var hop peering.Hop
	if c.config.NoFollow {
		hop, err = c.node.Deliver(t.ctx, delivery)
	} else {
		hop, err = follow.Run(t.ctx, c.node, follow.Request{
			Delivery: delivery, AllowDowngrade: c.config.AllowDowngrade,
			OnRedirect: func(r follow.Redirect) []peering.URI {
				t.redirected = true
				c.cache.add(t.keys, r)
				return slices.DeleteFunc(slices.Clone(r.Hosts), func(uri peering.URI) bool { return slices.Contains(t.busyHosts, uri) })
			},
		})
	}
	t.Answer = hop.Answer
	if err == nil && c.handler.Load() != nil {
		// A server can reach us only over a connection that we keep. If the node
		// has no room for another, this one is still dialled on demand.
		_ = c.node.Keep(hop.Target)
	}
	return err
}

func (t *trip) prepare(conn *peering.Conn) wire.Message {
	const roomForMore = 128
	out := make([]byte, 0, len(t.request)+roomForMore)
	if t.redirected && t.request.Find(wire.DestinationHost) != nil { // it must not name the locator any more
		out = follow.AppendReaddressed(out, t.request, conn.Peer().OriginHost)
	} else {
		out = append(out, t.request...)
	}
	if t.request.Find(wire.OCSupportedFeatures) == nil {
		out = wire.AppendAVP(out, peering.OverloadFeatures())
	}
	request := wire.Seal(out)
	if t.mayBeDuplicate {
		request.SetFlags(request.Flags() | wire.FlagRetransmitted)
	}
	return request
}

func (t *trip) report(hop peering.Hop) {
	t.Hops = append(t.Hops, hop)
	if hop.Err == nil || t.ctx.Err() != nil || errors.Is(hop.Err, peering.ErrTooManyPending) {
		return
	}
	if hop.Conn == nil || !hop.Conn.InService() { // one that is only slow stays in its routes, and is probed
		t.client.cache.unreachable(hop.Target)
	}
	t.mayBeDuplicate = t.mayBeDuplicate || hop.Conn != nil && t.redirected
}
