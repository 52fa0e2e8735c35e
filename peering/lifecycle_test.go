package peering

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

const rawHost = "raw.example.com"

// keptPeer makes node keep a connection to a raw peer.
func keptPeer(t *testing.T, node *Node) (*net.TCPListener, URI, *RawPeer) {
	t.Helper()
	listener := Listen(t)
	uri := named(rawHost, listener)
	Check(t, node.Keep(uri))
	p := AcceptRaw(t, listener, rawHost).Welcome()
	awaitPeer(t, node, rawHost, "i-open", "okay")
	return listener, uri, p
}

func dpr(p *RawPeer, cause DisconnectCause) wire.Message {
	return p.Request(wire.AppBase, wire.DisconnectPeer, wire.Uint32(wire.DisconnectCause, cause))
}

func TestCEAWithAnExtraApplicationIsAccepted(t *testing.T) {
	node, listener := newNode(t, "client.example.com", Config{}), Listen(t)
	Check(t, node.Keep(named(rawHost, listener)))
	AcceptRaw(t, listener, rawHost).Welcome(ApplicationAVP(4242), ApplicationAVP(wire.AppS6a))
	awaitPeer(t, node, rawHost, "i-open", "okay")
	Equal(t, "applications", fmt.Sprint(node.Peers()[0].Applications), "[4294967295 4242 16777251]")
}

func TestWatchdogIsAnsweredWithOriginStateID(t *testing.T) {
	_, addr := serve(t, Config{OriginStateID: 42})
	p := OpenRaw(t, addr, rawHost)
	id, _ := p.Ask(p.Request(wire.AppBase, wire.DeviceWatchdog)).Find(wire.OriginStateID).Uint32()
	Equal(t, "Origin-State-Id", id, 42)
}

func TestFrozenPeerIsSuspectedThenClosed(t *testing.T) {
	node, addr := serve(t, Config{Limits: Limits{Watchdog: 400 * time.Millisecond}})
	p := OpenRaw(t, addr, rawHost)
	conn := node.Peer(rawHost)
	_, err := conn.Exchange(t.Context(), lir(node, "a"))
	Equal(t, "the pending request's error", err, ErrSuspect)
	p.Expect(wire.LocationInfo)
	p.Expect(wire.DeviceWatchdog)
	p.ExpectClose()
	Equal(t, "cause", conn.Err(), ErrSuspect)

	// Two timers and their jitter pass before failover.
	if worst := 2 * (DefaultLimits().Watchdog + 2*time.Second); worst > 30*time.Second {
		t.Errorf("by default a frozen peer is used for %v", worst)
	}
}

func TestSuspectPeerFailsBack(t *testing.T) {
	node, addr := serve(t, Config{Limits: Limits{Watchdog: time.Second}})
	p := OpenRaw(t, addr, rawHost)
	dwr := p.Expect(wire.DeviceWatchdog)
	awaitPeer(t, node, rawHost, "r-open", "suspect")
	p.Reply(dwr, wire.Success)
	awaitPeer(t, node, rawHost, "r-open", "okay")
}

func TestReconnectsAfterEveryFlap(t *testing.T) {
	node := newNode(t, "client.example.com", Config{Limits: Limits{Reconnect: 200 * time.Millisecond}})
	listener, _, p := keptPeer(t, node)
	for range 3 {
		Check(t, p.Close())
		p = AcceptRaw(t, listener, rawHost).Welcome()
		for range 3 { // RFC 3539 §3.4.1 [5]
			dwr := p.Expect(wire.DeviceWatchdog)
			awaitPeer(t, node, rawHost, "i-open", "reopen")
			p.Reply(dwr, wire.Success)
		}
		awaitPeer(t, node, rawHost, "i-open", "okay")
	}
}

func TestBackoffDoublesUpToItsLimit(t *testing.T) {
	var r route
	var got []time.Duration
	for range 5 {
		r.fail(net.ErrClosed, time.Second)
		got = append(got, r.backoff)
	}
	Equal(t, "pauses", fmt.Sprint(got), "[100ms 200ms 400ms 800ms 1s]")
}

