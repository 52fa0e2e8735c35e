package redirect_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/certs"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/redirect"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/fakeserver"
)

func server(t *testing.T, host string) *fakeserver.Server {
	return fakeserver.Start(t, host, peering.Config{})
}

func newClient(t *testing.T, config redirect.Config, locators ...*fakeserver.Server) *redirect.Client {
	if config.Peering.OriginRealm = Realm; config.Peering.OriginHost == "" {
		config.Peering.OriginHost = "client.example.com"
	}
	for _, locator := range locators {
		config.Locators = append(config.Locators, locator.URI.String())
	}
	client := Must(redirect.NewClient(config))
	t.Cleanup(func() { client.Close(context.Background()) })
	return client
}

type question struct {
	session, user, aor, realm string
	app                       wire.Application
}

var alice = question{"s1", "alice", "sip:alice@example.com", Realm, wire.AppSIP}

// path returns who answered, in order, with "x" for a peer that did not.
func path(t *testing.T, c *redirect.Client, q question) string {
	t.Helper()
	result, err := c.Do(t.Context(), c.Node().NewRequest(q.app, wire.LocationInfo, q.session,
		wire.OptionalText(wire.UserName, q.user), wire.Text(wire.SIPAOR, q.aor), wire.Text(wire.DestinationRealm, q.realm)))
	var hops []string
	for _, hop := range result.Hops {
		if hop.Err != nil {
			hops = append(hops, "x")
		} else {
			hops = append(hops, hop.Answer.Find(wire.OriginHost).Text())
		}
	}
	if err != nil {
		hops = append(hops, err.Error())
	}
	return strings.Join(hops, " ")
}

func TestEachUsageCachesWhatItShould(t *testing.T) {
	// Each question differs from the first in one way.
	others := map[string]question{
		"session": {"s2", "alice", alice.aor, Realm, wire.AppSIP}, "user": {"s1", "bob", alice.aor, Realm, wire.AppSIP},
		"realm": {"s1", "alice", alice.aor, "other.example", wire.AppSIP}, "app": {"s1", "alice", alice.aor, Realm, wire.AppCx}, "same": alice,
	}
	for usage, misses := range map[wire.Usage]string{
		wire.DontCache: "session user realm app same", wire.AllSession: "session", wire.AllUser: "user realm",
		wire.RealmAndApplication: "realm app", wire.AllRealm: "realm", wire.AllApplication: "app", wire.AllHost: "",
	} {
		for difference, other := range others {
			locator, hss := server(t, "sl"), server(t, "hss")
			locator.RedirectTo(usage, 300, hss.URI)
			client, want := newClient(t, redirect.Config{}, locator), "hss"
			Equal(t, "first", path(t, client, alice), "sl hss")
			if strings.Contains(misses, difference) {
				want = "sl hss"
			}
			Equal(t, fmt.Sprint(usage, " with another ", difference), path(t, client, other), want)
		}
	}
}

func TestPrecedence(t *testing.T) {
	// From the weakest usage up, the server in use redirects with the next; the
	// earlier routes stay cached, and must lose (RFC 6733 §6.13).
	previous := server(t, "sl")
	client := newClient(t, redirect.Config{}, previous)
	for _, usage := range []wire.Usage{wire.AllHost, wire.AllApplication, wire.AllRealm, wire.RealmAndApplication, wire.AllUser, wire.AllSession} {
		next := server(t, usage.String())
		previous.RedirectTo(usage, 300, next.URI)
		Equal(t, "redirected", path(t, client, alice), previous.OriginHost()+" "+usage.String())
		Equal(t, "cached", path(t, client, alice), usage.String())
		previous = next
	}
}

func TestCacheExpiresIsBoundedAndFallsBackOnTheAOR(t *testing.T) {
	locator, hss := server(t, "sl"), server(t, "hss")
	locator.RedirectTo(wire.AllUser, 300, hss.URI)
	client := newClient(t, redirect.Config{CacheSize: 2}, locator)
	ask := func(aor string) string { return path(t, client, question{"s", "", aor, Realm, wire.AppSIP}) }
	Equal(t, "first", ask("sip:a@example.com"), "sl hss")
	Equal(t, "another spelling", ask("<SIP:a@EXAMPLE.com;lr>"), "hss")
	Equal(t, "others", ask("sip:b@example.com")+", "+ask("sip:c@example.com"), "sl hss, sl hss")
	locator.RedirectTo(wire.AllUser, 1, hss.URI)
	Equal(t, "evicted", ask("sip:a@example.com"), "sl hss")
	Eventually(t, "expiry", func() error { return Want(ask("sip:a@example.com"), "sl hss") })
}

