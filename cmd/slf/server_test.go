package main

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/message"
)

func TestUserAuthorizationAndLocation(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	node.AddSubscriber("alice", "--visited-network", "partner.example", "--aor", "tel:+15550100")
	node.AddSubscriber("bob", "--unregistered-services", "--optional-capability", "3")
	node.AddSubscriber("barred", "--barred")
	s, bob := newSIPServer(t, "registrar", node), harness.AOR("bob")
	for uar, want := range map[message.UAR]wire.Result{
		{AOR: harness.AOR("nobody")}:                                   wire.UserUnknown,
		{AOR: alice, UserName: "nobody"}:                               wire.UserUnknown,
		{AOR: alice, UserName: "bob"}:                                  wire.IdentitiesDontMatch,
		{AOR: alice, VisitedNetwork: "other.example"}:                  wire.RoamingNotAllowed,
		{AOR: alice, VisitedNetwork: "Partner.example"}:                wire.FirstRegistration,
		{AOR: "sip:+1-555-0100@example.com;user=phone"}:                wire.FirstRegistration,
		{AOR: harness.AOR("barred")}:                                   wire.AuthorizationRejected,
		{AOR: alice, Type: message.AuthorizeDeregistration}:            wire.IdentityNotRegistered,
		{AOR: bob, Type: message.AuthorizeRegistrationAndCapabilities}: wire.Success,
	} {
		s.uar(uar, want)
	}
	s.finds("nobody", wire.UserUnknown.String())
	s.finds("alice", notRegistered)
	lia := Must(s.Locate(t.Context(), bob))
	Equal(t, "a user with services while unregistered", fmt.Sprint(uint32(lia.Result), lia.Capabilities.Optional), "2005 [3]")
	s.sar(s.SAR(message.UnregisteredUser, "bob"), wire.Success)
	s.finds("bob", s.URI)
	Equal(t, "server", s.uar(message.UAR{AOR: bob}, wire.ServerSelection).ServerURI, s.URI)
	s.enrol("alice")
	Equal(t, "server", s.uar(message.UAR{AOR: alice, Type: message.AuthorizeDeregistration}, wire.Success).ServerURI, s.URI)
	Equal(t, "server of another AOR", s.uar(message.UAR{AOR: "tel:+15550100"}, wire.SubsequentRegistration).ServerURI, s.URI)
}

func TestEveryAssignmentType(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	node.AddSubscriber("alice", "--profile", "a="+harness.WriteFile(t, "a", "A"), "--profile", "b="+harness.WriteFile(t, "b", "B"))
	s, client := newSIPServer(t, "registrar", node), node.Client()
	const registered, kept, released = "1 true", "0 true", "0 false"
	for kind, c := range []struct {
		result   wire.Result
		state    string
		profiles int
	}{
		message.NoAssignment: {wire.Success, registered, 2}, message.Registration: {wire.Success, registered, 2},
		message.ReRegistration: {wire.Success, registered, 2}, message.UnregisteredUser: {wire.ErrorInAssignmentType, registered, 0},
		message.TimeoutDeregistration: {wire.Success, released, 0}, message.UserDeregistration: {wire.Success, released, 0},
		message.TimeoutDeregistrationStoreServerName: {wire.Success, kept, 0}, message.UserDeregistrationStoreServerName: {wire.Success, kept, 0},
		message.AdministrativeDeregistration: {wire.Success, released, 0}, message.AuthenticationFailure: {wire.Success, released, 0},
		message.AuthenticationTimeout: {wire.Success, released, 0}, message.DeregistrationTooMuchData: {wire.Success, released, 0},
	} {
		s.enrol("alice")
		saa := s.sar(s.SAR(message.AssignmentType(kind), "alice"), c.result)
		state := Must(client.Subscriber(t.Context(), "alice")).State
		Equal(t, fmt.Sprint("registrations, server and profiles after type ", kind), fmt.Sprint(len(state.Registered), state.Server != nil, len(saa.UserData)), fmt.Sprint(c.state, " ", c.profiles))
	}

	sar := s.SAR(message.Registration, "alice")
	sar.SupportedDataTypes = []string{"x", "b", "a"}
	Equal(t, "the best type", fmt.Sprintf("%s", s.sar(sar, wire.Success).UserData), "[{b B}]")
	sar.SupportedDataTypes = []string{"x"}
	Equal(t, "the types on offer", fmt.Sprint(s.sar(sar, wire.Success).SupportedDataTypes), "[a b]")
	sar.SupportedDataTypes, sar.DataAvailable = nil, message.UserDataAlreadyAvailable
	Equal(t, "profiles for a server that has them", len(s.sar(sar, wire.Success).UserData), 0)
	sar.AORs = []string{alice, alice}
	s.sar(sar, wire.AVPOccursTooManyTimes)

	other := newSIPServer(t, "other", node)
	other.sar(other.SAR(message.Registration, "alice"), wire.IdentityAlreadyRegistered)
	other.sar(other.SAR(message.TimeoutDeregistration, "alice"), wire.IdentityAlreadyRegistered)
	other.sar(other.SAR(message.NoAssignment, "alice"), wire.UnableToComply)
	other.finds("alice", s.URI)
}

