package locator

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/diameter-slf/slf/raftstore"
)

// poolID is a pool's number in the table. Numbers are taken in turn, so that a
// reader who has just fetched one cannot find it given to another pool.
type poolID uint32

const maxPoolID = 1<<16 - 1

type storedPool struct {
	Pool
	ID     poolID `json:"id"`
	counts *poolCounts
}

type poolCounts struct{ entries, users atomic.Int64 }

func (p *storedPool) status() PoolStatus {
	return PoolStatus{Pool: p.Pool, Entries: p.counts.entries.Load(), Users: p.counts.users.Load()}
}

func isURI(server string) bool { return strings.Contains(server, "://") }

type routeKey struct {
	realm       string
	application uint32
}

type storedRoute struct {
	Realm       string `json:"realm"`
	Application uint32 `json:"application,omitempty"`
	Action      Action `json:"action"`
	Pool        poolID `json:"pool,omitempty"`
}

// catalog holds the pools, routes and jobs. It is immutable: a change makes a new one.
type catalog struct {
	byID   []*storedPool
	byName map[string]*storedPool
	lastID poolID
	routes map[routeKey]storedRoute
	jobs   []Job // the oldest first
}

func newCatalog() *catalog {
	return &catalog{byName: map[string]*storedPool{}, routes: map[routeKey]storedRoute{}}
}

func (c *catalog) clone() *catalog {
	return &catalog{slices.Clone(c.byID), maps.Clone(c.byName), c.lastID, maps.Clone(c.routes), c.jobs}
}

func (c *catalog) pool(id poolID) *storedPool {
	if int(id) < len(c.byID) {
		return c.byID[id]
	}
	return nil
}

// nameOf returns "" for a pool that does not exist.
func (c *catalog) nameOf(id poolID) string {
	if p := c.pool(id); p != nil {
		return p.Name
	}
	return ""
}

func (c *catalog) put(p *storedPool) {
	if missing := int(p.ID) + 1 - len(c.byID); missing > 0 {
		c.byID = append(c.byID, make([]*storedPool, missing)...)
	}
	c.byID[p.ID], c.byName[p.Name] = p, p
}

func (c *catalog) add(pool Pool) *storedPool {
	for c.lastID = c.lastID%maxPoolID + 1; c.pool(c.lastID) != nil; {
		c.lastID = c.lastID%maxPoolID + 1
	}
	p := &storedPool{Pool: pool, ID: c.lastID, counts: &poolCounts{}}
	c.put(p)
	return p
}

func (c *catalog) remove(p *storedPool) {
	c.byID[p.ID] = nil
	delete(c.byName, p.Name)
}

func (c *catalog) checkRoom() error {
	if len(c.byName) >= MaxPools {
		return raftstore.ErrConflict.Errorf("the table has its limit of %d pools", MaxPools)
	}
	return nil
}

// find returns the pool of a canonical server, or nil for a URI that would imply a new one.
func (c *catalog) find(server string) (*storedPool, error) {
	if p := c.byName[server]; p != nil {
		return p, nil
	} else if isURI(server) {
		return nil, c.checkRoom()
	}
	return nil, errNoPool(server)
}

func errNoPool(name string) error {
	return raftstore.ErrNotFound.Errorf("there is no pool %q; make it with 'slf pool set', or give a DiameterURI such as aaa://hss1.example.com", name)
}

func (c *catalog) routesTo(id poolID) (count int) {
	for _, route := range c.routes {
		if route.Pool == id {
			count++
		}
	}
	return count
}

func (c *catalog) sortedPools() []*storedPool {
	return slices.SortedFunc(maps.Values(c.byName), func(a, b *storedPool) int { return cmp.Compare(a.Name, b.Name) })
}

func (c *catalog) sortedRoutes() []storedRoute {
	return slices.SortedFunc(maps.Values(c.routes), func(a, b storedRoute) int {
		return cmp.Or(cmp.Compare(a.Realm, b.Realm), cmp.Compare(a.Application, b.Application))
	})
}

func (c *catalog) route(stored storedRoute) Route {
	return Route{Realm: stored.Realm, Application: stored.Application, Action: stored.Action, Server: c.nameOf(stored.Pool)}
}