func TestDisconnectCauseIsHonoured(t *testing.T) {
	node := newNode(t, "client.example.com", Config{Limits: Limits{Reconnect: 100 * time.Millisecond}})
	listener, uri, p := keptPeer(t, node)
	Equal(t, "DPA", p.Ask(dpr(p, Rebooting)).Result(), wire.Success)
	Check(t, p.Close())

	p = AcceptRaw(t, listener, rawHost).Welcome()
	Equal(t, "DPA", p.Ask(dpr(p, DoNotWantToTalkToYou)).Result(), wire.Success)
	Check(t, p.Close())
	Check(t, listener.SetDeadline(time.Now().Add(500*time.Millisecond)))
	if _, err := listener.Accept(); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("reconnected against the peer's wish: %v", err)
	}

	go func() { _, _ = deliver(t.Context(), node, uri) }() // a request is a valid reason (RFC 6733 §5.4)
	AcceptRaw(t, listener, rawHost).Welcome().Expect(wire.LocationInfo)
}

func blockedHandler() (handler Handler, entered <-chan struct{}, release func()) {
	in, gate := make(chan struct{}, 100), make(chan struct{})
	return echo{slow: func(_ context.Context, r *Request) wire.Message {
		in <- struct{}{}
		<-gate
		return r.Answer(wire.Success)
	}}, in, sync.OnceFunc(func() { close(gate) })
}

func TestDPAFollowsOwedAnswersAndPrecedesTheClose(t *testing.T) {
	handler, entered, release := blockedHandler()
	node, addr := serve(t, Config{Handler: handler})
	p := OpenRaw(t, addr, rawHost)
	p.Send(append(p.SIP(wire.MultimediaAuth), dpr(p, Rebooting)...))
	Receive(t, "the handler", entered)
	awaitPeer(t, node, rawHost, "closing", "okay")
	release()
	p.Expect(wire.MultimediaAuth)
	Equal(t, "DPA", p.Expect(wire.DisconnectPeer).Result(), wire.Success)
	p.ExpectClose()
}

func TestShutdownFinishesRequestsThenSendsDPR(t *testing.T) {
	handler, entered, release := blockedHandler()
	node, addr := serve(t, Config{Handler: handler})
	p := OpenRaw(t, addr, rawHost)
	p.Send(p.SIP(wire.MultimediaAuth))
	Receive(t, "the handler", entered)
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		node.Shutdown(t.Context())
	}()
	awaitPeer(t, node, rawHost, "closing", "okay")
	release()
	Equal(t, "answer", p.Expect(wire.MultimediaAuth).Result(), wire.Success)
	request := p.Expect(wire.DisconnectPeer)
	cause, _ := request.Find(wire.DisconnectCause).Uint32()
	Equal(t, "cause", DisconnectCause(cause), Rebooting)
	p.Reply(request, wire.Success)
	p.ExpectClose()
	Receive(t, "Shutdown", stopped)
}

func TestImmediateReconnectIsNotMistakenForADuplicate(t *testing.T) {
	_, addr := serve(t, Config{})
	for range 200 {
		Check(t, OpenRaw(t, addr, rawHost).Close())
	}
	stillServes(t, OpenRaw(t, addr, rawHost))
}

func TestSecondConnectionOfALivePeerIsRefused(t *testing.T) {
	_, addr := serve(t, Config{})
	first, second := OpenRaw(t, addr, rawHost), DialRaw(t, addr, rawHost)
	second.Send(second.CER(ApplicationAVP(wire.AppSIP), wire.Uint32(wire.OriginStateID, uint32(7))))
	first.Reply(first.Expect(wire.DeviceWatchdog), wire.Success)
	Equal(t, "CEA", second.Expect(wire.CapabilitiesExchange).Result(), wire.UnableToComply)
	stillServes(t, first)
}

