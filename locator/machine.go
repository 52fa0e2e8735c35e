package locator

import (
	"sync/atomic"
)

// Machine is one node's copy of the table. Its look-ups are safe beside writes,
// and say nothing of freshness: ask the raftstore first.
type Machine struct{ state atomic.Pointer[state] }

// NewMachine returns an empty table.
func NewMachine() *Machine {
	m := &Machine{}
	m.state.Store(newState(newCatalog()))
	return m
}

// AnyPool picks one of the pools that have entries by a hash, the same on every
// node. It returns nil if there is none.
func (m *Machine) AnyPool(hash uint32) *Pool {
	var best *storedPool
	var bestScore uint32
	for _, p := range m.state.Load().catalog.Load().byID {
		if p == nil || p.counts.entries.Load() == 0 {
			continue
		}
		// Rendezvous hashing: a new pool takes only its own share.
		const golden = 0x9e3779b97f4a7c15
		mixed := (uint64(hash)<<32 | uint64(p.ID)) * golden
		if score := uint32((mixed ^ mixed>>29) * golden >> 32); best == nil || score > bestScore {
			best, bestScore = p, score
		}
	}
	if best == nil {
		return nil
	}
	return &best.Pool
}

// Route returns what to do with a request, and the route's pool if it has one.
// realm is in lower case. A route for the realm comes first, then Locate if the
// realm is the node's own, then the default route. With none the action is empty.
func (m *Machine) Route(realm []byte, application uint32, own bool) (Action, *Pool) {
	c := m.state.Load().catalog.Load()
	var route storedRoute
	if len(c.routes) > 0 {
		if route = c.routes[routeKey{string(realm), application}]; route.Action == "" {
			route = c.routes[routeKey{string(realm), 0}]
		}
	}
	if route.Action == "" && own {
		return Locate, nil
	}
	if route.Action == "" {
		if route = c.routes[routeKey{AnyRealm, application}]; route.Action == "" {
			route = c.routes[routeKey{AnyRealm, 0}]
		}
	}
	if p := c.pool(route.Pool); p != nil {
		return route.Action, &p.Pool
	}
	return route.Action, nil
}

// Size counts what the table holds.
func (m *Machine) Size() Size {
	s := m.state.Load()
	return Size{Entries: s.first.Load().Len() + s.records.Len(), Rules: s.rules.Len(), Pools: len(s.catalog.Load().byName)}
}

// Pools lists the pools by name.
func (m *Machine) Pools() []PoolStatus {
	list := []PoolStatus{}
	for _, p := range m.state.Load().catalog.Load().sortedPools() {
		list = append(list, p.status())
	}
	return list
}

// Topology is a table's pools and routes at one moment. Two are equal while neither has changed.
type Topology struct{ catalog *catalog }

// Topology returns the present one.
func (m *Machine) Topology() Topology { return Topology{m.state.Load().catalog.Load()} }

// Pools returns the pools by name, as look-ups give them. The caller must not change them.
func (t Topology) Pools() (pools []*Pool) {
	for _, p := range t.catalog.sortedPools() {
		pools = append(pools, &p.Pool)
	}
	return pools
}

// Routes lists the realm table.
func (t Topology) Routes() []Route {
	routes := []Route{}
	for _, route := range t.catalog.sortedRoutes() {
		routes = append(routes, t.catalog.route(route))
	}
	return routes
}

// HasEntries reports whether the table leads anybody to a pool.
func (t Topology) HasEntries(pool string) bool {
	p := t.catalog.byName[pool]
	return p != nil && p.counts.entries.Load() > 0
}
