package groups

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Member is a session in a group.
type Member struct{ Client, Session, User string }

func prefixOf(id, client string) string {
	if client == "" {
		return records.Join(records.MemberKeys, id, "")
	}
	return records.Join(records.MemberKeys, id, strings.ToLower(client), "")
}

func memberOf(item kv.Item) Member {
	parts := records.Split(item.Key, 3)
	return Member{Client: parts[1], Session: parts[2], User: string(item.Value)}
}

// First returns one of a client's sessions in the groups, or of any client's if that is empty.
func First(db kv.DB, client string, ids ...string) (Member, bool) {
	for _, id := range ids {
		if items := db.Scan(prefixOf(id, client), "", 1); len(items) > 0 {
			return memberOf(items[0]), true
		}
	}
	return Member{}, false
}

// Members is First for all such sessions. It gives each once, however many of
// the groups it is in (RFC 9390 §4.4.2), in the order of their users.
func Members(db kv.DB, client string, ids ...string) (members []Member) {
	for _, id := range ids {
		for item := range db.All(prefixOf(id, client), "") {
			members = append(members, memberOf(item))
		}
	}
	slices.SortFunc(members, func(a, b Member) int { return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.Session, b.Session)) })
	return slices.Compact(members)
}

// List returns the groups whose ids sort after after.
func List(db kv.DB, after string, limit int) (page model.Page[model.Group]) {
	page.Items = []model.Group{}
	for item := range db.All(records.MemberKeys, records.MemberKeys+after+"\x01") {
		id, client := records.Split(item.Key, 3)[0], memberOf(item).Client
		if n := len(page.Items); n == limit && page.Items[n-1].ID != id {
			page.Next = page.Items[n-1].ID
			break
		} else if n == 0 || page.Items[n-1].ID != id {
			page.Items = append(page.Items, model.Group{ID: id})
		}
		group := &page.Items[len(page.Items)-1]
		if group.Sessions++; len(group.Clients) == 0 || group.Clients[len(group.Clients)-1] != client {
			group.Clients = append(group.Clients, client)
		}
	}
	return page
}

// Step is what a group command does to one session. It may change the state and
// the session in it, and reports false if it fails for that session.
type Step func(t *kv.Txn, user string, state *model.State, session *model.Session) bool

// Each runs a step for every member that still has its session, and returns the
// sessions for which it failed.
func Each(ctx context.Context, db kv.DB, members []Member, step Step) (failed []string, err error) {
	succeeded := make([]bool, len(members))
	err = db.UpdateEach(ctx, len(members), func(t *kv.Txn, i int) error {
		m := members[i]
		old := records.GetState(t, m.User)
		state := old.Clone()
		session := state.Session(m.Session)
		// One that has ended is done with. One that has moved must be asked for where it is.
		if succeeded[i] = session != nil && step(t, m.User, &state, session) ||
			session == nil && records.GetMoved(t, records.MovedSession(m.Session)) == nil; session != nil {
			records.PutState(t, m.User, old, state)
		}
		return nil
	})
	for i, m := range members {
		if !succeeded[i] {
			failed = append(failed, m.Session)
		}
	}
	return failed, err
}

// End is the step that ends a session and its registration.
func End(_ *kv.Txn, _ string, state *model.State, session *model.Session) bool {
	*state = rules.EndSession(*state, session.ID)
	return true
}

// Disband returns the step that takes a session out of groups.
func Disband(ids ...string) Step {
	return func(_ *kv.Txn, _ string, _ *model.State, session *model.Session) bool {
		session.Groups = Leave(session.Groups, ids)
		return true
	}
}

// Singly returns the step that falls back on a command for each session, and
// takes it out of the groups for which the group command failed (RFC 9390 §4.4.3).
func Singly(command model.Command, now model.Instant, leave ...string) Step {
	return func(t *kv.Txn, user string, state *model.State, session *model.Session) bool {
		records.Enqueue(t, now, model.Notice{Command: command, To: session.Client, User: user, Session: session.ID})
		if command == model.ASR {
			return End(t, user, state, session)
		}
		return Disband(leave...)(t, user, state, session)
	}
}
