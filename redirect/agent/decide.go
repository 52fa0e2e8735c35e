package agent

import (
	"hash/crc32"
	"slices"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/redirect/internal/subject"
)

// decision is what is known of one request, and its verdict.
type decision struct {
	subject.Request
	situation situation
	verdict

	// pool is the user's, or else the route's.
	pool  *locator.Pool
	usage wire.Usage
	// bound is the host that the request names, or that has its session.
	bound binding

	// While the table has yet to say: the number of the subject's look-up, and
	// whether one for the User-Name follows it.
	locating, withUser bool
	lookup             int
}

// round decides the requests that one read brought.
type round struct {
	*Agent
	conn      *peering.Conn
	node      *peering.Node
	proxied   bool
	bareHost  bool
	ownNonce  peering.PeerSet
	freshness raftstore.Freshness
	lookups   locator.Lookups
	decisions []decision
	realm     []byte
	// lastOrigin is the Origin-Host whose way back was noted last.
	lastOrigin []byte
	order      []*peering.Host

	// routed are the last few routes, since a peer's requests have few.
	routed []realmRoute
}

type realmRoute struct {
	realm  []byte
	app    wire.Application
	action locator.Action
	pool   *locator.Pool
	isHome bool
}

var rounds = sync.Pool{New: func() any { return new(round) }}

// decide returns a round whose decisions are those for the requests.
func (a *Agent) decide(requests []peering.Request, clientSought bool) *round {
	r, conn := rounds.Get().(*round), requests[0].Conn
	r.Agent, r.conn, r.node = a, conn, conn.Node()
	r.routed, r.lastOrigin = r.routed[:0], nil
	peers := a.peers.Load()
	r.proxied, r.bareHost, r.ownNonce = peers.Proxy.Contains(conn), peers.BareHost.Contains(conn), peers.OwnNonce
	r.freshness = a.config.Lease.Freshness(requests[0].Received) // before any of the table is read
	r.lookups.Reset(a.config.Table)
	r.decisions = slices.Grow(r.decisions[:0], len(requests))[:len(requests)]
	clear(r.decisions)
	for i := range requests {
		d := &r.decisions[i]
		d.situation.clientSought = clientSought
		r.assess(d, &requests[i])
		d.verdict = route(&d.situation)
		r.startLocating(d)
	}
	r.lookups.Fetch()
	for i := range r.decisions {
		r.finishLocating(&r.decisions[i])
	}
	return r
}

func (r *round) release() {
	r.lookups.Release()
	r.conn = nil
	rounds.Put(r)
}

// assess gathers a request's situation.
func (r *round) assess(d *decision, request *peering.Request) {
	m, s := request.Message, &d.situation
	d.ScanReceived(request)
	byRealm := r.routeOf(d.DestinationRealm.Data(), m.Application())
	d.pool, s.action, s.homeRealm = byRealm.pool, byRealm.action, byRealm.isHome
	if len(r.ownNonce) > 0 && m.Command() == wire.MultimediaAuth && m.Find(wire.DigestResponse) != nil {
		s.foreignNonce = !r.ownNonce.Contains(r.conn)
		// OpenSIPS starts the Route-Records with the name of the peer that it sends to.
		d.HasRouteRecord = d.HasRouteRecord && s.foreignNonce
	}
	s.looped = d.HasRouteRecord && hasBeenAt(m, r.node.OriginHost())
	s.proxiable = m.Flags()&wire.FlagProxiable != 0
	s.fromServer = d.FromServer
	s.proxied, s.hiding = r.proxied, r.config.HideTopology
	s.tableUsable = r.freshness != raftstore.Unusable
	s.locatable, s.hasIdentity = d.App != nil, len(d.Subject.Data) > 0
	switch {
	case s.fromServer:
		r.assessServer(d, m)
	case s.proxied || s.action == locator.Proxy:
		r.assessBinding(d, request)
	}
}

func (r *round) assessServer(d *decision, m wire.Message) {
	s, pools := &d.situation, r.pools(r.node)
	s.fromInside = r.routeOf(m.Find(wire.OriginRealm).Data(), m.Application()).isHome || pools.hasUsersAt(r.conn)
	s.homeRealm = s.homeRealm || d.pool != nil && pools.of(d.pool).hasHostAt(r.conn)
	if d.DestinationHost != nil && !r.isOwnName(r.node, d.DestinationHost.Data()) {
		s.named = namesStranger
	}
}