func TestServerPolicies(t *testing.T) {
	t.Parallel()
	node := harness.Server(t, "--require-user-name", "--forget-server-name")
	node.AddSubscriber("alice")
	s := newSIPServer(t, "registrar", node)
	s.uar(message.UAR{AOR: alice}, wire.UserNameRequired)
	s.sar(message.SAR{Type: message.Registration, AORs: []string{alice}, ServerURI: s.URI}, wire.UserNameRequired)
	Equal(t, "realm of the challenge with 4013", s.mar(message.MAR{AOR: alice, Method: "REGISTER"}, wire.UserNameRequired).Challenge().Realm, Realm)
	s.enrol("alice")
	s.sar(s.SAR(message.UserDeregistrationStoreServerName, "alice"), wire.SuccessServerNameNotStored)
	s.finds("alice", notRegistered)
}

func TestRequestsAreHeldAgainstTheirGrammar(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	node.AddSubscriber("alice")
	p, aor, unknown := OpenRaw(t, node.Diameter, "client.example.com"), wire.Text(wire.SIPAOR, alice), wire.VendorCode(9, 9)
	mandatory := wire.Text(unknown, "x")
	mandatory[4] |= 0x40
	for name, c := range map[string]struct {
		request wire.Message
		result  wire.Result
		failed  wire.Code
	}{
		"an unknown mandatory AVP": {p.LIR(alice, mandatory), wire.AVPUnsupported, unknown},
		"a value out of range":     {p.SIP(wire.UserAuthorization, aor, wire.Uint32(wire.SIPUserAuthorizationType, uint32(9))), wire.InvalidAVPValue, wire.SIPUserAuthorizationType},
		"an AOR that is no URI":    {p.LIR("mailto:x"), wire.InvalidAVPValue, wire.SIPAOR},
		"a missing AVP":            {p.SIP(wire.MultimediaAuth, aor), wire.MissingAVP, wire.SIPMethod},
		"a repeated AVP":           {p.LIR(alice, aor), wire.AVPOccursTooManyTimes, wire.SIPAOR},
		"a client's command":       {p.SIP(wire.PushProfile), wire.CommandUnsupported, 0},
		"a locator's name":         {p.SIP(wire.UserAuthorization, aor, wire.Text(wire.DestinationHost, "sl.example.com")), wire.FirstRegistration, 0},
	} {
		answer := p.Ask(c.request)
		Equal(t, name, answer.Result(), c.result)
		Equal(t, name+": in Failed-AVP", answer.Find(wire.FailedAVP).Members().Find(c.failed) != nil, c.failed != 0)
	}
}

func TestRequestThatChangesNothingWritesNothing(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	s, client := newSIPServer(t, "registrar", node), node.Client()
	applied := func() uint64 { return Must(client.Status(t.Context())).Nodes[0].Applied }
	entriesFor := func(name string) uint64 {
		node.AddSubscriber(name)
		unregistered := applied()
		s.enrol(name)
		before := applied()
		Equal(t, "a registration is written", before > unregistered, true)
		s.uar(message.UAR{AOR: harness.AOR(name)}, wire.SubsequentRegistration)
		mar := s.registerMAR(name)
		s.mar(answering(mar, s.mar(mar, wire.MultiRoundAuth), "wrong"), wire.AuthenticationRejected)
		s.sar(s.SAR(message.ReRegistration, name), wire.Success)
		s.finds(name, s.URI)
		// Under an Idempotency-Key it would leave a receipt.
		_, reply := send(t, http.MethodPost, "http://"+node.API+"/v1/subscribers", fmt.Sprintf(`[{"name": %q, "fields": ["barred"]}]`, name))
		Contains(t, reply, "unchanged")
		return applied() - before
	}
	// A new server makes a few writes of its own, as to mark its data's format. Each
	// try has a new user, so that a request which writes once for a user fails them all.
	users := 0
	Eventually(t, "requests that add no log entry", func() error {
		users++
		return Want(entriesFor(fmt.Sprint("user", users)), 0)
	})
}
