package main

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/fakeserver"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

const appGx, appRx wire.Application = 16777238, 16777236

// startHSS starts a server that does not call itself a relay.
func startHSS(t *testing.T, host string) *fakeserver.Server {
	return fakeserver.Start(t, host, peering.Config{
		Applications: []wire.Application{wire.AppSIP, wire.AppAccounting, wire.AppCx, wire.AppS6a, wire.AppSWx, appGx},
	})
}

// proxied is a locator in proxy mode, with alice on a pool of two servers.
func proxied(t *testing.T, args ...string) (node *harness.Node, first, second *fakeserver.Server) {
	node = harness.Locator(t, args...)
	first, second = startHSS(t, "hss1.secret.example"), startHSS(t, "hss2.secret.example")
	node.CLI("pool", "set", "east", first.URI.String(), second.URI.String()).OK()
	node.CLI("map", "set", alice, "east").OK()
	return node, first, second
}

func origin(m wire.Message) string { return m.Find(wire.OriginHost).Text() }

func TestProxyForwardsForChosenPeers(t *testing.T) {
	t.Parallel()
	node, first, _ := proxied(t, "--proxy-peer", "kamailio.example.com")
	other := OpenRaw(t, node.Diameter, "other.example.com")
	Equal(t, "another peer's result", other.Ask(other.LIR(alice)).Result(), wire.RedirectIndication)

	strange := wire.AVP{0, 0, 0, 9, 0xa5, 0, 0, 15, 0, 0, 0, 9, 1, 2, 3} // with reserved flags, and unpadded
	first.AnswerWith(wire.Success, strange)
	p := OpenRaw(t, node.Diameter, "kamailio.example.com")
	request := p.LIR(alice, strange, wire.Text(wire.DestinationHost, node.Host), wire.Text(wire.RouteRecord, "earlier"))
	answer, forwarded := p.Ask(request), first.Next(t).Message
	Equal(t, "answer", fmt.Sprint(origin(answer), answer.EndToEnd(), bytes.Contains(answer, strange)), fmt.Sprint(first.OriginHost(), request.EndToEnd(), true))
	var route []string
	for avp := range forwarded.AVPs().All() {
		if avp.Code() == wire.RouteRecord || avp.Code() == wire.DestinationHost {
			route = append(route, avp.Text())
		}
	}
	Equal(t, "routing AVPs", fmt.Sprint(route), "[earlier hss1.secret.example kamailio.example.com]")
	Equal(t, "forwarded", fmt.Sprint(origin(forwarded), forwarded.EndToEnd(), bytes.Contains(forwarded, strange)), fmt.Sprint(p.Host, request.EndToEnd(), true))

	Equal(t, "unknown user", p.Ask(p.LIR("sip:nobody@example.com")).Result(), wire.UserUnknown)
	Equal(t, "loop", p.Ask(p.LIR(alice, wire.Text(wire.RouteRecord, node.Host))).Result(), wire.LoopDetected)
	Equal(t, "a server that it has been through", origin(p.Ask(p.LIR(alice, wire.Text(wire.RouteRecord, first.OriginHost())))), "hss2.secret.example")
	request.SetFlags(wire.FlagRequest)
	Equal(t, "not proxiable", p.Ask(request).Result(), wire.UnableToDeliver)

	elsewhere := fakeserver.Start(t, "moved.example", peering.Config{})
	first.RedirectTo(wire.AllUser, 300, elsewhere.URI)
	Equal(t, "a server's redirect is followed", origin(p.Ask(p.LIR(alice))), "moved.example")

	node.CLI("route", "set", "far.example", "proxy", elsewhere.URI.String()).OK()
	Equal(t, "a proxied realm", origin(other.Ask(other.Request(4, 272, wire.Text(wire.DestinationRealm, "far.example")))), "moved.example")
}

func TestProxyFailsOver(t *testing.T) {
	t.Parallel()
	node, first, second := proxied(t, "--proxy", "--answer-timeout", "1s")
	p := OpenRaw(t, node.Diameter, "client.example.com")
	first.Hang()
	Equal(t, "after a time-out", origin(p.Ask(p.LIR(alice))), second.OriginHost())
	Equal(t, "flags", second.Next(t).Message.Flags().String(), "RP-T")
	first.Crash()
	Equal(t, "after a crash", origin(p.Ask(p.LIR(alice))), second.OriginHost())
	second.Crash()
	answer := p.Ask(p.LIR(alice))
	Equal(t, "with nobody left", answer.Result().String()+answer.Flags().String(), wire.UnableToDeliver.String()+"-PE-")
}

