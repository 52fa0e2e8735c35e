package main

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/fakeserver"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func awaitHost(t *testing.T, node *harness.Node, server *fakeserver.Server, states ...string) {
	t.Helper()
	client := node.Client()
	Eventually(t, fmt.Sprint(server.OriginHost(), " to be ", states), func() error {
		pool := Must(client.Pool(t.Context(), "east"))
		for _, h := range pool.Health {
			if h.Host == server.URI.String() && slices.Contains(states, h.State) {
				return nil
			}
		}
		return fmt.Errorf("the hosts are %+v", pool.Health)
	})
}

func redirectHosts(answer wire.Message) (hosts []string) {
	for avp := range answer.AVPs().Each(wire.RedirectHost) {
		hosts = append(hosts, avp.Text())
	}
	return hosts
}

func TestUnwellHostIsPassedOverProbedAndBroughtBack(t *testing.T) {
	t.Parallel()
	for state, sicken := range map[string]func(*fakeserver.Server){
		"silent": (*fakeserver.Server).Hang,
		"slow":   func(s *fakeserver.Server) { s.AnswerAfter(390 * time.Millisecond) },
	} {
		t.Run(state, func(t *testing.T) {
			t.Parallel()
			node, first, _ := proxied(t, "--proxy", "--answer-timeout", "2s")
			p := OpenRaw(t, node.Diameter, "client.example.com")
			ask := func() string { return resultAndOrigin(p.Ask(p.LIR(alice))) }
			Equal(t, "at first", ask(), "2001 hss1")
			sicken(first)
			Eventually(t, "the other host", func() error { return Want(ask(), "2001 hss2") })
			awaitHost(t, node, first, state)
			node.CLI("pool", "list").OK("("+state, "(healthy")
			Contains(t, node.Metrics(), fmt.Sprintf(`slf_host_up{host=%q,pool="east"} 0`, first.URI), "slf_host_latency_seconds{")

			asked := make(chan string, 1000)
			first.AnswerBy(func(r *peering.Request) wire.Message {
				select {
				case asked <- r.Message.Find(wire.SIPAOR).Text():
				default:
				}
				return r.Answer(wire.Success)
			})
			Equal(t, "meanwhile", ask(), "2001 hss2")
			Equal(t, "its next request", Receive(t, "a probe", asked), "sip:slf-probe@"+Realm)
			awaitHost(t, node, first, "recovering", "healthy")
			Eventually(t, "its user to be back", func() error { return Want(ask(), "2001 hss1") })
		})
	}
}

func TestHungHostHoldsOnlyItsOwnSlots(t *testing.T) {
	t.Parallel()
	const bob, slots = "sip:bob@example.com", 8
	node := harness.Locator(t, "--proxy", "--max-in-flight", fmt.Sprint(slots), "--answer-timeout", "1m", "--shutdown-timeout", "1s")
	hung, sound := startHSS(t, "hung.example.com"), startHSS(t, "sound.example.com")
	node.CLI("map", "set", alice, hung.URI.String()).OK()
	node.CLI("map", "set", bob, sound.URI.String()).OK()
	p := OpenRaw(t, node.Diameter, "client.example.com")
	Equal(t, "at first", resultAndOrigin(p.Ask(p.LIR(alice))), "2001 hung")
	hung.Hang()
	for range slots {
		p.Send(p.LIR(alice))
	}
	Equal(t, "one more", resultAndOrigin(p.Ask(p.LIR(alice))), "3004 sl")
	Equal(t, "another pool", resultAndOrigin(p.Ask(p.LIR(bob))), "2001 sound")

	p.Send(p.LIR(alice, priority(wire.HighestPriority)))
	Eventually(t, "an urgent one to be let through", func() error { return Want(hung.Count(), 1+slots+1) })
}

func TestProbedHostsAreListedHealthyFirst(t *testing.T) {
	t.Parallel()
	node, first, second := proxied(t, "--probe-hosts", "--answer-timeout", "2s")
	p := OpenRaw(t, node.Diameter, "client.example.com")
	awaitOrder := func(hosts ...peering.URI) {
		t.Helper()
		Eventually(t, "the order", func() error { return Want(fmt.Sprint(redirectHosts(p.Ask(p.LIR(alice)))), fmt.Sprint(hosts)) })
	}
	awaitOrder(first.URI, second.URI)
	first.Hang()
	awaitOrder(second.URI, first.URI)
	first.AnswerWith(wire.UserUnknown)
	awaitOrder(first.URI, second.URI)
	first.Crash()
	awaitOrder(second.URI, first.URI)
}

func TestRedirectingLocatorDialsNobody(t *testing.T) {
	t.Parallel()
	node, first, _ := proxied(t)
	p := OpenRaw(t, node.Diameter, "client.example.com")
	p.Ask(p.LIR(alice))
	awaitHost(t, node, first, "unknown")
	Equal(t, "the server's peers", len(first.Peers()), 0)
}

