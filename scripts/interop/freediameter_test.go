//go:build interop

package interop

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/certs"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/scripts/peers"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/fakeserver"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

const relayHost = "relay.example.com"

// Whoever dials also sends the watchdog requests, and the DPR.
func TestFreeDiameterPeers(t *testing.T) {
	for _, name := range []string{"it dials over tcp", "it dials over tls", "we dial over tcp", "we dial over tls"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			weDial, transport := strings.HasPrefix(name, "we"), name[len(name)-3:]
			relay, secured := peers.NewFreeDiameter(t), FreeAddress()
			relay.Extra = []string{`LoadExtension = "dbg_msg_dumps.fdx" : "0x0040";`}
			files := Must(certs.Issue(relay.Dir, "sl.example.com", nil, time.Hour))
			node := harness.NewNode(t, "locator", "sl.example.com", "--listen", "tls://"+secured, "--resolve", relayHost+"=127.0.0.1",
				"--diameter-cert", files.Certificate, "--diameter-key", files.Key, "--diameter-ca", files.Authority)
			if weDial {
				relay.Start(t)
				node.Start("--watchdog", "6s", "--peer", map[string]string{
					"tcp": "aaa://" + relayHost + ":" + peers.Port(relay.Address), "tls": "aaas://" + relayHost + ":" + peers.Port(relay.TLSAddress),
				}[transport]).Ready()
			} else {
				node.Start("--watchdog", "1m").Ready()
				relay.Dial(node.Host, map[string]string{"tcp": node.Diameter, "tls": secured}[transport], transport == "tls")
				relay.Extra = append(relay.Extra, "TwTimer = 6;")
				relay.Start(t)
			}
			relay.AwaitOpen(t, node.Host)
			state, watchdog := "r-open", "RCV from 'sl.example.com': Device-Watchdog-Answer"
			if weDial {
				state, watchdog = "i-open", "SND to 'sl.example.com': Device-Watchdog-Answer"
			}
			relay.Log.Await(t, watchdog)
			awaitPeer(t, node, relayHost, "to be open", func(p api.Peer) bool { return p.State == state && p.Watchdog == "okay" && p.Transport == transport })

			if weDial {
				node.Stop()
				relay.Log.Await(t, "SND to 'sl.example.com': Disconnect-Peer-Answer")
			} else {
				relay.Signal(syscall.SIGTERM)
				relay.Log.Await(t, "RCV from 'sl.example.com': Disconnect-Peer-Answer")
				node.Log.Await(t, "the peer disconnected: REBOOTING")
			}
		})
	}
}

func TestFreeDiameterFollowsAndCachesByUser(t *testing.T) {
	node, hss, relay := harness.Locator(t), fakeserver.Start(t, "hss1.example.com", peering.Config{}), peers.NewFreeDiameter(t)
	for _, aor := range []string{alice, "tel:+15550100"} {
		node.CLI("map", "set", aor, "aaa://hss1.example.com", "--user", "alice").OK()
	}
	node.CLI("map", "set", "sip:bob@example.com", "aaa://hss1.example.com", "--user", "bob").OK()
	relay.Dial(node.Host, node.Diameter, false)
	relay.Dial(hss.OriginHost(), hss.URI.HostPort(), false)
	relay.Start(t)
	relay.AwaitOpen(t, node.Host)
	relay.AwaitOpen(t, hss.OriginHost())
	p := OpenRaw(t, relay.Address, "client.example.com")
	relay.AwaitOpen(t, p.Host)

	for _, c := range []struct {
		aor, user string
		redirects string
	}{{alice, "alice", "1"}, {"tel:+15550100", "alice", "1"}, {"sip:bob@example.com", "bob", "2"}} {
		answer := p.Ask(p.SIP(wire.UserAuthorization, wire.Text(wire.SIPAOR, c.aor), wire.Text(wire.UserName, c.user)))
		Equal(t, c.aor, answer.Result().String()+" from "+answer.Find(wire.OriginHost).Text(), wire.Success.String()+" from hss1.example.com")
		Contains(t, node.Metrics(), `command="283",result="3006"} `+c.redirects+"\n")
	}
}

func TestHSSBehindFreeDiameterIsReachedAndItsRTRComesBack(t *testing.T) {
	node, relay := harness.Locator(t, "--proxy"), peers.NewFreeDiameter(t)
	hss := fakeserver.Start(t, "hss1.example.com", peering.Config{Applications: []wire.Application{wire.AppSIP}})
	relay.Dial(hss.OriginHost(), hss.URI.HostPort(), false)
	relay.Start(t)
	relay.AwaitOpen(t, hss.OriginHost())
	node.CLI("map", "set", alice, "aaa://"+relay.Address).OK()
	relay.AwaitOpen(t, node.Host)

	p := OpenRaw(t, node.Diameter, "cscf.example.com")
	for _, named := range []string{"", node.Host, hss.OriginHost()} {
		answer := p.Ask(p.LIR(alice, wire.OptionalText(wire.DestinationHost, named)))
		Equal(t, "naming "+named, answer.Result().String()+" from "+answer.Find(wire.OriginHost).Text(), wire.Success.String()+" from hss1.example.com")
	}

	rtr := hss.NewRequest(wire.AppSIP, wire.RegistrationTermination, hss.NewSessionID(),
		peering.ApplicationAVP(wire.AppSIP), wire.Uint32(wire.AuthSessionState, wire.NoStateMaintained),
		wire.Text(wire.DestinationHost, p.Host), wire.Text(wire.DestinationRealm, Realm),
		wire.Group(wire.SIPDeregistrationReason, wire.Uint32(wire.SIPReasonCode, uint32(0))), wire.Text(wire.SIPAOR, alice))
	conn, answers := hss.Await(t, relayHost), make(chan wire.Message, 1)
	go func() {
		answer, _ := conn.Exchange(t.Context(), rtr) // nil fails the test
		answers <- answer
	}()
	p.Reply(p.Expect(wire.RegistrationTermination), wire.Success)
	rta := Receive(t, "the RTA", answers)
	Equal(t, "the RTA", rta.Result().String()+" from "+rta.Find(wire.OriginHost).Text(), wire.Success.String()+" from "+p.Host)
}
