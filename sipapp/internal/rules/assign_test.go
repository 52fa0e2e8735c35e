package rules

import (
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// RFC 4740 §8.4. The request comes from the client "east".
func TestAssign(t *testing.T) {
	sar := func(kind message.AssignmentType, server string, aors ...string) message.SAR {
		return message.SAR{Type: kind, UserName: "alice", ServerURI: server, AORs: aors}
	}
	anonymous := message.SAR{Type: message.Registration, ServerURI: east, AORs: []string{home}}
	informed := sar(message.ReRegistration, east, home)
	informed.DataAvailable = message.UserDataAlreadyAvailable
	here, both, there := registeredAt(east, home), registeredAt(east, home, work), registeredAt(west, home)
	authenticated := pending(model.Pending{URI: east, Lapses: now})
	for name, c := range map[string]struct {
		given []situation
		sar   message.SAR
		want  string
	}{
		"a name is required":         {given(nameRequired), anonymous, "4013"},
		"neither name nor AOR":       {given(nobody), message.SAR{Type: message.UserDeregistration}, "4013"},
		"an unknown user":            {given(nobody), sar(message.Registration, east, home), "5032"},
		"another's AOR":              {nil, sar(message.Registration, east, other), "5033"},
		"two AORs to register":       {nil, sar(message.Registration, east, home, work), "5009"},
		"no AOR to register":         {nil, sar(message.Registration, east), "5005"},
		"no server to register at":   {nil, sar(message.Registration, "", home), "5005"},
		"barred":                     {given(barred), anonymous, "5003"},
		"registration":               {nil, anonymous, "2001 at east registered home profile"},
		"with the profile at hand":   {given(here), informed, "2001 at east registered home"},
		"at a second server":         {given(there), anonymous, "5036"},
		"after authenticating there": {given(there, authenticated), anonymous, "2001 at east registered home profile RTR"},
		"long after that":            {given(there, pending(model.Pending{URI: east, Lapses: now - 1})), anonymous, "5036"},

		"an unregistered user":        {nil, sar(message.UnregisteredUser, east, home), "2001 at east assigned home profile"},
		"who is registered":           {given(here), sar(message.UnregisteredUser, east, home), "5038"},
		"who is registered elsewhere": {given(there), sar(message.UnregisteredUser, east, home), "5036"},
		"no assignment":               {given(here), sar(message.NoAssignment, east, home), "2001 at east registered home profile"},
		"asked by another server":     {given(there), sar(message.NoAssignment, east, home), "5012"},

		"a timeout":                      {given(both), sar(message.TimeoutDeregistration, east, home), "2001 at east registered work"},
		"by the user, of all AORs":       {given(both), sar(message.UserDeregistration, ""), "2001"},
		"by an administrator":            {given(here), sar(message.AdministrativeDeregistration, east, home), "2001"},
		"for too much data":              {given(here), sar(message.DeregistrationTooMuchData, east, home), "2001"},
		"a timeout, keeping the name":    {given(here), sar(message.TimeoutDeregistrationStoreServerName, east, home), "2001 at east assigned home"},
		"which is declined":              {given(here, forgetful), sar(message.UserDeregistrationStoreServerName, east, home), "2006"},
		"a replaced server's timeout":    {given(there), sar(message.TimeoutDeregistration, east, home), "5036"},
		"which does not name itself":     {given(there), sar(message.TimeoutDeregistration, "", home), "5036"},
		"nor in a user's deregistration": {given(there), sar(message.UserDeregistration, "", home), "5036"},

		"authentication failed":    {given(here), sar(message.AuthenticationFailure, east, home), "2001"},
		"or timed out elsewhere":   {given(there, authenticated), sar(message.AuthenticationTimeout, east, home), "2001 at west registered home"},
		"a failure without an AOR": {given(here), sar(message.AuthenticationFailure, east), "5009"},

		// TS 29.228 §6.1.2.1
		"Cx registers the whole set":    {given(overCx), anonymous, "2001 at east registered home work profile"},
		"and deregisters it":            {given(overCx, both), sar(message.UserDeregistration, east, work), "2001"},
		"or keeps its server":           {given(overCx, both), sar(message.UserDeregistrationStoreServerName, east, work), "2001 at east assigned home work"},
		"an S-CSCF has restarted":       {given(overCx, both), sar(message.UnregisteredUser, east, home), "2001 at east assigned home work profile"},
		"a failure there ends nothing":  {given(overCx, both), sar(message.AuthenticationFailure, east, home), "2001 at east registered home work"},
		"nor can another take the user": {given(overCx, there), anonymous, "5036"},
	} {
		a := Assign(contextOf(c.given...), c.sar)
		details := []string{describe(a.State)}
		if a.WantsProfile {
			details = append(details, "profile")
		}
		for _, notice := range a.Notices {
			details = append(details, string(notice.Command))
		}
		Equal(t, name, outcome(a.Answer.Result, details...), c.want)
	}
}

func TestRegistrationLastsAsLongAsAnyDevice(t *testing.T) {
	state := contextOf(registeredAt(east, home, work)).User.State
	state.Sessions = []model.Session{{ID: "phone", AORs: []string{home}}, {ID: "desk", AORs: []string{home, work}}, {ID: "pbx", AORs: []string{work}}}
	for ended, want := range map[string]string{
		"phone":          "at east registered home work",
		"desk":           "at east registered home work",
		"phone desk":     "at east registered work",
		"phone desk pbx": "",
		"unknown":        "at east registered home work",
	} {
		next := state
		for id := range strings.FieldsSeq(ended) {
			next = EndSession(next, id)
		}
		Equal(t, ended, describe(next), want)
	}
	change := Terminate("alice", state, message.DeregistrationReason{}, home)
	Equal(t, "after ending one AOR", describe(change.State), "at east registered work")
	Equal(t, "the sessions that are told", change.Notices[0].Session+" "+change.Notices[1].Session, "phone desk")
	Equal(t, "the session that stays", change.State.Sessions[0].ID, "pbx")
}