func TestProxyKeepsSessionsWithTheirServer(t *testing.T) {
	t.Parallel()
	node, first, second := proxied(t, "--proxy")
	p := OpenRaw(t, node.Diameter, "client.example.com")
	end := func() wire.Message {
		return p.Ask(p.Request(wire.AppSIP, wire.SessionTermination, wire.Text(wire.DestinationRealm, Realm)))
	}
	Equal(t, "a stateless session", p.Ask(p.LIR(alice)).Result(), wire.Success)
	Equal(t, "leaves no trace", end().Result(), wire.MissingAVP)

	first.AnswerWith(wire.TooBusy)
	p.Ask(p.Request(wire.AppSIP, wire.ServerAssignment, wire.Text(wire.SIPAOR, alice), wire.Uint32(wire.AuthSessionState, wire.StateMaintained)))
	first.AnswerWith(wire.Success)
	Equal(t, "the STR's server", origin(end()), second.OriginHost())
	Equal(t, "after the STR", end().Result(), wire.MissingAVP)
	Equal(t, "by Destination-Host", origin(p.Ask(p.Request(wire.AppSIP, wire.SessionTermination, wire.Text(wire.DestinationHost, second.OriginHost())))), second.OriginHost())
}

// pushThrough sends a server's request to the client behind p, and returns it as it arrived, and its answer.
func pushThrough(t *testing.T, conn *peering.Conn, p *RawPeer, request wire.Message) (arrived, answer wire.Message) {
	answers := make(chan wire.Message, 1)
	go func() {
		answer, _ := conn.Exchange(t.Context(), request) // nil fails the test
		answers <- answer
	}()
	arrived = p.Expect(request.Command())
	p.Reply(arrived, wire.Success)
	return arrived, Receive(t, "the answer", answers)
}

func TestServerRequestsFindTheirWayBackThroughARelay(t *testing.T) {
	t.Parallel()
	node, first, _ := proxied(t, "--proxy")
	relay := OpenRaw(t, node.Diameter, "relay.example.com")
	relay.Host = "behind.example.com"
	relay.Ask(relay.LIR(alice))
	conn := first.Next(t).Conn
	to := func(command wire.Command, host string) wire.Message {
		return first.NewRequest(wire.AppSIP, command, "s", wire.Text(wire.DestinationHost, host), wire.Text(wire.SIPAOR, alice))
	}
	for _, command := range []wire.Command{wire.RegistrationTermination, wire.PushProfile, wire.AbortSession, wire.ReAuth} {
		arrived, answer := pushThrough(t, conn, relay, to(command, "Behind.example.com"))
		Equal(t, "Route-Record", arrived.Find(wire.RouteRecord).Text(), first.OriginHost())
		Equal(t, "result", answer.Result(), wire.Success)
	}
	Equal(t, "to a stranger", Must(conn.Exchange(t.Context(), to(wire.PushProfile, "stranger"))).Result(), wire.UnableToDeliver)
}

func TestTopologyIsHidden(t *testing.T) {
	t.Parallel()
	node, first, _ := proxied(t, "--proxy", "--hide-topology")
	first.AnswerWith(wire.UnableToComply, wire.Text(wire.ErrorReportingHost, first.OriginHost()), wire.Text(wire.ErrorMessage, "db.secret.example is down"))
	p := OpenRaw(t, node.Diameter, "client.example.com")
	answer := p.Ask(p.LIR(alice))
	proxyInfo := wire.Group(wire.ProxyInfo, wire.Text(wire.ProxyHost, "inner.secret.example"))
	request := first.NewRequest(wire.AppSIP, wire.PushProfile, first.NewSessionID(), wire.Text(wire.DestinationHost, p.Host), proxyInfo)
	arrived, returned := pushThrough(t, first.Next(t).Conn, p, slices.Clone(request))
	for _, seen := range []wire.Message{answer, arrived} {
		if origin(seen) != node.Host || strings.Contains(string(seen), "secret") {
			t.Errorf("the client saw %q", seen)
		}
	}
	Equal(t, "what the server gets back", fmt.Sprint(returned.Find(wire.SessionID).Text(), returned.EndToEnd(), bytes.Contains(returned, proxyInfo)),
		fmt.Sprint(request.Find(wire.SessionID).Text(), request.EndToEnd(), true))
}

func TestQueryPrintsEachHop(t *testing.T) {
	t.Parallel()
	node, first, second := proxied(t)
	first.Crash()
	harness.Run(t, "query", "lir", alice, "--peer", node.URI()).OK("hop 1", "3006 DIAMETER_REDIRECT_INDICATION", "ALL_USER", "hop 2", "refused", "hop 3", "2001 DIAMETER_SUCCESS")
	type hop struct {
		Code  int      `json:"result_code"`
		Hosts []string `json:"redirect_hosts"`
		Hops  []hop
	}
	got := harness.JSON[hop](harness.Run(t, "query", "sar", alice, "--type", "re-registration", "--peer", node.URI(), "--json"))
	Equal(t, "JSON", fmt.Sprint(got.Code, got.Hops[0].Code, got.Hops[0].Hosts[1]), fmt.Sprint(2001, 3006, second.URI.String()))
	harness.Run(t, "query", "uar", "sip:nobody@example.com", "--peer", node.URI(), "--expect", "2001").Fails("5032")
	harness.Run(t, "query", "mar", alice, "--peer", first.URI.String()).Fails("no peer could be reached")
}
