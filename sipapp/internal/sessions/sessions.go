// Package sessions keeps the Diameter user sessions that stand for registrations
// (RFC 4740 §6.7, RFC 6733 §8).
package sessions

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Policy is the longest that the server grants. Zero is no limit.
type Policy struct{ Lifetime, Grace, Timeout time.Duration }

func seconds(d time.Duration) uint32 { return uint32(min(d/time.Second, math.MaxUint32-1)) }

// Bind returns a state in which the session stands for the AOR's registration,
// beside those of other devices. A session that exists keeps its groups and its end.
func Bind(s model.State, aor string, session model.Session) model.State {
	s = s.Clone()
	if existing := s.Session(session.ID); existing != nil {
		existing.Client = session.Client
		if !slices.Contains(existing.AORs, aor) {
			existing.AORs = append(existing.AORs, aor)
		}
		return s
	}
	session.AORs = []string{aor}
	s.Sessions = append(s.Sessions, session)
	if len(s.Sessions) > model.MaxSessions {
		return rules.EndSession(s, s.Sessions[0].ID)
	}
	return s
}

// Unbind returns a state in which the AOR's registration depends on no session.
func Unbind(s model.State, aor string) model.State {
	s = s.Clone()
	for i := range s.Sessions {
		s.Sessions[i].AORs = slices.DeleteFunc(s.Sessions[i].AORs, func(other string) bool { return other == aor })
	}
	s.Sessions = slices.DeleteFunc(s.Sessions, func(session model.Session) bool { return len(session.AORs) == 0 })
	return s
}

// Authorize starts a session's next period, no longer than the client has asked
// for (RFC 6733 §8.9, §8.13), and returns what to tell the client.
func (p Policy) Authorize(session *model.Session, asked message.Lifetimes, now model.Instant) (granted message.Lifetimes) {
	lesser := func(ours, theirs uint32) uint32 {
		if ours == 0 || theirs != 0 && theirs < ours {
			return theirs
		}
		return ours
	}
	if timeout := lesser(seconds(p.Timeout), asked.SessionTimeout); session.Ends == 0 && timeout > 0 {
		session.Ends = now.Add(time.Duration(timeout) * time.Second)
	}
	if session.Ends != 0 {
		granted.SessionTimeout = uint32(max(1, (session.Ends-now)/1000))
	}
	lifetime := uint32(math.MaxUint32) // no re-authorization
	if p.Lifetime > 0 {
		lifetime = seconds(p.Lifetime)
	}
	if asked.AuthorizationLifetime != nil {
		lifetime = min(lifetime, *asked.AuthorizationLifetime)
	}
	if session.Lapses = 0; lifetime != math.MaxUint32 {
		if granted.SessionTimeout != 0 {
			lifetime = min(lifetime, granted.SessionTimeout)
		}
		granted.AuthorizationLifetime, granted.GracePeriod = &lifetime, seconds(p.Grace)
		session.Lapses = now.Add(time.Duration(lifetime)*time.Second + p.Grace)
	}
	return granted
}

// End returns a state without the sessions that ends picks, and without the
// registrations that only they stood for.
func End(s model.State, ends func(model.Session) bool) model.State {
	for _, session := range s.Sessions {
		if ends(session) {
			s = rules.EndSession(s, session.ID)
		}
	}
	return s
}

// EndStored is End for a user's stored state.
func EndStored(t *kv.Txn, user string, ends func(model.Session) bool) {
	state := records.GetState(t, user)
	records.PutState(t, user, state, End(state, ends))
}

// Expired picks the sessions whose time has run out.
func Expired(now model.Instant) func(model.Session) bool {
	return func(s model.Session) bool { return s.Deadline() != 0 && s.Deadline() <= now }
}

// ClearRestarted ends the sessions that a client began before it reached this
// Origin-State-Id (RFC 6733 §8.16).
func ClearRestarted(ctx context.Context, db kv.DB, client model.Client, originStateID uint32) error {
	if err := db.Store.CheckCurrent(); err != nil {
		return err
	}
	var users []string
	for item := range db.All(records.ClientPrefix(client.Host), "") {
		if item.Key >= records.ClientPrefixAt(client.Host, originStateID) {
			break
		}
		users = append(users, string(item.Value))
	}
	return db.UpdateEach(ctx, len(users), func(t *kv.Txn, i int) error {
		EndStored(t, users[i], func(s model.Session) bool {
			return rules.SameHost(s.Client, client) && s.OriginStateID != 0 && s.OriginStateID < originStateID
		})
		return nil
	})
}
