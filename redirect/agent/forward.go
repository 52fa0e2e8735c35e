package agent

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/redirect/internal/follow"
)

const (
	// So many requests may wait for the DNS or for another node.
	maxWaiting = 4096
	// A request that names a server waits so long for hosts that have yet to say who they are.
	identifyPatience = time.Second
	// Buffers above this size are left to the garbage collector.
	maxKeptBuffer = 16 << 10
)

// forwarding is one request on its way. It belongs to one goroutine at a time: whoever has
// last been told something about it.
type forwarding struct {
	request peering.Deferred
	plan
	// These keep their memory from one request to the next.
	hosts        []*peering.Host
	out, refusal []byte
}

type plan struct {
	agent *Agent
	node  *peering.Node
	verdict
	named          naming
	fromServer     bool
	hasRouteRecord bool
	// pool is the one that the hosts are from, if any.
	pool  *pool
	bound binding
	// caller, if set, gets the answer in place of the connection.
	caller chan<- wire.Message
	// disguised is a server's request with its topology hidden.
	disguised wire.Message

	tour peering.Tour
	// host is the one that is being tried.
	host  *peering.Host
	trail follow.Trail
	// unanswered is set once a host may have acted on the request, and crowded once one had no room for it.
	unanswered, crowded bool
}

var forwardings = sync.Pool{New: func() any { return new(forwarding) }}

var overloadFeatures = peering.OverloadFeatures()

func (r *round) newForwarding(request *peering.Request, d *decision) *forwarding {
	f := forwardings.Get().(*forwarding)
	f.request.Take(request)
	f.adopt(r, d, request)
	return f
}

// adopt takes what a round has decided for the request.
func (f *forwarding) adopt(r *round, d *decision, request *peering.Request) {
	f.agent, f.node, f.verdict, f.bound = r.Agent, r.node, d.verdict, d.bound
	f.named, f.fromServer, f.hasRouteRecord = d.situation.named, d.FromServer, d.HasRouteRecord
	if f.way == toClient {
		return
	}
	if !f.fromServer {
		r.noteWayBack(request.Message)
	}
	affinity := r.affinity(d, request)
	f.chooseHosts(r.pools(r.node), d, affinity)
	f.tour = peering.Tour{
		Hosts: f.hosts, Bound: f.bound.host, Affinity: uint32(affinity),
		Request: f.request.Message, Priority: request.Priority(), SenderAbates: request.ReactsToOverload() && !f.hides,
	}
	if f.fromServer && f.hides {
		f.disguised = hideRequest(f.request.Message, f.node)
	}
}

// chooseHosts lists the bound host, the others of its pool, and then those of the request's own pool.
func (f *forwarding) chooseHosts(pools *directory, d *decision, affinity uint64) {
	f.hosts = f.hosts[:0]
	if d.pool != nil {
		f.pool = pools.of(d.pool)
	}
	own := f.pool
	if f.bound.host != nil {
		if own == nil || own.memberAt(f.bound.host) == nil {
			f.pool = pools.byName[f.bound.pool]
		}
		if f.mayUseBound() {
			f.hosts = append(f.hosts, f.bound.host)
		}
		if f.pool != nil && f.pool != own {
			f.hosts = f.pool.appendInOrder(f.hosts, affinity)
		}
	}
	// The server that a request names is its final destination (RFC 6733 §5.5.4); only its pool stands in for it.
	if own != nil && (f.way != toNamed || f.pool == own) {
		f.hosts = own.appendInOrder(f.hosts, affinity)
	}
}

// mayUseBound lets a host that is out of service finish its sessions.
func (f *forwarding) mayUseBound() bool {
	if f.pool == nil {
		return true
	}
	m := f.pool.memberAt(f.bound.host)
	return m == nil || m.inService || f.way == toSession || isStateful(f.request.Message)
}

func (f *forwarding) start(now time.Time) {
	switch {
	case f.way == toClient:
		go f.toClient()
	case f.way == toRealm && f.pool == nil:
		go f.discover()
	case len(f.hosts) == 0:
		f.refuse(wire.UnableToDeliver, allInMaintenance)
	case f.named == namesStranger && f.bound.host == nil && slices.ContainsFunc(f.hosts, isUnidentified):
		go f.identify()
	default:
		f.next(now)
	}
}

// next sends the request to the next host that takes it.
func (f *forwarding) next(now time.Time) {
	for {
		f.host = f.tour.Next(now)
		if f.host == nil {
			f.giveUp()
			return
		}
		conn := f.host.Conn()
		if conn == nil {
			go f.connect()
			return
		}
		if f.send(conn, now) {
			return
		}
	}
}

// send reports whether the request has gone. Then f is no longer the caller's.
func (f *forwarding) send(conn *peering.Conn, now time.Time) bool {
	m, peer := f.request.Message, conn.Peer()
	leadsBack := conn == f.request.Conn || f.hasRouteRecord && hasBeenAt(m, peer.OriginHost) // RFC 6733 §6.1.7
	if leadsBack || !peer.Supports(m.Application()) {
		return false
	}
	f.out = f.appendOnward(f.out[:0], conn)
	onward := wire.Seal(f.out)
	if f.unanswered { // §5.5.4
		onward.SetFlags(onward.Flags() | wire.FlagRetransmitted)
	}
	err := f.host.Send(conn, onward, f.tour.Priority, now, f)
	if errors.Is(err, peering.ErrTooManyPending) {
		f.crowded = true
	}
	return err == nil
}