func TestHostIsTakenOutOfService(t *testing.T) {
	t.Parallel()
	node, first, second := proxied(t, "--proxy-peer", "proxied.example.com")
	p, redirected := OpenRaw(t, node.Diameter, "proxied.example.com"), OpenRaw(t, node.Diameter, "other.example.com")
	inSession := func(command wire.Command) string {
		return resultAndOrigin(p.Ask(p.Request(wire.AppSIP, command, wire.Text(wire.SIPAOR, alice), wire.Uint32(wire.AuthSessionState, wire.StateMaintained))))
	}
	Equal(t, "a session", inSession(wire.ServerAssignment), "2001 hss1")
	node.CLI("host", "disable", first.URI.String()).OK("maintenance")
	Equal(t, "its end", inSession(wire.SessionTermination), "2001 hss1")
	Equal(t, "a new request", resultAndOrigin(p.Ask(p.LIR(alice))), "2001 hss2")
	Equal(t, "one that names it", resultAndOrigin(p.Ask(p.LIR(alice, toHost(first.OriginHost())))), "2001 hss2")
	Equal(t, "a redirect", fmt.Sprint(redirectHosts(redirected.Ask(redirected.LIR(alice)))), fmt.Sprint([]peering.URI{second.URI}))

	node.CLI("host", "disable", "aaa://nobody").Fails("no pool has the host")
	node.CLI("host", "disable", second.URI.String()).Fails("last host in service", "--force")
	node.CLI("host", "disable", second.URI.String(), "--force").OK()
	for _, client := range []*RawPeer{p, redirected} {
		Contains(t, client.Ask(client.LIR(alice)).Find(wire.ErrorMessage).Text(), "out of service")
	}

	node.CLI("pool", "set", "east", second.URI.String(), first.URI.String()).OK()
	node.CLI("host", "enable", first.URI.String()).OK()
	backup := filepath.Join(t.TempDir(), "backup")
	node.CLI("backup", backup).OK()
	restored := harness.Locator(t)
	restored.CLI("restore", backup).OK()
	awaitHost(t, restored, second, "maintenance")
	Equal(t, "afterwards", resultAndOrigin(p.Ask(p.LIR(alice))), "2001 hss1")
}

func TestWeightedPoolKeepsEachUserOnOneHost(t *testing.T) {
	t.Parallel()
	const users = 1000
	node, first, second := proxied(t, "--proxy-peer", "proxied.example.com", "--answer-timeout", "1m")
	third, standby := startHSS(t, "hss3.secret.example"), startHSS(t, "standby.secret.example")
	uris := []string{standby.URI.String(), first.URI.String(), second.URI.String(), third.URI.String()}
	node.CLI(append([]string{"pool", "set", "east", "--host-weight", uris[0] + "=0", "--host-weight", uris[1] + "=2"}, uris...)...).OK("weighted", "weight 2")
	node.CLI("pool", "set", "east", "--host-weight", "aaa://other=1").Fails("no host of the pool")
	node.CLI("pool", "set", "east", "--sharing", "random").Fails("neither ordered nor weighted")
	var table strings.Builder
	for i := range users {
		fmt.Fprintf(&table, "sip:u%[1]d@example.com tel:+1555%04[1]d,east,u%[1]d\n", i)
	}
	node.Feed("aor,server,user\n"+table.String(), "map", "import", "-").OK()

	p, redirected := OpenRaw(t, node.Diameter, "proxied.example.com"), OpenRaw(t, node.Diameter, "other.example.com")
	uriOf := map[string]string{first.OriginHost(): uris[1], second.OriginHost(): uris[2], third.OriginHost(): uris[3]}
	hostOf := func(user int) string { return uriOf[origin(p.Ask(p.LIR(fmt.Sprintf("sip:u%d@example.com", user))))] }
	var homes []string
	counts := map[string]int{}
	for i := range users {
		homes = append(homes, hostOf(i))
		counts[homes[i]]++
		hosts := redirectHosts(redirected.Ask(redirected.LIR(fmt.Sprintf("tel:+1555%04d", i))))
		Equal(t, "a redirect for its number", hosts[0]+" "+hosts[3], homes[i]+" "+uris[0])
	}
	for i, share := range []float64{0, 0.5, 0.25, 0.25} {
		if math.Abs(float64(counts[uris[i]])/users-share) > 0.09 { // nearly six standard deviations
			t.Errorf("the users are shared as %v", counts)
		}
	}

	second.Crash()
	for i, home := range homes {
		if host := hostOf(i); host == "" || (host == home) == (home == uris[2]) {
			t.Fatalf("user %d went from %s to %q", i, home, host)
		}
	}
	pool := harness.JSON[locator.PoolStatus](node.CLI("pool", "set", "east", "--sharing", "ordered", "--json"))
	Equal(t, "the sharing", pool.Sharing, "")
	Equal(t, "in order again", resultAndOrigin(p.Ask(p.LIR(alice))), "2001 standby")
}

func TestNodesTellEachOtherOfAHungHost(t *testing.T) {
	t.Parallel()
	nodes := harness.NewCluster(t, "locator", "sl%d.example.com", 2, "--proxy", "--answer-timeout", "2s").Found()
	first, second := startHSS(t, "hss1.example.com"), startHSS(t, "hss2.example.com")
	nodes[0].CLI("pool", "set", "east", first.URI.String(), second.URI.String()).OK()
	nodes[0].CLI("map", "set", alice, "east").OK()
	first.Hang()
	p := OpenRaw(t, nodes[0].Diameter, "client.example.com")
	Equal(t, "the answer", resultAndOrigin(p.Ask(p.LIR(alice))), "2001 hss2")
	awaitHost(t, nodes[1], first, "silent")
	first.AnswerWith(wire.Success)
	for _, node := range nodes {
		awaitHost(t, node, first, "recovering", "healthy")
	}
}
