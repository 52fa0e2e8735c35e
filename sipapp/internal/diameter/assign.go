package diameter

import (
	"slices"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/internal/groups"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/internal/sessions"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// withAssignment runs f in a transaction, on what the rules make of a SAR.
func (c *call) withAssignment(sar *message.SAR, f func(*kv.Txn, rules.Context, rules.Assignment) error) error {
	aors := make([]*string, len(sar.AORs))
	for i := range sar.AORs {
		aors[i] = &sar.AORs[i]
	}
	run := c.DB.Update
	if sar.Type == message.NoAssignment { // it asks only for the profile
		run = c.DB.Lookup
	}
	return c.withUser(run, sar.UserName, aors, func(t *kv.Txn, context rules.Context) error {
		return f(t, context, rules.Assign(context, *sar))
	})
}

func (c *call) assign() (message.Reply, error) {
	var sar message.SAR
	var saa message.SAA
	message.Decode(c.Message.AVPs(), &sar)
	registers := sar.Type == message.Registration || sar.Type == message.ReRegistration
	err := c.withAssignment(&sar, func(t *kv.Txn, context rules.Context, assignment rules.Assignment) error {
		saa, c.stateful = message.SAA{Answer: assignment.Answer}, false
		if !saa.Result.IsSuccess() {
			return nil
		}
		user, state := context.User, assignment.State
		if saa.UserName = user.Name(); assignment.WantsProfile {
			saa.UserData, saa.SupportedDataTypes = rules.SelectProfiles(records.GetProfiles(t, user.Account), sar.SupportedDataTypes)
			saa.Accounting = rules.AccountingOf(user.Subscriber)
		}
		if registers {
			if err := c.bindSession(t, user, &state, sar, &saa); err != nil {
				return err
			}
		}
		c.save(t, user, state, assignment.Notices...)
		return nil
	})
	if err == nil && c.stateful {
		err = c.groupRequests(sar, &saa)
	}
	return &saa, err
}

// bindSession ties a registration to the request's session, if the client asks for one.
func (c *call) bindSession(t *kv.Txn, user *records.User, state *model.State, sar message.SAR, saa *message.SAA) error {
	if asked, _ := c.Message.Find(wire.AuthSessionState).Uint32(); wire.SessionState(asked) != wire.StateMaintained {
		*state = sessions.Unbind(*state, sar.AORs[0])
		return nil
	}
	id := string(c.SessionID())
	if owner := records.SessionOwner(t, id); owner != "" && owner != user.Name() {
		return wire.NewFault(wire.InvalidAVPValue, "the session is another user's", c.Message.Find(wire.SessionID))
	}
	originStateID, _ := c.Message.Find(wire.OriginStateID).Uint32()
	if originStateID == 0 && c.client.Via == "" {
		originStateID = c.Conn.Peer().OriginStateID
	}
	*state = sessions.Bind(*state, sar.AORs[0], model.Session{ID: id, Client: c.client, OriginStateID: originStateID})
	session := state.Session(id)
	c.stateful, saa.GroupCapable, saa.Lifetimes = true, true, c.Sessions.Authorize(session, sar.Lifetimes, c.now)
	session.GroupCapable = session.GroupCapable || sar.GroupCapable
	if sar.Action == 0 {
		request := groups.Request{Infos: sar.Groups, Exists: func(id string) bool {
			_, exists := groups.First(c.DB, "", id)
			return exists
		}}
		for _, name := range user.Subscriber.Groups {
			request.Assigned = append(request.Assigned, c.GroupID(name))
		}
		session.Groups, saa.Groups = groups.Negotiate(*session, request)
	}
	return nil
}

// groupRequests does what a SAR asks for other sessions than its own: to delete
// a group, or to re-authorize all of some.
func (c *call) groupRequests(sar message.SAR, saa *message.SAA) error {
	for _, info := range sar.Groups {
		if info.Deletes() && groups.OwnedBy(info.ID, c.client.Host) {
			if _, _, err := c.eachMember("", []string{info.ID}, groups.Disband(info.ID)); err != nil {
				return err
			}
		}
	}
	targets := sar.Targets()
	if len(targets) == 0 {
		return nil
	}
	failed, total, err := c.eachMember(c.client.Host, targets, func(_ *kv.Txn, _ string, _ *model.State, session *model.Session) bool {
		if sessions.Expired(c.now)(*session) {
			session.Groups = groups.Leave(session.Groups, targets)
			return false
		}
		c.Sessions.Authorize(session, sar.Lifetimes, c.now)
		return true
	})
	saa.Answer, saa.Groups = message.GroupOutcome(failed, total), sar.Groups
	return err
}

func (c *call) eachMember(client string, ids []string, step groups.Step) (failed []string, total int, err error) {
	c.GroupWork.Lock()
	defer c.GroupWork.Unlock()
	members := groups.Members(c.DB, client, ids...)
	failed, err = groups.Each(c.ctx, c.DB, members, step)
	return failed, len(members), err
}

// terminate answers an STR, which ends the registration too (RFC 4740 §6.7).
func (c *call) terminate() (message.Reply, error) {
	var str message.STR
	message.Decode(c.Message.AVPs(), &str)
	id, sta := string(c.SessionID()), &message.SessionAnswer{Grouping: message.Grouping{GroupCapable: true}}
	err := c.DB.Update(c.ctx, func(t *kv.Txn) error {
		user, err := c.present(t, records.SessionOwner(t, id))
		switch {
		case err != nil:
			return err
		case user == nil:
			// For these causes the server has let go of the session first.
			if sta.Result = wire.UnknownSessionID; slices.Contains([]message.TerminationCause{message.Administrative, message.AuthExpired, message.SessionTimeout}, str.Cause) {
				sta.Result = wire.Success
			}
			return movedAway(t, records.MovedSession(id))
		case !rules.SameHost(user.State.Session(id).Client, c.client):
			return wire.NewFault(wire.AuthorizationRejected, "the session is another client's")
		}
		sta.Result = wire.Success
		c.save(t, user, sessions.End(user.State, func(s model.Session) bool { return s.ID == id }))
		return nil
	})
	if targets := str.Targets(); err == nil && len(targets) > 0 {
		failed, total, err := c.eachMember(c.client.Host, targets, groups.End)
		sta.Answer, sta.Groups = message.GroupOutcome(failed, total+1), str.Groups
		return sta, err
	}
	return sta, err
}
