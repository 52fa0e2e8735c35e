package main

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/fakeserver"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func toHost(name string) wire.AVP  { return wire.Text(wire.DestinationHost, name) }
func toRealm(name string) wire.AVP { return wire.Text(wire.DestinationRealm, name) }

// resultAndOrigin leaves out the domain.
func resultAndOrigin(answer wire.Message) string {
	name, _, _ := strings.Cut(origin(answer), ".")
	return fmt.Sprintf("%d %s", answer.Result(), name)
}

func TestProxyAnswersWhatIsInFlightBeforeItStops(t *testing.T) {
	t.Parallel()
	const inFlight = 20
	node, first, _ := proxied(t, "--proxy")
	release := make(chan struct{})
	first.AnswerBy(func(r *peering.Request) wire.Message {
		<-release
		return r.Answer(wire.Success)
	})
	p, idle := OpenRaw(t, node.Diameter, "client.example.com"), OpenRaw(t, node.Diameter, "idle.example.com")
	for range inFlight {
		p.Send(p.LIR(alice))
	}
	Eventually(t, "the requests to arrive", func() error { return Want(first.Count(), inFlight) })
	node.Signal(syscall.SIGTERM)
	idle.Reply(idle.Expect(wire.DisconnectPeer), wire.Success)
	close(release)
	for range inFlight {
		Equal(t, "an answer", resultAndOrigin(p.Expect(wire.LocationInfo)), "2001 hss1")
	}
	p.Reply(p.Expect(wire.DisconnectPeer), wire.Success)
	Check(t, node.Wait())
}

func TestServersRequestNeverGoesToItsSibling(t *testing.T) {
	t.Parallel()
	const imsi = "001010000000001"
	node, first, second := proxied(t, "--proxy")
	node.CLI("map", "set", "imsi:"+imsi, "east").OK()
	node.CLI("route", "set", "second.example", "locate").OK()
	conn, user := first.Await(t, node.Host), wire.Text(wire.UserName, imsi)
	for name, request := range map[string]wire.Message{
		"a CLR in a second realm": first.NewRequest(wire.AppS6a, 317, "s", user, toRealm("second.example"), toHost("mme.second.example")),
		"a CLR for nobody":        first.NewRequest(wire.AppS6a, 317, "s", user, toRealm(Realm)),
		"a CLR for the sibling":   first.NewRequest(wire.AppS6a, 317, "s", user, toRealm(Realm), toHost(node.Host)),
		"an SWx RTR":              first.NewRequest(wire.AppSWx, 304, "s", user, toRealm(Realm), toHost("aaa.example.com")),
	} {
		Equal(t, name, resultAndOrigin(Must(conn.Exchange(t.Context(), request))), "3002 sl")
	}
	Equal(t, "requests at the sibling", second.Count(), 0)

	aaa := OpenRaw(t, node.Diameter, "aaa.example.com")
	_, answer := pushThrough(t, conn, aaa, first.NewRequest(wire.AppSWx, 304, "s", user, toRealm(Realm), toHost(aaa.Host)))
	Equal(t, "to a client that has asked nothing yet", resultAndOrigin(answer), "2001 aaa")
}

func TestTwoServersWithOneNameAreNotMistakenForEachOther(t *testing.T) {
	t.Parallel()
	const bob, carol = "sip:bob@example.com", "sip:carol@example.com"
	node, first, _ := proxied(t, "--proxy", "--resolve", "hss1.secret.example=127.0.0.1")
	p := OpenRaw(t, node.Diameter, "client.example.com")
	Equal(t, "alice", resultAndOrigin(p.Ask(p.LIR(alice))), "2001 hss1")

	twin := startHSS(t, first.OriginHost())
	node.CLI("map", "set", bob, twin.URI.String()).OK()
	Equal(t, "bob", resultAndOrigin(p.Ask(p.LIR(bob))), "3002 sl")
	node.CLI("host", "list").OK("down", "is also that of the peer at "+first.URI.HostPort())

	other := startHSS(t, "other.secret.example")
	node.CLI("map", "set", carol, fmt.Sprintf("aaa://%s:%d", first.OriginHost(), other.URI.Port)).OK()
	Equal(t, "a URI with another peer's name", resultAndOrigin(p.Ask(p.LIR(carol))), "2001 other")
	Equal(t, "requests at the first", first.Count(), 1)
}

func TestAddressWhoseServerHasChangedIsDialledAnew(t *testing.T) {
	t.Parallel()
	const bob = "sip:bob@example.com"
	node, old := harness.Locator(t, "--proxy"), startHSS(t, "old.example.com")
	node.CLI("map", "set", alice, old.URI.String()).OK()
	p := OpenRaw(t, node.Diameter, "client.example.com")
	Equal(t, "before", resultAndOrigin(p.Ask(p.LIR(alice))), "2001 old")

	old.Crash()
	moved := startHSS(t, old.OriginHost())
	node.CLI("map", "set", bob, moved.URI.String()).OK()
	Eventually(t, "bob's server", func() error { return Want(resultAndOrigin(p.Ask(p.LIR(bob))), "2001 old") })
	Equal(t, "while nobody is at the address", resultAndOrigin(p.Ask(p.LIR(alice))), "3002 sl")
	Must(startHSS(t, "new.example.com").Listen("tcp://" + old.URI.HostPort()))
	Eventually(t, "the new server", func() error { return Want(resultAndOrigin(p.Ask(p.LIR(alice))), "2001 new") })
	Equal(t, "requests at the one that has moved", moved.Count(), 1)
}

