package locator

import (
	"slices"

	"github.com/diameter-slf/slf/raftstore"
)

func (s *state) editCatalog(edit func(*catalog)) {
	next := s.catalog.Load().clone()
	edit(next)
	s.catalog.Store(next)
}

func (s *state) implyPool(uri string) (p *storedPool) {
	s.editCatalog(func(c *catalog) { p = c.add(c.poolOfHost(uri)) })
	return p
}

// dropIfUnused removes an implied pool with its last use.
func (s *state) dropIfUnused(p *storedPool) {
	if p != nil && p.counts.entries.Load() == 0 && isURI(p.Name) && s.catalog.Load().routesTo(p.ID) == 0 {
		s.editCatalog(func(c *catalog) { c.remove(p) })
	}
}

// PoolChange makes or changes a pool. A field that is nil stays as it is.
type PoolChange struct {
	Name   string    `json:"name"`
	Hosts  []string  `json:"hosts,omitempty"`
	API    *[]string `json:"api,omitempty"`
	Weight *uint32   `json:"weight,omitempty"`
	// Sharing stays as it is if it is empty, and so do the weights of hosts that are not named.
	Sharing     Sharing           `json:"sharing,omitempty"`
	HostWeights map[string]uint32 `json:"host_weights,omitempty"`
}

func (s *state) setPool(change PoolChange) (PoolStatus, error) {
	c := s.catalog.Load()
	p := storedPool{Pool: Pool{Name: change.Name}}
	if old := c.byName[change.Name]; old != nil {
		p = *old
	} else if len(change.Hosts) == 0 {
		return PoolStatus{}, raftstore.ErrInvalid.Errorf("the new pool %s needs at least one host", change.Name)
	} else if err := c.checkRoom(); err != nil {
		return PoolStatus{}, err
	}
	if len(change.Hosts) > 0 {
		p.Hosts = change.Hosts
	}
	if change.API != nil {
		if len(p.API) == 0 { // a new shard takes its share unless told otherwise
			p.Weight = 1
		}
		p.API = slices.Clip(*change.API)
	}
	if change.Weight != nil {
		p.Weight = *change.Weight
	}
	p.Maintenance = c.inMaintenance(p.Hosts)
	if err := p.share(change); err != nil {
		return PoolStatus{}, err
	}
	s.editCatalog(func(c *catalog) {
		if p.ID == 0 {
			p = *c.add(p.Pool)
		} else {
			c.put(&p)
		}
	})
	return p.status(), nil
}

type poolRename struct {
	From string `json:"from"`
	To   string `json:"to"`
}

func (s *state) renamePool(rename poolRename) (PoolStatus, error) {
	c := s.catalog.Load()
	old := c.byName[rename.From]
	if old == nil {
		return PoolStatus{}, errNoPool(rename.From)
	} else if c.byName[rename.To] != nil {
		return PoolStatus{}, raftstore.ErrConflict.Errorf("the pool %s exists; give %s a new name, and then set its hosts", rename.To, rename.From)
	}
	p := *old
	if p.Name = rename.To; isURI(p.Name) {
		p.Pool = c.poolOfHost(p.Name)
	}
	s.editCatalog(func(c *catalog) {
		c.remove(old)
		c.put(&p)
	})
	return p.status(), nil
}

func (s *state) deletePool(name string) (PoolStatus, error) {
	c := s.catalog.Load()
	p := c.byName[name]
	if p == nil {
		return PoolStatus{}, errNoPool(name)
	}
	if status, routes := p.status(), c.routesTo(p.ID); status.Entries > 0 || routes > 0 {
		return PoolStatus{}, raftstore.ErrConflict.Errorf("the pool %s still has %d mappings, %d users and %d routes; move or delete them first",
			name, status.Entries-status.Users, status.Users, routes)
	}
	s.editCatalog(func(c *catalog) { c.remove(p) })
	return p.status(), nil
}

func (s *state) setRoute(route Route) (Route, error) {
	c, key := s.catalog.Load(), routeKey{route.Realm, route.Application}
	old, exists := c.routes[key]
	if !exists && len(c.routes) >= MaxRoutes {
		return Route{}, raftstore.ErrConflict.Errorf("the realm table has its limit of %d routes", MaxRoutes)
	}
	stored := storedRoute{Realm: route.Realm, Application: route.Application, Action: route.Action}
	if route.Server != "" {
		p, err := c.find(route.Server)
		if err != nil {
			return Route{}, err
		} else if p == nil {
			p = s.implyPool(route.Server)
		}
		stored.Pool = p.ID
	}
	s.editCatalog(func(c *catalog) { c.routes[key] = stored })
	s.dropIfUnused(c.pool(old.Pool))
	return route, nil
}

func (s *state) deleteRoute(route Route) (Route, error) {
	c, key := s.catalog.Load(), routeKey{route.Realm, route.Application}
	old, exists := c.routes[key]
	if !exists {
		return Route{}, raftstore.ErrNotFound.Errorf("there is no route for realm %s and that application", route.Realm)
	}
	s.editCatalog(func(c *catalog) { delete(c.routes, key) })
	s.dropIfUnused(c.pool(old.Pool))
	return c.route(old), nil
}