func (r *round) assessBinding(d *decision, request *peering.Request) {
	s, name := &d.situation, d.DestinationHost.Data()
	if d.DestinationHost != nil && !r.isOwnName(r.node, name) {
		s.named = namesStranger
		d.bound = r.serverNamed(name, d.pool)
		if d.bound.host != nil {
			s.named = namesServer
			return
		}
	}
	d.bound, s.session = r.sessions.find(request.SessionID())
}

// serverNamed lets a peer that is not proxied name only a host of its route's pool.
func (r *round) serverNamed(name []byte, routePool *locator.Pool) binding {
	pools := r.pools(r.node)
	if routePool != nil {
		if b := pools.of(routePool).named(name); b.host != nil {
			return b
		}
	}
	if !r.proxied {
		return binding{}
	}
	if b := pools.named(name); b.host != nil {
		return b
	}
	if direct := r.node.Peer(string(name)); direct != nil && direct.InService() && direct != r.conn {
		return binding{host: direct.AsHost()}
	}
	return binding{}
}

func (r *round) routeOf(realm []byte, app wire.Application) *realmRoute {
	for i := range r.routed {
		if known := &r.routed[i]; known.app == app && string(known.realm) == string(realm) {
			return known
		}
	}
	const remembered = 8
	if len(r.routed) == remembered {
		r.routed = r.routed[:0]
	}
	// With no Destination-Realm, a request is for this node (RFC 6733 §6.1.4).
	own := realm == nil || equalFold(realm, r.node.OriginRealm())
	r.realm = toLower(append(r.realm[:0], realm...))
	if own {
		r.realm = toLower(append(r.realm[:0], r.node.OriginRealm()...))
	}
	found := realmRoute{realm: realm, app: app}
	found.action, found.pool = r.config.Table.Route(r.realm, uint32(app), own)
	found.isHome = own || found.action == locator.Locate
	if !found.isHome {
		general, _ := r.config.Table.Route(r.realm, 0, false)
		found.isHome = general == locator.Locate
	}
	r.routed = append(r.routed, found)
	return &r.routed[len(r.routed)-1]
}

// startLocating looks a bound request up too, since its user's pool is where it can fail over to.
func (r *round) startLocating(d *decision) {
	s := &d.situation
	isBound := d.way == toNamed || d.way == toSession
	canLocate := s.tableUsable && s.action == locator.Locate && s.hasIdentity
	d.locating = d.way == redirectToUser || d.way == toUser || isBound && canLocate
	if !d.locating {
		return
	}
	d.lookup = r.lookups.Add(d.Subject)
	isPublic := d.Subject.Form == identity.AsURI || d.Subject.Form == identity.AsMSISDN
	d.withUser = isPublic && d.UserName != nil
	if d.withUser {
		r.lookups.Add(identity.Subject{Form: identity.AsUserName, Data: d.UserName.Data()})
	}
}

func (d *decision) userBesideSubject() []byte {
	if !d.withUser {
		return nil
	}
	return d.UserName.Data()
}

func (r *round) finishLocating(d *decision) {
	d.usage = wire.RealmAndApplication
	if d.locating {
		r.locate(d)
	}
	if r.freshness == raftstore.Stale {
		d.usage = wire.DontCache
	}
}

func (r *round) locate(d *decision) {
	var err error
	d.pool, err = r.lookups.PoolWith(d.lookup, d.userBesideSubject())
	d.usage = r.config.Usage
	switch {
	case d.Callee:
		// Nobody knows the caller yet. Any server can challenge it, and the
		// retry will bring a User-Name.
		d.usage = wire.DontCache
		if d.pool == nil {
			d.pool = r.config.Table.AnyPool(crc32.ChecksumIEEE(d.Subject.Data))
		}
	case d.withUser && d.way == redirectToUser:
		// Clients cache by User-Name. One that is paired with somebody else's
		// AOR must not send its own later requests to that AOR's pool.
		if home := r.lookups.Home(d.lookup + 1); home != nil && home != d.pool {
			d.usage = wire.DontCache
		}
	}
	if d.pool != nil || d.bound.host != nil {
		return
	}
	d.verdict = refusal(wire.UserUnknown, "")
	if err != nil {
		d.reason = err.Error()
	}
}

// affinity is a hash of the request's user, or else of its session.
func (r *round) affinity(d *decision, request *peering.Request) uint64 {
	switch {
	case d.locating && d.pool != nil && d.pool.Sharing == locator.Weighted:
		return r.lookups.Affinity(d.lookup, d.userBesideSubject())
	case d.UserName != nil:
		return xxhash.Sum64(d.UserName.Data())
	case len(d.Subject.Data) > 0:
		return xxhash.Sum64(d.Subject.Data)
	default:
		return xxhash.Sum64(request.SessionID())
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
