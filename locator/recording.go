package locator

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator/internal/records"
	"github.com/diameter-slf/slf/raftstore"
)

// recording turns what one signed command changes into events. A nil one records nothing.
type recording struct {
	signature
	history *history
	// bulk is set once the command's changes are only counted.
	bulk bool
}

func (s *state) applySigned(revision raftstore.Revision, payload []byte) ([]byte, error) {
	signed, command, err := cutSignature(payload)
	if err != nil {
		return nil, err
	}
	signed.Revision = revision
	s.recording = &recording{signature: signed, history: &s.history}
	defer func() { s.recording = nil }()
	before := s.catalog.Load()
	result, err := s.applyCommand(revision, command)
	if after := s.catalog.Load(); after != before {
		s.recording.noteCatalog(before, after, operation(command[1]) == opRenamePool)
	}
	return result, err
}

// itemizes reports whether each change is a line.
func (r *recording) itemizes() bool { return r != nil && !r.bulk }

// beginBatch comes before the rows of a batch, and endBatch after them.
func (r *recording) beginBatch(rows int) {
	if r != nil {
		r.bulk = r.taskRows > MaxItemized || r.taskRows == 0 && rows > MaxItemized
	}
}

func (r *recording) endBatch(result BatchResult) {
	if r == nil || !r.bulk || result.Created+result.Updated+result.Deleted == 0 {
		return
	}
	e := r.Event
	e.Kind, e.LastRevision = EventBulk, e.Revision
	e.Created, e.Updated, e.Deleted = result.Created, result.Updated, result.Deleted
	if e.taskID == "" { // one caller's batches of one hour are taken for one task
		e.taskID = fmt.Sprint(e.Who, e.Address, e.At.Unix()/3600)
	}
	r.history.addBulk(e)
}

func (r *recording) note(kind EventKind, subject, from, to string) {
	if r != nil && from != to {
		e := r.Event
		e.Kind, e.Subject, e.From, e.To, e.taskID = kind, subject, from, to, ""
		r.history.add(e)
	}
}

// noteEntry takes an entry as it was and is. Others are the record whose names have shared its fate.
func (r *recording) noteEntry(key []byte, from, to Mapping, others *records.Record) {
	e := r.Event
	e.Kind, e.Subject, e.taskID = EventMapping, keyText(key), ""
	e.From, e.FromUser, e.To, e.ToUser = from.Server, from.User, to.Server, to.User
	for _, name := range others.Names {
		if !isUserKey(name.Text) && string(name.Text) != e.Subject && !isRuleKey(name.Text) {
			e.Identities = append(e.Identities, string(name.Text))
		}
	}
	r.history.add(e)
}

// noteCatalog passes over the pools that come and go with their entries.
func (r *recording) noteCatalog(before, after *catalog, renames bool) {
	for id := range max(len(before.byID), len(after.byID)) {
		old, next := before.pool(poolID(id)), after.pool(poolID(id))
		switch {
		case old == next:
		case old != nil && next != nil && old.Name != next.Name:
			r.note(EventPool, old.Name, "named "+old.Name, "named "+next.Name)
		case old != nil && next != nil:
			r.note(EventPool, old.Name, describePool(old), describePool(next))
		case old != nil && (renames || !isURI(old.Name)):
			r.note(EventPool, old.Name, describePool(old), "")
		case next != nil && !isURI(next.Name):
			r.note(EventPool, next.Name, "", describePool(next))
		}
	}
	if maps.Equal(before.routes, after.routes) {
		return
	}
	seen := map[routeKey]bool{}
	for _, route := range slices.Concat(before.sortedRoutes(), after.sortedRoutes()) {
		key, subject := routeKey{route.Realm, route.Application}, route.Realm
		if route.Application != 0 {
			subject += fmt.Sprint(" application ", route.Application)
		}
		if !seen[key] {
			r.note(EventRoute, subject, before.describeRoute(key), after.describeRoute(key))
		}
		seen[key] = true
	}
}

func describePool(p *storedPool) string {
	parts := []string{strings.Join(p.Hosts, " ")}
	if len(p.API) > 0 {
		parts = append(parts, fmt.Sprintf("shard %s of weight %d", strings.Join(p.API, " "), p.Weight))
	}
	if p.Sharing == Weighted {
		parts = append(parts, "weighted "+strings.TrimPrefix(fmt.Sprint(p.HostWeights), "map"))
	}
	if len(p.Maintenance) > 0 {
		parts = append(parts, "maintenance "+strings.Join(p.Maintenance, " "))
	}
	return strings.Join(parts, ", ")
}

func (c *catalog) describeRoute(key routeKey) string {
	route := c.routes[key]
	return strings.TrimSpace(string(route.Action) + " " + c.nameOf(route.Pool))
}
