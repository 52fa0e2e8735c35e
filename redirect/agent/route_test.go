package agent

import (
	"fmt"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

// The realms that a request may be for. The home realm may have a route for one application.
var realms = []struct {
	name   string
	action locator.Action
	isHome bool
}{
	{"located", locator.Locate, true},
	{"home, proxied", locator.Proxy, true},
	{"redirected", locator.Redirect, false},
	{"proxied", locator.Proxy, false},
	{"unknown", "", false},
}

var wayNames = map[way]string{
	redirectToUser: "3006:user", redirectToRealm: "3006:realm",
	toUser: "user", toRealm: "realm", toNamed: "named", toSession: "session", toClient: "client",
}

func (v verdict) String() string {
	if v.way == refused {
		return fmt.Sprint(uint32(v.result))
	}
	return wayNames[v.way]
}

func TestRoute(t *testing.T) {
	type change func(*situation)
	var (
		proxied      change = func(s *situation) { s.proxied = true }
		fromServer   change = func(s *situation) { s.fromServer, s.fromInside = true, true }
		fromVisited  change = func(s *situation) { s.fromServer = true }
		sought       change = func(s *situation) { s.clientSought = true }
		server       change = func(s *situation) { s.named = namesServer }
		stranger     change = func(s *situation) { s.named = namesStranger }
		inSession    change = func(s *situation) { s.session = true }
		looped       change = func(s *situation) { s.looped = true }
		notProxiable change = func(s *situation) { s.proxiable = false }
		noLease      change = func(s *situation) { s.tableUsable = false }
		otherApp     change = func(s *situation) { s.locatable, s.hasIdentity = false, false }
		noIdentity   change = func(s *situation) { s.hasIdentity = false }
	)
	// Each row has a verdict for each of the realms. A star marks one whose servers are hidden, if hiding is on.
	for _, row := range []struct {
		name    string
		changes []change
		want    string
	}{
		{"§6.1.3 a loop", []change{looped}, "3005 3005 3005 3005 3005"},
		{"§6.1.3 a loop, with a server named", []change{looped, proxied, server}, "3005 3005 3005 3005 3005"},
		{"§6.1.3 a loop, towards a client", []change{looped, fromServer, stranger}, "3005 3005 3005 3005 3005"},

		{"§6.1.4 an application that is not located", []change{otherApp}, "3007 realm* 3006:realm realm 3003"},
		{"§6.1.4 the same, proxied", []change{otherApp, proxied}, "3007 realm* realm realm 3003"},
		{"§6.1.4 no identity", []change{noIdentity}, "5005 realm* 3006:realm realm 3003"},
		{"§6.1.4 no identity, proxied", []change{noIdentity, proxied}, "5005 realm* realm realm 3003"},
		{"§3 not proxiable", []change{notProxiable}, "3006:user 3002 3006:realm 3002 3003"},
		{"§3 not proxiable, proxied", []change{notProxiable, proxied}, "3002 3002 3002 3002 3003"},
		{"§3 not proxiable, towards a client", []change{notProxiable, fromServer, stranger}, "3002 3002 3002 3002 3002"},

		{"§6.1.5 a server is named", []change{proxied, server}, "named* named* named named named"},
		{"§6.1.5 by a peer that follows redirects", []change{server}, "3006:user named* 3006:realm named 3003"},
		{"§6.1.5 with no identity", []change{proxied, server, noIdentity}, "named* named* named named named"},
		{"§6.1.5 with no lease", []change{proxied, server, noLease}, "named* named* named named named"},
		{"§6.1.5 before the session's", []change{proxied, server, inSession}, "named* named* named named named"},
		{"§6.1.5 a client is named", []change{fromServer, stranger}, "client* client* client* client* client*"},
		{"§6.1.5 by a visited network's server", []change{fromVisited, stranger}, "client client client client client"},
		{"§6.1.5 a session's client is meant", []change{fromServer}, "client* client* client* client* client*"},
		{"§6.1.5 a client, with no lease", []change{fromServer, stranger, noLease}, "client* client* client* client* client*"},

		{"§6.1.6 nobody is named", []change{proxied}, "user* realm* realm realm 3003"},
		{"§6.1.6 a stranger is named", []change{proxied, stranger}, "user* realm* realm realm 3003"},
		{"§6.1.6 in a session", []change{proxied, inSession}, "session* session* session session session"},
		{"§6.1.6 in a session, with a stranger named", []change{proxied, inSession, stranger}, "session* session* session session session"},
		{"§6.1.6 with no lease", []change{proxied, noLease}, "3004 3004 3004 3004 3004"},
		{"§6.1.6 the client is absent", []change{fromServer, stranger, sought}, "3002 3002 3006:realm realm* 3003"},
		{"§6.1.6 the same, proxied", []change{fromServer, stranger, sought, proxied}, "3002 3002 realm* realm* 3003"},
		{"§6.1.6 the same, with nobody named", []change{fromServer, sought, proxied}, "3002 3002 realm* realm* 3003"},
		{"§6.1.6 the same, from a visited network", []change{fromVisited, stranger, sought, proxied}, "3002 3002 realm realm 3003"},

		{"§6.1.8 nobody is named", nil, "3006:user realm* 3006:realm realm 3003"},
		{"§6.1.8 a stranger is named", []change{stranger}, "3006:user realm* 3006:realm realm 3003"},
		{"§6.1.8 with no lease", []change{noLease}, "3004 3004 3004 3004 3004"},
	} {
		for i, want := range strings.Fields(row.want) {
			for _, hiding := range []bool{false, true} {
				s := situation{
					proxiable: true, tableUsable: true, locatable: true, hasIdentity: true,
					hiding: hiding, action: realms[i].action, homeRealm: realms[i].isHome,
				}
				for _, change := range row.changes {
					change(&s)
				}
				name := fmt.Sprintf("%s; realm %s; hiding %v", row.name, realms[i].name, hiding)
				wantWay, hides := strings.CutSuffix(want, "*")
				got := route(&s)
				Equal(t, name, got.String(), wantWay)
				Equal(t, name+": hides", got.hides, hides && hiding)
			}
		}
	}
}

// A host that gives no answer at all is left with the T bit, which cmd/slf's TestProxyFailsOver shows.
func TestSequelOfAnAnswer(t *testing.T) {
	for name, row := range map[string]struct {
		attempt
		want sequel
	}{
		"§6.2.2 success":                        {attempt{result: wire.Success}, passAnswerOn},
		"§6.2.2 an application's error":         {attempt{result: wire.UserUnknown}, passAnswerOn},
		"§6.2.2 another protocol error":         {attempt{result: wire.LoopDetected, isError: true}, passAnswerOn},
		"§5.5.4 busy":                           {attempt{result: wire.TooBusy, isError: true}, tryAnother},
		"§5.5.4 busy, though named":             {attempt{result: wire.TooBusy, isError: true, bound: true}, tryAnother},
		"§5.5.4 a relay cannot deliver":         {attempt{result: wire.UnableToDeliver, isError: true}, tryAnother},
		"§5.5.4 the session may be elsewhere":   {attempt{result: wire.UnknownSessionID}, tryAnother},
		"§5.5.4 the session's host has lost it": {attempt{result: wire.UnknownSessionID, bound: true}, passAnswerOn},
		"§6.1.8 a redirect":                     {attempt{result: wire.RedirectIndication, isError: true}, followRedirect},
		"§6.1.8 a redirect, though named":       {attempt{result: wire.RedirectIndication, isError: true, bound: true}, followRedirect},
		"§6.1.8 a redirect without the E bit":   {attempt{result: wire.RedirectIndication}, passAnswerOn},
	} {
		Equal(t, name, sequelOf(row.attempt), row.want)
	}
}

func TestAddressee(t *testing.T) {
	for _, row := range []struct {
		way               way
		named             naming
		atServer, atRelay addressee
	}{
		{toUser, namesNobody, addressNextHop, addressNobody},
		{toUser, namesStranger, addressNextHop, addressAsGiven},
		{toSession, namesNobody, addressNextHop, addressNobody},
		{toSession, namesStranger, addressNextHop, addressAsGiven},
		{toNamed, namesServer, addressNextHop, addressAsGiven},
		{toRealm, namesNobody, addressNobody, addressNobody},
		{toRealm, namesStranger, addressAsGiven, addressAsGiven},
	} {
		name := fmt.Sprint(wayNames[row.way], " naming ", row.named)
		Equal(t, name+" at a server", addresseeOf(row.way, row.named, false), row.atServer)
		Equal(t, name+" at a relay", addresseeOf(row.way, row.named, true), row.atRelay)
	}
}
