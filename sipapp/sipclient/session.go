package sipclient

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/message"
)

// Session is a Diameter user session, which stands for a registration (RFC 4740
// §6.7). Its owner re-authorizes it within the lifetime that the last SAA gave.
type Session struct {
	ID, UserName string

	client  *Client
	request message.SAR

	// Guarded by the registry's lock.
	server       string
	groupCapable bool
	groups       []string
}

// registry is the client's own view of its sessions and groups (RFC 9390 §4.2).
type registry struct {
	mu       sync.Mutex
	sessions map[string]*Session
	groups   map[string]map[*Session]struct{}
}

// update takes what an answer says of a session.
func (r *registry) update(s *Session, saa message.SAA, isNew bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.sessions == nil {
		r.sessions, r.groups = map[string]*Session{}, map[string]map[*Session]struct{}{}
	}
	if !isNew && r.sessions[s.ID] == nil {
		return
	}
	r.sessions[s.ID], s.server, s.groupCapable = s, saa.OriginHost, saa.GroupCapable || len(saa.Groups) > 0
	for _, info := range saa.Groups {
		switch {
		case info.Deletes():
			r.disband(info.ID)
		case !info.Joins() && info.ID == "":
			r.leave(s, slices.Clone(s.groups)...)
		case !info.Joins():
			r.leave(s, info.ID)
		case info.ID != "" && !slices.Contains(s.groups, info.ID):
			if s.groups = append(s.groups, info.ID); r.groups[info.ID] == nil {
				r.groups[info.ID] = map[*Session]struct{}{}
			}
			r.groups[info.ID][s] = struct{}{}
		}
	}
}

func (r *registry) leave(s *Session, ids ...string) {
	s.groups = slices.DeleteFunc(s.groups, func(id string) bool { return slices.Contains(ids, id) })
	for _, id := range ids {
		if delete(r.groups[id], s); len(r.groups[id]) == 0 {
			delete(r.groups, id)
		}
	}
}

func (r *registry) disband(id string) {
	for s := range r.groups[id] {
		r.leave(s, id)
	}
}

func (r *registry) locked(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

func (r *registry) forget(sessions ...*Session) {
	r.locked(func() {
		for _, s := range sessions {
			r.leave(s, slices.Clone(s.groups)...)
			delete(r.sessions, s.ID)
		}
	})
}

// members gives each session once, however many of the groups it is in.
func (r *registry) members(ids ...string) []*Session {
	union := map[*Session]struct{}{}
	r.locked(func() {
		for _, id := range ids {
			maps.Copy(union, r.groups[id])
		}
	})
	return slices.Collect(maps.Keys(union))
}

// Session returns the open session with this id, or nil.
func (c *Client) Session(id string) (s *Session) {
	c.registry.locked(func() { s = c.registry.sessions[id] })
	return s
}

// Sessions returns the number of open sessions.
func (c *Client) Sessions() (count int) {
	c.registry.locked(func() { count = len(c.registry.sessions) })
	return count
}

// GroupID returns the id of a group that this client owns.
func (c *Client) GroupID(name string) string { return c.transport.Node().OriginHost() + ";" + name }

var stateful = wire.Uint32(wire.AuthSessionState, wire.StateMaintained)

// Open registers with a SAR that asks for a session. Its Groups are those to join,
// and one with no id lets the server choose. The session is nil if the server keeps none.
func (c *Client) Open(ctx context.Context, sar message.SAR) (*Session, message.SAA, error) {
	s := &Session{ID: c.NewSessionID(), client: c, request: sar}
	saa, err := s.send(ctx, sar, sar.Grouping)
	if err != nil || !saa.Result.IsSuccess() || !saa.Stateful {
		return nil, saa, err
	}
	s.UserName, s.request.UserName = saa.UserName, saa.UserName
	c.registry.update(s, saa, true)
	return s, saa, nil
}

func (s *Session) send(ctx context.Context, sar message.SAR, grouping message.Grouping) (saa message.SAA, err error) {
	sar.Grouping = s.client.grouping(grouping)
	err = s.client.exchange(ctx, wire.AppSIP, wire.ServerAssignment, s.ID, stateful, &sar, &saa)
	return saa, err
}

func (c *Client) grouping(g message.Grouping) message.Grouping {
	if c.options.NoGroups {
		return message.Grouping{}
	}
	g.GroupCapable = true
	return g
}

// Groups returns the ids of the groups that the session is in.
func (s *Session) Groups() (ids []string) {
	s.client.registry.locked(func() { ids = slices.Sorted(slices.Values(s.groups)) })
	return ids
}

func (s *Session) renewal() message.SAR {
	sar := s.request
	sar.Type, sar.DataAvailable = message.ReRegistration, message.UserDataAlreadyAvailable
	return sar
}

// Reauthorize renews the session, and joins, leaves or deletes groups as changes
// say. Without changes it names the groups that it is in, which lets the server
// change them (RFC 9390 §4.2.3). A refusal ends the session.
func (s *Session) Reauthorize(ctx context.Context, changes ...message.GroupInfo) (message.SAA, error) {
	if len(changes) == 0 {
		changes = message.GroupCommand(0, s.Groups()...).Groups
		if open := (message.GroupInfo{Control: message.JoinGroup}); slices.Contains(s.request.Groups, open) {
			changes = append(changes, open)
		}
	}
	saa, err := s.send(ctx, s.renewal(), message.Grouping{Groups: changes})
	const permanentFailures = 5
	if err == nil && saa.Result.IsSuccess() && saa.Stateful {
		s.client.registry.update(s, saa, false)
	} else if err == nil && (saa.Result.IsSuccess() || saa.Result/1000 == permanentFailures) {
		s.client.registry.forget(s)
	}
	return saa, err
}

// End sends an STR, which ends the registration too.
func (s *Session) End(ctx context.Context) (message.SessionAnswer, error) {
	s.client.registry.forget(s)
	return s.terminate(ctx, message.Logout, message.Grouping{})
}

func (s *Session) terminate(ctx context.Context, cause message.TerminationCause, grouping message.Grouping) (sta message.SessionAnswer, err error) {
	str := message.STR{Cause: cause, UserName: s.UserName, Grouping: s.client.grouping(grouping)}
	err = s.client.exchange(ctx, wire.AppSIP, wire.SessionTermination, s.ID, nil, &str, &sta)
	return sta, err
}