func TestFailover(t *testing.T) {
	dead, busy, locator, first, second := server(t, "dead"), server(t, "busy"), server(t, "sl"), server(t, "first"), server(t, "second")
	dead.Crash()
	busy.AnswerWith(wire.TooBusy)
	locator.RedirectTo(wire.AllUser, 300, first.URI, second.URI)
	client := newClient(t, redirect.Config{}, dead, busy, locator)
	Equal(t, "among locators", path(t, client, alice), "x busy sl first")

	first.AnswerBy(func(*peering.Request) wire.Message {
		go first.Crash()
		<-t.Context().Done()
		return nil
	})
	Equal(t, "within a pool", path(t, client, alice), "x second")
	Equal(t, "flags", second.Next(t).Message.Flags().String(), "RP-T")
	Equal(t, "the dead host is dropped", path(t, client, alice), "second")

	third := server(t, "third")
	locator.RedirectTo(wire.AllUser, 300, third.URI)
	second.Crash()
	Contains(t, path(t, client, alice), "x busy sl third")

	third.AnswerWith(wire.UserUnknown)
	locator.RedirectTo(wire.AllUser, 300, server(t, "fourth").URI)
	Equal(t, "a user who has moved", path(t, client, alice), "third busy sl fourth")
}

func TestLoopsAreStopped(t *testing.T) {
	a, b := server(t, "a"), server(t, "b")
	client := newClient(t, redirect.Config{}, a)
	a.RedirectTo(wire.DontCache, 0, a.URI)
	Contains(t, path(t, client, alice), "a the redirects lead in a circle")
	a.RedirectTo(wire.DontCache, 0, peering.URI{Host: "a", Port: 1, Transport: peering.TCP}, b.URI) // the host just tried, by name
	Equal(t, "past the host just tried", path(t, client, alice), "a b")
	b.RedirectTo(wire.DontCache, 0, a.URI)
	Contains(t, path(t, client, alice), "a b the redirects lead in a circle")
	a.AnswerWith(wire.RedirectIndication, wire.Text(wire.RedirectHost, "http://x"))
	Contains(t, path(t, client, alice), "no usable host")
}

func TestNoDowngradeFromTLS(t *testing.T) {
	dir := t.TempDir()
	secured := func(host string) peering.Config {
		return peering.Config{OriginHost: host, TLS: Must(certs.Watch(Must(certs.Issue(dir, host, []string{"127.0.0.1"}, time.Hour)), slog.Default()))}
	}
	locator, plain := fakeserver.Start(t, "sl", secured("sl")), server(t, "plain")
	locator.RedirectTo(wire.AllUser, 300, plain.URI)
	Contains(t, path(t, newClient(t, redirect.Config{Peering: secured("strict")}, locator), alice), redirect.ErrDowngrade.Error())
	Equal(t, "requests in plain text", plain.Count(), 0)
	Equal(t, "when told to", path(t, newClient(t, redirect.Config{Peering: secured("lax"), AllowDowngrade: true}, locator), alice), "sl plain")
}

func TestHostsAreFoundByMapOrHook(t *testing.T) {
	locator, mapped, hooked := server(t, "sl"), server(t, "mapped.test"), server(t, "hooked.test")
	client := newClient(t, redirect.Config{Peering: peering.Config{
		Hosts: map[string][]string{"Mapped.test": {fmt.Sprint("127.0.0.1:", mapped.URI.Port)}},
		Resolve: func(_ context.Context, uri peering.URI) ([]netip.AddrPort, error) {
			if uri.Host != "hooked.test" {
				return nil, nil
			}
			return []netip.AddrPort{netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), hooked.URI.Port)}, nil
		},
	}}, locator)
	for _, host := range []string{"mapped.test", "hooked.test"} {
		locator.AnswerWith(wire.RedirectIndication, wire.Text(wire.RedirectHost, host)) // a bare name
		Equal(t, "path", path(t, client, alice), "sl "+host)
	}
	Must(client.Do(t.Context(), client.NewRequest(wire.AppSIP, wire.LocationInfo, wire.Text(wire.DestinationHost, "sl"))))
	hooked.Next(t)
	Equal(t, "Destination-Host", hooked.Next(t).Message.Find(wire.DestinationHost).Text(), "hooked.test")
}

