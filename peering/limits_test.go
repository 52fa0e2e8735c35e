package peering

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestSlowHandlerDoesNotStallItsConnection(t *testing.T) {
	handler, entered, release := blockedHandler()
	_, addr := serve(t, Config{Handler: handler, Limits: Limits{InFlight: 2}})
	p := OpenRaw(t, addr, rawHost)
	for range 2 {
		p.Send(p.SIP(wire.MultimediaAuth))
		Receive(t, "the handler", entered)
	}
	Equal(t, "over the limit in flight", p.Ask(p.SIP(wire.MultimediaAuth)).Result(), wire.TooBusy)
	Equal(t, "DWA", p.Ask(p.Request(wire.AppBase, wire.DeviceWatchdog)).Result(), wire.Success)
	stillServes(t, p)
	release()
	Equal(t, "late answer", p.Expect(wire.MultimediaAuth).Result(), wire.Success)
}

func TestPanickingHandlerCostsOneRequest(t *testing.T) {
	_, addr := serve(t, Config{Handler: echo{slow: func(context.Context, *Request) wire.Message { panic("oops") }}})
	p := OpenRaw(t, addr, rawHost)
	Equal(t, "result", p.Ask(p.SIP(wire.MultimediaAuth)).Result(), wire.UnableToComply)
	stillServes(t, p)
}

func TestRateIsPerPeer(t *testing.T) {
	node, addr := serve(t, Config{Limits: Limits{Rate: 5}})
	flooder, other := OpenRaw(t, addr, "flooder"), OpenRaw(t, addr, "other")
	flooder.Send(bytes.Repeat(flooder.LIR("a"), 100))
	results := map[wire.Result]uint64{}
	for range 100 {
		results[flooder.Expect(wire.LocationInfo).Result()]++
	}
	if results[wire.Success] < 5 || results[wire.TooBusy] < 50 {
		t.Errorf("results %v", results)
	}
	stillServes(t, other)
	Equal(t, "refusals of the peer", node.Peers()[0].Refused, results[wire.TooBusy])
	Equal(t, "refusals of the node", node.Traffic().Answered[Kind{wire.AppSIP, wire.LocationInfo, wire.TooBusy}], results[wire.TooBusy])
}

func TestConnectionLimit(t *testing.T) {
	node, addr := serve(t, Config{Limits: Limits{Connections: 1}})
	first := OpenRaw(t, addr, "first")
	_, err := deliver(t.Context(), newNode(t, "second", Config{}), Must(ParsePeer(addr)))
	Fails(t, err, "reset")
	Check(t, first.Close())
	Eventually(t, "the place to be free", func() error { return Want(len(node.Peers()), 0) })
	stillServes(t, OpenRaw(t, addr, "third"))
}

func TestSilentConnectionIsClosed(t *testing.T) {
	_, addr := serve(t, Config{Limits: Limits{Handshake: 50 * time.Millisecond}})
	DialRaw(t, addr, rawHost).ExpectClose()
}

func TestPeerThatStopsReadingIsNotReadAndThenDropped(t *testing.T) {
	for _, command := range []wire.Command{wire.LocationInfo, wire.MultimediaAuth} { // inline, and by a handler
		node, addr := serve(t, Config{
			Limits: Limits{Write: 500 * time.Millisecond, SendQueue: 64 << 10, InFlight: 8},
			Handler: echo{slow: func(_ context.Context, r *Request) wire.Message {
				return r.Answer(wire.Success, r.Message.Find(wire.SIPAOR))
			}},
		})
		deaf, other := OpenRaw(t, addr, "deaf"), OpenRaw(t, addr, "other")
		conn := node.Peer("deaf")
		request, sent := deaf.SIP(command, wire.Text(wire.SIPAOR, make([]byte, 60_000))), 0
		for Check(t, deaf.SetWriteDeadline(time.Now().Add(Patience))); sent < 1<<30; sent += len(request) {
			if _, err := deaf.Write(request); err != nil {
				break
			}
			stillServes(t, other)
		}
		Receive(t, "the drop", conn.Done())
		Fails(t, conn.Err(), "sending", "timeout")
		if sent > 128<<20 { // the kernel's buffers hold most of what was taken
			t.Errorf("took %d bytes from a peer that reads nothing", sent)
		}
	}
}