// appendOnward appends the request as it leaves us (RFC 6733 §6.1.9). AVPs that we do not know stay as they are.
func (f *forwarding) appendOnward(dst []byte, next *peering.Conn) []byte {
	m, from := f.request.Message, f.request.Conn.Peer().OriginHost
	if f.disguised != nil {
		return append(dst, f.disguised...)
	}
	switch addresseeOf(f.way, f.named, next.IsRelayFor(m.Application())) {
	case addressNextHop:
		dst = follow.AppendReaddressed(dst, m, next.Peer().OriginHost)
	case addressAsGiven:
		dst = append(dst, m...)
	case addressNobody:
		var server string
		if f.host == f.bound.host {
			server = f.bound.server
		}
		dst = follow.AppendReaddressed(dst, m, server)
	}
	dst = wire.AppendText(dst, wire.RouteRecord, from)
	if !f.request.ReactsToOverload() { // so we react for it (RFC 7683 §5.1.3)
		dst = wire.AppendAVP(dst, overloadFeatures)
	}
	return dst
}

func (f *forwarding) connect() {
	ctx, cancel := context.WithTimeout(context.Background(), f.node.Limits().Answer)
	conn, err := f.host.Connect(ctx)
	cancel()
	if errors.Is(err, peering.ErrTooManyPending) {
		f.crowded = true
	}
	if err != nil || !f.send(conn, time.Now()) {
		f.next(time.Now())
	}
}

// wait runs what may take long, unless too many requests wait already.
func (a *Agent) wait(patience time.Duration, step func(context.Context)) bool {
	defer a.waiting.Add(-1)
	if a.waiting.Add(1) > maxWaiting {
		return false
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	step(ctx)
	return true
}

func (f *forwarding) discover() {
	m := f.request.Message
	realm := cmp.Or(m.Find(wire.DestinationRealm).Text(), f.node.OriginRealm())
	f.crowded = !f.agent.wait(f.node.Limits().Answer, func(ctx context.Context) {
		uris, _ := f.node.Discover(ctx, realm, m.Application()) // none is reachable, then
		f.aimAt(uris)
	})
	f.next(time.Now())
}

func (f *forwarding) aimAt(uris []peering.URI) {
	f.hosts = f.hosts[:0]
	for _, uri := range uris {
		f.hosts = append(f.hosts, f.node.Host(uri))
	}
	f.tour.Hosts = f.hosts
}

func isUnidentified(host *peering.Host) bool {
	return host.Identity() == "" && host.Status().Condition == peering.Unknown
}

// identify is for the first moments after a start, when the server that a request names may
// be a host that has not been dialled yet.
func (f *forwarding) identify() {
	name := f.request.Message.Find(wire.DestinationHost).Data()
	f.agent.wait(identifyPatience, func(ctx context.Context) {
		var dialling sync.WaitGroup
		for _, host := range f.hosts {
			dialling.Go(func() { _, _ = host.Connect(ctx) }) // one that fails stays unnamed
		}
		dialling.Wait()
	})
	if i := slices.IndexFunc(f.hosts, func(h *peering.Host) bool { return h.IsNamed(name) }); i >= 0 {
		f.way, f.named, f.bound.host, f.tour.Bound = toNamed, namesServer, f.hosts[i], f.hosts[i]
		copy(f.hosts[1:], f.hosts[:i])
		f.hosts[0] = f.bound.host
	}
	f.next(time.Now())
}

func (f *forwarding) giveUp() {
	switch {
	case len(f.refusal) > 0:
		refusal := wire.Message(f.refusal)
		f.passOn(refusal, refusal.Result(), time.Now())
	case f.tour.Throttled: // no other path would do better (RFC 7683 §8)
		f.refuse(wire.UnableToComply, peering.ErrOverloaded.Error())
	case f.crowded:
		f.refuse(wire.TooBusy, "the servers for this request have too many in flight")
	default:
		f.refuse(wire.UnableToDeliver, "no server can be reached")
	}
}

func (f *forwarding) refuse(result wire.Result, reason string) {
	f.out = appendError(f.out[:0], &f.request.Request, result, reason)
	f.complete(f.out, result, time.Now())
}

func (f *forwarding) complete(answer wire.Message, result wire.Result, now time.Time) {
	if f.caller == nil {
		f.request.Complete(answer, result, now)
	} else {
		answer.SetHopByHop(f.request.Message.HopByHop())
		f.caller <- slices.Clone(answer)
		f.request.Drop()
	}
	f.plan, f.refusal = plan{}, f.refusal[:0]
	if max(cap(f.request.Message), cap(f.out), cap(f.refusal)) <= maxKeptBuffer {
		forwardings.Put(f)
	}
}