func TestContextEndsARequest(t *testing.T) {
	locator := server(t, "sl")
	ctx, cancel := context.WithCancel(t.Context())
	locator.AnswerBy(func(*peering.Request) wire.Message {
		cancel()
		<-t.Context().Done()
		return nil
	})
	client := newClient(t, redirect.Config{}, locator)
	if _, err := client.Do(ctx, client.NewRequest(wire.AppSIP, wire.LocationInfo)); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
}

func TestServerReachesTheHandler(t *testing.T) {
	locator, hss := server(t, "sl"), server(t, "hss")
	locator.RedirectTo(wire.AllUser, 300, hss.URI)
	client := newClient(t, redirect.Config{Peering: peering.Config{Handler: peering.HandlerFunc(func(_ context.Context, r *peering.Request) wire.Message {
		return r.Answer(wire.LimitedSuccess)
	})}}, locator)
	path(t, client, alice)
	answer := Must(hss.Next(t).Conn.Exchange(t.Context(), hss.NewRequest(wire.AppSIP, wire.RegistrationTermination, "s")))
	Equal(t, "result", answer.Result(), wire.LimitedSuccess)
}

func TestClientDoesNotLinkRaft(t *testing.T) {
	linked := string(Must(exec.Command("go", "list", "-deps", ".").Output()))
	Contains(t, linked, "slf/peering")
	if strings.Contains(linked, "raft") || strings.Contains(linked, "bolt") {
		t.Errorf("the client links:\n%s", linked)
	}
}

func TestBusyServerOnACachedRouteIsNotAskedAgain(t *testing.T) {
	locator, busy, other := server(t, "sl"), server(t, "busy"), server(t, "other")
	locator.RedirectTo(wire.AllUser, 300, busy.URI)
	client := newClient(t, redirect.Config{}, locator)
	Equal(t, "first", path(t, client, alice), "sl busy")
	busy.AnswerWith(wire.TooBusy)
	Equal(t, "with no other host", path(t, client, alice), "busy sl")
	locator.RedirectTo(wire.AllUser, 300, busy.URI, other.URI)
	Equal(t, "with another", path(t, client, alice), "busy sl other")
}

func TestClientActsOnOverloadReports(t *testing.T) {
	locator, first, second := server(t, "sl"), server(t, "first"), server(t, "second")
	locator.RedirectTo(wire.AllUser, 300, first.URI, second.URI)
	all := wire.Group(wire.OCOLR, wire.Uint64(wire.OCSequenceNumber, 1), wire.Uint32(wire.OCReportType, uint32(0)),
		wire.Uint32(wire.OCReductionPercentage, uint32(100)))
	first.AnswerWith(wire.Success, all)
	second.AnswerWith(wire.Success, all)
	client := newClient(t, redirect.Config{}, locator)
	Equal(t, "first", path(t, client, alice), "sl first")
	Equal(t, "it offers to react", first.Next(t).ReactsToOverload(), true)
	Equal(t, "diverted", path(t, client, alice), "second")
	Contains(t, path(t, client, alice), peering.ErrOverloaded.Error())
	Equal(t, "requests that were sent", locator.Count()+first.Count()+second.Count(), 3)
}

func TestClientPassesOverASilentHost(t *testing.T) {
	locator, first, second := server(t, "sl"), server(t, "first"), server(t, "second")
	locator.RedirectTo(wire.AllUser, 300, first.URI, second.URI)
	client := newClient(t, redirect.Config{Peering: peering.Config{Limits: peering.Limits{Answer: time.Second}}}, locator)
	first.Hang()
	Equal(t, "first", path(t, client, alice), "sl x second")
	Equal(t, "then", path(t, client, alice), "second")
	first.AnswerWith(wire.Success)
	Eventually(t, "it to be back", func() error { return Want(path(t, client, alice), "first") })
}