func TestBadPeersCannotFloodTheLog(t *testing.T) {
	var log Output
	_, addr := serve(t, Config{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	start := time.Now()
	for range 1000 {
		p := DialRaw(t, addr, rawHost)
		p.Send(make([]byte, wire.HeaderLen))
		p.ExpectClose()
		Check(t, p.Close())
	}
	if lines := strings.Count(log.String(), "\n"); lines == 0 || lines > logBurst+logLinesPerSecond*int(time.Since(start).Seconds()+1) {
		t.Errorf("%d lines", lines)
	}
}

func TestListenerOffLoopbackNeedsAGuard(t *testing.T) {
	const public = "tcp://0.0.0.0:3868"
	if err := (Config{}).CheckListener(public); !errors.Is(err, ErrOpenListener) {
		t.Errorf("unguarded: %v", err)
	}
	Check(t, Config{AllowAny: true}.CheckListener(public))
	Check(t, Config{Allow: Must(ParsePeerSet("192.0.2.0/24"))}.CheckListener(public))
	Check(t, Config{TLS: tlsFor(t, t.TempDir(), "server")}.CheckListener("tls://0.0.0.0"))
	Fails(t, Config{}.CheckListener("tls://127.0.0.1"), "certificate")
	Fails(t, Config{}.CheckListener("udp://127.0.0.1"), "tcp://")
}

func TestChurnLeaksNothing(t *testing.T) {
	server, addr := serve(t, Config{})
	descriptors := func() int { return len(Must(os.ReadDir("/dev/fd"))) }
	goroutinesBefore, descriptorsBefore := runtime.NumGoroutine(), descriptors()
	var churn sync.WaitGroup
	for worker := range 8 {
		churn.Go(func() {
			for round := range 40 {
				client := Must(NewNode(Config{OriginHost: fmt.Sprint("client", worker), OriginRealm: Realm, Applications: []wire.Application{wire.AppSIP}}))
				if _, err := deliver(t.Context(), client, Must(ParsePeer(addr))); err != nil {
					t.Error(err)
				}
				client.Shutdown([]context.Context{t.Context(), expired}[round%2]) // with and without a DPR
			}
		})
	}
	churn.Wait()
	Eventually(t, "everything to be released", func() error {
		server.mu.RLock()
		defer server.mu.RUnlock()
		return errors.Join(Want(len(server.conns)+len(server.peers)+server.accepted, 0),
			Want(max(runtime.NumGoroutine(), goroutinesBefore), goroutinesBefore), Want(max(descriptors(), descriptorsBefore), descriptorsBefore))
	})
}

func TestCrowdedNodeShedsByPriorityAndReportsIt(t *testing.T) {
	const room = 10
	_, addr := serve(t, Config{ReportOverload: true, Limits: Limits{InFlight: room}, Handler: HandlerFunc(func(ctx context.Context, r *Request) wire.Message {
		if r.Message.Command() == wire.ServerAssignment {
			<-ctx.Done()
		}
		return r.Answer(wire.Success)
	})})
	p := OpenRaw(t, addr, rawHost)
	ask := func(priority wire.Priority) wire.Message {
		return p.Ask(p.LIR("sip:a@b", wire.Uint32(wire.DRMP, priority), OverloadFeatures()))
	}
	for range room / 2 {
		p.Send(p.SIP(wire.ServerAssignment))
	}
	Equal(t, "the lowest, when half full", ask(wire.LowestPriority).Result(), wire.TooBusy)
	for range room / 2 {
		p.Send(p.SIP(wire.ServerAssignment))
	}
	Equal(t, "the default, when full", ask(wire.DefaultPriority).Result(), wire.TooBusy)
	Equal(t, "the highest", ask(wire.HighestPriority).Result(), wire.Success)
	Eventually(t, "a report", func() error {
		percent, _ := ask(wire.DefaultPriority).Find(wire.OCOLR).Members().Find(wire.OCReductionPercentage).Uint32()
		return Want(percent >= 50, true)
	})
}