func TestRestartedPeerReplacesItsSilentConnection(t *testing.T) {
	for name, state := range map[string]wire.AVP{"with a new Origin-State-Id": wire.Uint32(wire.OriginStateID, uint32(7)), "with none": nil} {
		_, addr := serve(t, Config{})
		first, second := OpenRaw(t, addr, rawHost), DialRaw(t, addr, rawHost)
		Equal(t, "CEA "+name, second.Ask(second.CER(ApplicationAVP(wire.AppSIP), state)).Result(), wire.Success)
		first.ExpectClose()
		stillServes(t, second)
	}
}

func TestElection(t *testing.T) {
	for host, weWin := range map[string]bool{"aaa.example.com": true, "ZZZ.example.com": false} {
		node, addr := serve(t, Config{})
		listener := Listen(t)
		Check(t, node.Keep(Must(ParsePeer(fmt.Sprintf("%s:%d", host, named(host, listener).Port)))))
		dialled := AcceptRaw(t, listener, host)
		awaitPeer(t, node, Must(ParsePeer(host)).Host, "wait-i-cea", "down")
		accepted := DialRaw(t, addr, host)
		accepted.Send(accepted.CER(ApplicationAVP(wire.AppSIP)))
		if weWin {
			Equal(t, "CEA", accepted.Expect(wire.CapabilitiesExchange).Result(), wire.Success)
			dialled.ExpectClose()
			stillServes(t, accepted)
		} else {
			awaitPeer(t, node, "zzz.example.com", "wait-returns", "down")
			stillServes(t, dialled.Welcome())
			Equal(t, "CEA", accepted.Expect(wire.CapabilitiesExchange).Result(), wire.ElectionLost)
		}
	}
}

func TestNodesThatDialEachOtherShareOneConnection(t *testing.T) {
	for i := range 30 {
		a, b := newNode(t, "a.example.com", Config{}), newNode(t, "b.example.com", Config{})
		toA, toB := Must(a.Listen("tcp://127.0.0.1:0")), Must(b.Listen("tcp://127.0.0.1:0"))
		if i%2 == 0 { // by name; otherwise only the CEA tells who is there
			toA.Host, toB.Host = a.OriginHost(), b.OriginHost()
		}
		Check(t, errors.Join(a.Keep(toB), b.Keep(toA)))
		Eventually(t, "one connection that serves both ways", func() error {
			_, errA := deliver(t.Context(), a, toB)
			_, errB := deliver(t.Context(), b, toA)
			a.mu.RLock()
			defer a.mu.RUnlock()
			return errors.Join(errA, errB, Want(len(a.conns), 1))
		})
	}
}

func TestPendingRequestFailsOverWithTheTBit(t *testing.T) {
	node := newNode(t, "client.example.com", Config{})
	dying, busy, good := Listen(t), Listen(t), Listen(t)
	unreachable := Must(ParsePeer(FreeAddress()))
	result := make(chan Hop, 1)
	go func() {
		hop, _ := deliver(t.Context(), node, unreachable, named("busy", busy), named("dying", dying), named("good", good))
		result <- hop
	}()
	p := AcceptRaw(t, busy, "busy").Welcome()
	p.Reply(p.Expect(wire.LocationInfo), wire.TooBusy)

	p = AcceptRaw(t, dying, "dying").Welcome()
	first := p.Expect(wire.LocationInfo)
	Equal(t, "flags after an error answer", first.Flags().String(), "RP--")
	Check(t, p.Close())

	p = AcceptRaw(t, good, "good").Welcome()
	again := p.Expect(wire.LocationInfo)
	Equal(t, "flags after no answer", again.Flags().String(), "RP-T")
	Equal(t, "End-to-End Identifier", again.EndToEnd(), first.EndToEnd())
	p.Reply(again, wire.Success)
	Equal(t, "who answered", Receive(t, "the answer", result).Target.Host, "good")
}

func TestDeliverSaysWhyNobodyAnswered(t *testing.T) {
	node, silent := newNode(t, "client.example.com", Config{Limits: Limits{Answer: 100 * time.Millisecond}}), Listen(t)
	_, err := deliver(t.Context(), node, Must(ParsePeer(FreeAddress())), named("silent", silent))
	Fails(t, err, ErrUnreachable.Error(), "connection refused", "deadline exceeded")
}