func TestSessionStaysWithTheServerThatItFailedOverTo(t *testing.T) {
	t.Parallel()
	const creditControl, initial, update, termination uint32 = 272, 1, 2, 3
	const startRecord, stopRecord uint32 = 2, 4
	node, first, second := proxied(t, "--proxy")
	node.CLI("route", "set", Realm, "proxy", "east", "--application", fmt.Sprint(uint32(appGx))).OK()
	node.CLI("map", "set", "user:alice", "east").OK()
	p, accountant := OpenRaw(t, node.Diameter, "pgw.example.com"), OpenRaw(t, node.Diameter, "cscf.example.com")
	ccr := func(kind uint32, avps ...wire.AVP) string {
		return resultAndOrigin(p.Ask(p.Request(appGx, wire.Command(creditControl), append(avps, toRealm(Realm), wire.Uint32(416, kind))...)))
	}
	acr := func(kind uint32) string {
		return resultAndOrigin(accountant.Ask(accountant.Request(wire.AppAccounting, wire.Accounting,
			toRealm(Realm), wire.Text(wire.UserName, "alice"), wire.Uint32(wire.AccountingRecordType, kind))))
	}
	first.AnswerWith(wire.TooBusy)
	Equal(t, "CCR-I", ccr(initial), "2001 hss2")
	Equal(t, "ACR start", acr(startRecord), "2001 hss2")
	first.AnswerWith(wire.Success)
	Equal(t, "CCR-U that names it", ccr(update, toHost(second.OriginHost())), "2001 hss2")
	Equal(t, "CCR-U that names nobody", ccr(update), "2001 hss2")
	Equal(t, "ACR stop", acr(stopRecord), "2001 hss2")
	Equal(t, "the next ACR start", acr(startRecord), "2001 hss1")

	node.Stop()
	p = OpenRaw(t, node.Start().Ready().Diameter, p.Host)
	Equal(t, "after a restart, by its name", ccr(update, toHost(second.OriginHost())), "2001 hss2")
	node.Stop()
	p = OpenRaw(t, node.Start().Ready().Diameter, p.Host)
	first.AnswerWith(wire.UnknownSessionID)
	Equal(t, "after a restart, by asking", ccr(update), "2001 hss2")
	first.AnswerWith(wire.Success)
	Equal(t, "CCR-T", ccr(termination), "2001 hss2")
	Equal(t, "the next CCR-I", ccr(initial), "2001 hss1")
}

func TestRequestThatNamesItsServerIsRedirectedAndFailsOver(t *testing.T) {
	t.Parallel()
	node, first, second := proxied(t, "--proxy", "--answer-timeout", "1s")
	p := OpenRaw(t, node.Diameter, "client.example.com")
	ask := func() string { return resultAndOrigin(p.Ask(p.LIR(alice, toHost(second.OriginHost())))) }
	Equal(t, "as named", ask(), "2001 hss2")

	elsewhere := startHSS(t, "moved.example")
	second.RedirectTo(wire.AllUser, 300, elsewhere.URI)
	Equal(t, "redirected", ask(), "2001 moved")
	Equal(t, "readdressed", elsewhere.Next(t).Message.Find(wire.DestinationHost).Text(), elsewhere.OriginHost())
	elsewhere.RedirectTo(wire.AllUser, 300, second.URI)
	Contains(t, p.Ask(p.LIR(alice, toHost(second.OriginHost()))).Find(wire.ErrorMessage).Text(), "loop", second.URI.HostPort())

	second.AnswerWith(wire.TooBusy)
	Equal(t, "busy", ask(), "2001 hss1")
	Equal(t, "readdressed", first.Next(t).Message.Find(wire.DestinationHost).Text(), first.OriginHost())
	second.Hang()
	Equal(t, "hung", ask(), "2001 hss1")
}

func TestRelayIsNotAddressedAsTheServer(t *testing.T) {
	t.Parallel()
	node, relay := harness.Locator(t, "--proxy"), fakeserver.Start(t, "relay.example.com", peering.Config{})
	node.CLI("map", "set", alice, relay.URI.String()).OK()
	p := OpenRaw(t, node.Diameter, "client.example.com")
	for given, want := range map[string]string{"": "", node.Host: "", "hss.example.com": "hss.example.com"} {
		p.Ask(p.LIR(alice, wire.OptionalText(wire.DestinationHost, given)))
		Equal(t, "Destination-Host for "+given, relay.Next(t).Message.Find(wire.DestinationHost).Text(), want)
	}
}

