package rules

import (
	"slices"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Assignment is the outcome of a SAR. Change counts only beside a success.
type Assignment struct {
	Answer message.Answer
	Change
	// WantsProfile means that the answer is to carry the user's data.
	WantsProfile bool
}

// Assign answers a SAR (RFC 4740 §8.4).
func Assign(c Context, sar message.SAR) (a Assignment) {
	if fault := checkShape(sar); fault != nil {
		return Assignment{Answer: message.Refusal(fault)}
	}
	a.Answer = c.identify(sar.UserName, c.RequireUserName && !c.Client.Cx || len(sar.AORs) == 0, sar.AORs...)
	if a.Answer.Result != 0 {
		return a
	}
	if c.Client.Cx { // TS 29.228 §6.5.1
		sar.AORs = c.User.Subscriber.AORs
	}
	state := c.User.State
	switch sar.Type {
	case message.Registration, message.ReRegistration, message.UnregisteredUser:
		a = assignServer(c, sar)
	case message.NoAssignment:
		if !isAt(state, sar.ServerURI) {
			return Assignment{Answer: refuse(wire.UnableToComply, "that SIP server is not the one assigned")}
		}
		a = Assignment{Change: Change{State: state.Clone()}, WantsProfile: true}
	case message.AuthenticationFailure, message.AuthenticationTimeout:
		// A failure at some other SIP server leaves the registration alone. In Cx, any does (TS 29.228 §6.1.2.1).
		a.State = state.Clone()
		if c.speaksFor(sar) && !c.Client.Cx {
			a.State = Release(state, sar.AORs...)
		}
	default:
		a = deregister(c, sar)
	}
	if a.Answer.Result == 0 {
		a.Answer.Result = wire.Success
	}
	a.State.Pending, a.WantsProfile = nil, a.WantsProfile && sar.DataAvailable == message.UserDataNotAvailable
	return a
}

func checkShape(sar message.SAR) *wire.Fault {
	failure := sar.Type == message.AuthenticationFailure || sar.Type == message.AuthenticationTimeout
	assigns := sar.Type <= message.UnregisteredUser
	switch {
	case (assigns || failure) && len(sar.AORs) > 1:
		return wire.NewFault(wire.AVPOccursTooManyTimes, "this assignment type takes one SIP-AOR", wire.Text(wire.SIPAOR, sar.AORs[1]))
	case failure && len(sar.AORs) == 0: // so §8.4 has it
		return wire.NewFault(wire.AVPOccursTooManyTimes, "this assignment type takes one SIP-AOR", wire.Example(wire.SIPAOR))
	case assigns && len(sar.AORs) == 0:
		return wire.Missing(wire.SIPAOR)
	case assigns && sar.Type != message.NoAssignment && sar.ServerURI == "":
		return wire.Missing(wire.SIPServerURI)
	default:
		return nil
	}
}

// speaksFor reports whether the request is from the SIP server that is assigned.
func (c Context) speaksFor(sar message.SAR) bool {
	if state := c.User.State; sar.ServerURI == "" {
		return state.Server != nil && SameHost(state.Server.Client, c.Client)
	}
	return isAt(c.User.State, sar.ServerURI)
}

func assignServer(c Context, sar message.SAR) (a Assignment) {
	state, registers := c.User.State, sar.Type != message.UnregisteredUser
	same, expected := isAt(state, sar.ServerURI), registers && sameServer(pendingAt(state, c.Now), sar.ServerURI)
	switch {
	case c.User.Subscriber.Barred:
		return Assignment{Answer: refuse(wire.AuthorizationRejected, "the user is barred")}
	case !same && len(state.Registered) > 0 && !expected:
		return Assignment{Answer: refuse(wire.IdentityAlreadyRegistered, "the user is registered at another SIP server")}
	case !registers && !c.Client.Cx && slices.Contains(state.Registered, sar.AORs[0]): // an S-CSCF may have restarted
		return Assignment{Answer: refuse(wire.ErrorInAssignmentType, "the AOR is registered")}
	case same:
		a.State = state.Clone()
	default:
		a.Change = Terminate(c.User.Name(), state, message.DeregistrationReason{Code: message.NewSIPServerAssigned}, c.User.Subscriber.AORs...)
	}
	next := &a.State
	server := model.Server{URI: sar.ServerURI, Client: c.Client, DataTypes: sar.SupportedDataTypes}
	if same && len(server.DataTypes) == 0 {
		server.DataTypes = next.Server.DataTypes
	}
	if c.Client.Cx && sar.UserName != c.User.Name() {
		server.Client.PrivateID = sar.UserName
	}
	next.Server, next.Cleared = &server, without(next.Cleared, sar.AORs...)
	for _, aor := range sar.AORs {
		if registers {
			next.Registered, next.Assigned = with(next.Registered, aor), without(next.Assigned, aor)
		} else {
			unregister(next, aor)
			next.Assigned = with(next.Assigned, aor)
		}
	}
	a.WantsProfile = true
	return a
}

func deregister(c Context, sar message.SAR) (a Assignment) {
	state, aors := c.User.State, sar.AORs
	if len(aors) == 0 {
		aors = c.User.Subscriber.AORs
	}
	// The timer of a SIP server that has been replaced must not end the new registration.
	if state.Server != nil && !c.speaksFor(sar) {
		return Assignment{Answer: refuse(wire.IdentityAlreadyRegistered, "the user is assigned to another SIP server")}
	}
	keep := sar.Type == message.TimeoutDeregistrationStoreServerName || sar.Type == message.UserDeregistrationStoreServerName
	if !keep || c.ForgetServerName || state.Server == nil {
		if a.State = Release(state, aors...); keep {
			a.Answer.Result = wire.SuccessServerNameNotStored
		}
		return a
	}
	a.State = state.Clone()
	unregister(&a.State, aors...)
	for _, aor := range aors {
		a.State.Assigned, a.State.Cleared = with(a.State.Assigned, aor), without(a.State.Cleared, aor)
	}
	return a
}

// SelectProfiles returns the first type that the SIP server reads, or all if it
// names none (RFC 4740 §9.12). If none fits, it returns the types that there are.
func SelectProfiles(profiles []model.Profile, supported []string) (data []message.UserData, offered []string) {
	for _, kind := range supported {
		if i := slices.IndexFunc(profiles, func(p model.Profile) bool { return p.Type == kind }); i >= 0 {
			return []message.UserData{{Type: kind, Contents: profiles[i].Data}}, nil
		}
	}
	for _, p := range profiles {
		if len(supported) == 0 {
			data = append(data, message.UserData{Type: p.Type, Contents: p.Data})
		} else {
			offered = append(offered, p.Type)
		}
	}
	return data, offered
}

// AccountingOf returns nil for a subscriber with no such servers.
func AccountingOf(s model.Subscriber) *message.AccountingInformation {
	if len(s.AccountingServers)+len(s.CreditControlServers) == 0 {
		return nil
	}
	return &message.AccountingInformation{AccountingServers: s.AccountingServers, CreditControlServers: s.CreditControlServers}
}
