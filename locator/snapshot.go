package locator

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/diameter-slf/slf/locator/internal/records"
	"github.com/diameter-slf/slf/locator/internal/rules"
	"github.com/diameter-slf/slf/locator/internal/table"
	"github.com/diameter-slf/slf/raftstore"
)

// snapshotHead is one line of JSON. The first release's table follows it, and from Level2 on the
// records and the history.
type snapshotHead struct {
	// Version is the state's level.
	Version       raftstore.Level `json:"version"`
	LastPoolID    poolID          `json:"last_pool_id"`
	Pools         []*storedPool   `json:"pools"`
	Routes        []storedRoute   `json:"routes"`
	Jobs          []Job           `json:"jobs,omitempty"`
	Events        int             `json:"events,omitempty"`
	DroppedEvents int             `json:"dropped_events,omitempty"`
}

type snapshot struct {
	level    raftstore.Level
	catalog  *catalog
	first    *table.Snapshot
	records  *records.Snapshot
	history  frozenHistory
	contents raftstore.Contents
}

// Snapshot implements raftstore.StateMachine.
func (m *Machine) Snapshot() (raftstore.Snapshot, error) { return m.state.Load().snapshot(), nil }

func (s *state) snapshot() snapshot {
	return snapshot{s.level, s.catalog.Load(), s.first.Load().Snapshot(), s.records.Snapshot(), s.history.freeze(), s.contents()}
}

func (s *state) contents() (c raftstore.Contents) {
	catalog := s.catalog.Load()
	for _, p := range catalog.byName {
		status := p.status()
		c.Mappings += status.Entries - status.Users
		c.Users += status.Users
	}
	c.Pools = len(catalog.byName)
	return c
}

// Contents implements raftstore.Counted.
func (s snapshot) Contents() raftstore.Contents { return s.contents }

func (s snapshot) Save(w io.Writer) error {
	c := s.catalog
	head := snapshotHead{Version: s.level, LastPoolID: c.lastID, Pools: c.sortedPools(), Routes: c.sortedRoutes(), Jobs: c.jobs}
	head.Events, head.DroppedEvents = len(s.history.events), s.history.dropped
	if err := json.NewEncoder(w).Encode(head); err != nil {
		return err
	}
	if err := s.first.Save(w); err != nil || s.level == raftstore.Level1 {
		return err
	}
	if err := s.records.Save(w); err != nil {
		return err
	}
	return s.history.save(w)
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

func (l loaded) Level() raftstore.Level { return l.state.level }

// Load implements raftstore.StateMachine.
func (m *Machine) Load(r *bufio.Reader) (raftstore.Loaded, error) {
	var head snapshotHead
	if err := raftstore.ReadHead(r, int(raftstore.Level2), &head); err != nil {
		return nil, err
	}
	c, err := head.catalog()
	if err != nil {
		return nil, err
	}
	l := &loader{state: newState(c), tallies: make([]tally, len(c.byID))}
	l.level = max(head.Version, raftstore.Level1)
	first, err := table.Load(r, l.noteEntry)
	if err != nil {
		return nil, err
	}
	l.first.Store(first)
	if l.level > raftstore.Level1 {
		l.records, err = records.Load(r, l.noteRecord)
	}
	if err == nil {
		err = l.history.load(r, head.Events, head.DroppedEvents)
	}
	for _, p := range c.byName {
		p.counts.entries.Store(l.tallies[p.ID].entries)
		p.counts.users.Store(l.tallies[p.ID].users)
	}
	return loaded{m, l.state}, err
}

// loader rebuilds what a snapshot leaves out: the rule set, and the pools' counts.
type loader struct {
	*state
	tallies []tally // by pool
}

type tally struct{ entries, users int64 }

func (l *loader) noteEntry(entry table.Loaded) error {
	return l.note(entry.Pool, 1, entry.IsUser, entry.Rule)
}

func (l *loader) noteRecord(r records.Loaded) error {
	return l.note(r.Pool, r.Names, r.First == records.User, string(r.Rule))
}

func (l *loader) note(pool uint32, entries int, isUser bool, ruleText string) error {
	if l.catalog.Load().pool(poolID(pool)) == nil {
		return fmt.Errorf("an entry is on pool %d, which does not exist", pool)
	}
	l.tallies[pool].entries += int64(entries)
	if isUser {
		l.tallies[pool].users++
	}
	if ruleText == "" {
		return nil
	}
	rule, err := rules.Parse(ruleText)
	if rule == nil {
		return errors.Join(fmt.Errorf("%q is not a rule", ruleText), err)
	}
	rule.Pool = pool
	l.rules.Put(rule)
	return nil
}

func (head snapshotHead) catalog() (*catalog, error) {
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