func TestServersRequestFindsItsClientAtAnyNode(t *testing.T) {
	t.Parallel()
	nodes := harness.NewCluster(t, "locator", "sl%d.example.com", 3, "--proxy").Found()
	hss := startHSS(t, "hss.example.com")
	nodes[0].CLI("map", "set", alice, hss.URI.String()).OK()
	p := OpenRaw(t, nodes[2].Diameter, "mme.example.com")
	clr := func(avps ...wire.AVP) wire.Message {
		return hss.NewRequest(wire.AppS6a, 317, p.Host+";1;1", append(avps, toRealm(Realm))...)
	}
	for _, node := range nodes {
		_, answer := pushThrough(t, hss.Await(t, node.Host), p, clr(toHost(p.Host)))
		Equal(t, "through "+node.Host, resultAndOrigin(answer), "2001 mme")
	}

	p.Ask(p.Request(wire.AppSIP, wire.ServerAssignment, wire.Text(wire.SIPAOR, alice), wire.Uint32(wire.AuthSessionState, wire.StateMaintained)))
	_, answer := pushThrough(t, hss.Await(t, nodes[0].Host), p, clr())
	Equal(t, "by its session", resultAndOrigin(answer), "2001 mme")

	nodes[1].Signal(syscall.SIGSTOP)
	_, answer = pushThrough(t, hss.Await(t, nodes[0].Host), p, clr(toHost(p.Host)))
	Equal(t, "past a frozen node", resultAndOrigin(answer), "2001 mme")
	Equal(t, "for a stranger", resultAndOrigin(Must(hss.Await(t, nodes[0].Host).Exchange(t.Context(), clr(toHost("stranger"))))), "3002 sl1")
	nodes[1].Signal(syscall.SIGCONT)

	nodes[0].Stop()
	nodes[0].Start().Ready()
	_, answer = pushThrough(t, hss.Await(t, nodes[0].Host), p, clr(toHost(p.Host)))
	Equal(t, "after a restart", resultAndOrigin(answer), "2001 mme")
}

func TestHidingCoversOurServersAndNoOthers(t *testing.T) {
	t.Parallel()
	node, first, _ := proxied(t, "--proxy", "--hide-topology")
	border := fakeserver.Start(t, "border.visited.example", peering.Config{})
	node.CLI("route", "set", "visited.example", "proxy", border.URI.String()).OK()
	p := OpenRaw(t, node.Diameter, "client.example.com")

	first.AnswerWith(wire.InvalidAVPValue,
		wire.Group(wire.FailedAVP, toHost(first.OriginHost())),
		wire.Group(wire.Load, wire.Text(649, first.OriginHost())), // SourceID
		peering.OverloadFeatures(), overloadReport(1, 0))
	answer := p.Ask(p.LIR(alice, peering.OverloadFeatures()))
	Equal(t, "the answer", resultAndOrigin(answer), "5004 sl")
	Equal(t, "it has a report", answer.Find(wire.OCOLR) != nil, false)

	clr := first.NewRequest(wire.AppS6a, 317, first.NewSessionID(), toRealm("visited.example"), toHost("mme.visited.example"))
	returned := Must(first.Await(t, node.Host).Exchange(t.Context(), clr))
	Equal(t, "the CLA's session", returned.Find(wire.SessionID).Text(), clr.Find(wire.SessionID).Text())
	arrived := border.Next(t).Message
	Equal(t, "the CLR's Destination-Host", arrived.Find(wire.DestinationHost).Text(), "mme.visited.example")
	for _, seen := range []wire.Message{answer, arrived} {
		if strings.Contains(string(seen), "secret") {
			t.Errorf("a peer saw %q", seen)
		}
	}

	ulr := p.Request(wire.AppS6a, 316, toRealm("visited.example"))
	Equal(t, "a foreign realm's answer", resultAndOrigin(p.Ask(ulr)), "2001 border")
}

func TestRoutedApplicationsAreAdvertised(t *testing.T) {
	t.Parallel()
	node := harness.Locator(t)
	node.CLI("route", "set", Realm, "proxy", "aaa://127.0.0.1:1", "--application", fmt.Sprint(uint32(appRx))).OK()
	p := DialRaw(t, node.Diameter, "pcscf.example.com")
	Contains(t, string(p.Ask(p.CER(peering.ApplicationAVP(appRx)))), string(peering.ApplicationAVP(appRx)))
	Equal(t, "its form", peering.ApplicationAVP(appRx).Code(), wire.VendorSpecificApplicationID)
}

func TestNodeWithoutItsTableAdvertisesWhatThePeerOffers(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "locator", "sl.example.com").Start("--join", FreeAddress())
	node.Log.Await(t, node.Diameter)
	p := DialRaw(t, node.Diameter, "pcscf.example.com")
	Contains(t, string(p.Ask(p.CER(peering.ApplicationAVP(appRx)))), string(peering.ApplicationAVP(appRx)))
}
