package locator

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/diameter-slf/slf/locator/internal/rules"
	"github.com/diameter-slf/slf/locator/internal/table"
	"github.com/diameter-slf/slf/raftstore"
)

// A snapshot has the second version if it has jobs.
const firstSnapshot, secondSnapshot = 1, 2

// snapshotHead is one line of JSON. The table follows it.
type snapshotHead struct {
	Version    int           `json:"version"`
	LastPoolID poolID        `json:"last_pool_id"`
	Pools      []*storedPool `json:"pools"`
	Routes     []storedRoute `json:"routes"`
	Jobs       []Job         `json:"jobs,omitempty"`
}

type snapshot struct {
	catalog *catalog
	table   *table.Snapshot
}

// Snapshot implements raftstore.StateMachine.
func (m *Machine) Snapshot() (raftstore.Snapshot, error) {
	s := m.state.Load()
	return snapshot{s.catalog.Load(), s.table.Snapshot()}, nil
}

func (s snapshot) Save(w io.Writer) error {
	head := snapshotHead{Version: firstSnapshot, LastPoolID: s.catalog.lastID, Pools: s.catalog.sortedPools(), Routes: s.catalog.sortedRoutes()}
	if len(s.catalog.jobs) > 0 {
		head.Version, head.Jobs = secondSnapshot, s.catalog.jobs
	}
	if err := json.NewEncoder(w).Encode(head); err != nil {
		return err
	}
	return s.table.Save(w)
}

func (snapshot) Release() {}

type loaded struct {
	machine *Machine
	state   *state
}

func (l loaded) Install() error {
	l.machine.state.Store(l.state)
	return nil
}

func (loaded) Discard() {}

func (l loaded) Level() raftstore.Level {
	if len(l.state.catalog.Load().jobs) > 0 {
		return raftstore.Level2
	}
	return raftstore.Level1
}

// Load implements raftstore.StateMachine.
func (m *Machine) Load(r *bufio.Reader) (raftstore.Loaded, error) {
	c, err := loadCatalog(r)
	if err != nil {
		return nil, err
	}
	s := &state{}
	s.catalog.Store(c)
	s.table, err = table.Load(r, func(entry table.Loaded) error {
		p := c.pool(poolID(entry.Pool))
		if p == nil {
			return fmt.Errorf("an entry is on pool %d, which does not exist", entry.Pool)
		}
		if p.count(entry.IsUser, 1); entry.Rule == "" {
			return nil
		}
		rule, err := rules.Parse(entry.Rule)
		if rule == nil {
			return errors.Join(fmt.Errorf("%q is not a rule", entry.Rule), err)
		}
		rule.Pool = entry.Pool
		s.rules.Put(rule)
		return nil
	})
	return loaded{m, s}, err
}

func loadCatalog(r *bufio.Reader) (*catalog, error) {
	var head snapshotHead
	if err := raftstore.ReadHead(r, secondSnapshot, &head); err != nil {
		return nil, err
	}
	c := newCatalog()
	c.lastID, c.jobs = head.LastPoolID, head.Jobs
	for _, p := range head.Pools {
		if p == nil || p.ID == 0 || p.ID > maxPoolID || len(p.Hosts) == 0 {
			return nil, errors.New("a pool is malformed")
		}
		p.counts = &poolCounts{}
		c.put(p)
	}
	for _, route := range head.Routes {
		c.routes[routeKey{route.Realm, route.Application}] = route
	}
	return c, nil
}
