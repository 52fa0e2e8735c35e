package notices

import (
	"cmp"
	"slices"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/internal/cx"
	"github.com/diameter-slf/slf/sipapp/internal/groups"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// compose builds a notice's request from the state as it is now. It returns nil
// if the notice has lost its point.
func (c *Courier) compose(t *kv.Txn, n *model.Notice) wire.Message {
	if n.To.Cx {
		return c.composeForSCSCF(t, n)
	}
	session, user := n.Session, n.User
	var grouping message.Grouping
	if n.DeleteGroup {
		grouping = message.Grouping{GroupCapable: true, Groups: []message.GroupInfo{{Control: message.DeleteGroup, ID: n.Groups[0]}}}
	} else if n.Action != 0 {
		member, found := groups.First(c.DB, n.To.Host, n.Groups...) // it must name one of them (RFC 9390 §4.4.1)
		if !found {
			return nil
		}
		session, user, grouping = member.Session, member.User, message.GroupCommand(n.Action, n.Groups...)
	}
	avps := []wire.AVP{peering.ApplicationAVP(wire.AppSIP), wire.Text(wire.DestinationHost, n.To.Host), wire.Text(wire.DestinationRealm, n.To.Realm)}
	var command wire.Command
	var body message.Body
	switch n.Command {
	case model.ASR:
		command, body = wire.AbortSession, &message.ASR{UserName: user, Grouping: grouping}
	case model.RAR:
		command, body = wire.ReAuth, &message.RAR{UserName: user, Grouping: grouping}
	case model.RTR:
		rtr := termination(t, n)
		if rtr == nil {
			return nil
		}
		command, body = wire.RegistrationTermination, rtr
	case model.PPR:
		command, body = wire.PushProfile, push(t, n)
	}
	if body == nil {
		return nil
	}
	if session == "" {
		session, avps = c.Node.NewSessionID(), append(avps, wire.Uint32(wire.AuthSessionState, wire.NoStateMaintained))
	}
	return c.Node.NewRequest(wire.AppSIP, command, session, append(avps, message.Encode(body)...)...)
}

// termination leaves out the AORs that have registered at that SIP server again since.
func termination(t *kv.Txn, n *model.Notice) *message.RTR {
	aors := slices.Clone(n.AORs)
	if state := records.GetState(t, n.User); state.Server != nil && rules.SameHost(state.Server.Client, n.To) {
		aors = slices.DeleteFunc(aors, func(aor string) bool { return slices.Contains(state.Registered, aor) })
	}
	if len(aors) == 0 {
		return nil
	}
	return &message.RTR{Reason: message.DeregistrationReason{Code: n.Reason, Info: n.ReasonInfo}, UserName: cmp.Or(n.To.PrivateID, n.User), AORs: aors}
}

func push(t *kv.Txn, n *model.Notice) message.Body {
	user := stillServed(t, n)
	if user == nil {
		return nil
	}
	// The accounting servers go even if there are none, which is how they are withdrawn.
	ppr := &message.PPR{UserName: n.User, Accounting: &message.AccountingInformation{
		AccountingServers: user.Subscriber.AccountingServers, CreditControlServers: user.Subscriber.CreditControlServers,
	}}
	ppr.UserData, _ = rules.SelectProfiles(records.GetProfiles(t, user.Account), user.State.Server.DataTypes)
	return ppr
}

// stillServed returns the user if it is still assigned to the notice's client, or nil.
func stillServed(t *kv.Txn, n *model.Notice) *records.User {
	user := records.GetUser(t, n.User)
	if user == nil || user.State.Server == nil || !rules.SameHost(user.State.Server.Client, n.To) {
		return nil
	}
	return user
}

// composeForSCSCF is compose for Cx, which has only RTR and PPR.
func (c *Courier) composeForSCSCF(t *kv.Txn, n *model.Notice) wire.Message {
	command, body := wire.CxPushProfile, []wire.AVP(nil)
	if n.Command == model.PPR {
		body = c.pushToSCSCF(t, n)
	} else if rtr := termination(t, n); rtr != nil {
		command, body = wire.CxRegistrationTermination, cx.RTR(*rtr)
	}
	if body == nil {
		return nil
	}
	return c.Node.NewRequest(wire.AppCx, command, c.Node.NewSessionID(), append([]wire.AVP{
		peering.ApplicationAVP(wire.AppCx), wire.Uint32(wire.AuthSessionState, wire.NoStateMaintained),
		wire.Text(wire.DestinationHost, n.To.Host), wire.Text(wire.DestinationRealm, n.To.Realm),
	}, body...)...)
}

func (c *Courier) pushToSCSCF(t *kv.Txn, n *model.Notice) []wire.AVP {
	user := stillServed(t, n)
	if user == nil {
		return nil
	}
	privateID := cmp.Or(user.State.Server.Client.PrivateID, n.User)
	subscription, err := cx.Subscription(t, user, privateID)
	if err != nil {
		c.Log.Warn("a PPR is not sent", "user", n.User, "error", err)
		return nil
	}
	return cx.PPR(message.PPR{UserName: privateID, UserData: subscription, Accounting: rules.AccountingOf(user.Subscriber)})
}
