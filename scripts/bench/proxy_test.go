//go:build bench

package bench

import (
	"context"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/scripts/peers"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/fakeserver"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func BenchmarkProxy(b *testing.B) {
	aors := numbered(million)
	server := startFloor(b, wire.Success, aors)
	harness.Tool(b, "taskset", "-a", "-p", "-c", "1", fmt.Sprint(server.PID()))
	node, relay := pinnedLocator(b, "--proxy"), peers.NewFreeDiameter(b)
	node.CLI("map", "import", rowsFile(b, mapHeader, million, func(w io.Writer, i int) { Must(fmt.Fprintf(w, "%s,aaa://%s\n", aorOf(i), server.address)) })).OK()
	resident(node.Process)
	relay.Prefix = measured
	relay.Dial(floorHost, server.address, false)
	relay.Start(b)
	relay.AwaitOpen(b, floorHost)
	compare(b, "proxy", pipelined, startFloor(b, wire.Success, aors),
		target{"slf", node.Diameter, node.Process, aors, wire.Success}, target{"freeDiameter", relay.Address, relay.Process, aors, wire.Success})
}

// startLimitedHSS starts a server that works on so many requests at once, each for that long.
func startLimitedHSS(b *testing.B, reports bool, workers int, work time.Duration) *fakeserver.Server {
	hss := fakeserver.Start(b, "hss.example.com", peering.Config{
		Applications: []wire.Application{wire.AppSIP}, ReportOverload: reports, Limits: peering.Limits{InFlight: 256},
	})
	busy := make(chan struct{}, workers)
	hss.AnswerBy(func(r *peering.Request) wire.Message {
		busy <- struct{}{}
		defer func() { <-busy }()
		time.Sleep(work)
		return r.Answer(wire.Success)
	})
	return hss
}

// offer sends requests at a rate whatever comes back, every tenth with the highest priority.
func offer(ctx context.Context, conn *peering.Conn, perSecond float64, span time.Duration) (succeeded, urgent, urgentFailed int64) {
	var asking sync.WaitGroup
	var successes, urgentFailures atomic.Int64
	start, node := time.Now(), conn.Node()
	for sent := 0; time.Since(start) < span; time.Sleep(time.Millisecond) {
		for ; float64(sent) < perSecond*time.Since(start).Seconds(); sent++ {
			priority := wire.DefaultPriority
			if sent%10 == 0 {
				priority = wire.HighestPriority
				urgent++
			}
			asking.Go(func() {
				answer, err := conn.Exchange(ctx, node.NewRequest(wire.AppSIP, wire.LocationInfo, node.NewSessionID(), wire.Uint32(wire.DRMP, priority),
					wire.Uint32(wire.AuthSessionState, wire.NoStateMaintained), wire.Text(wire.SIPAOR, aorOf(0))))
				switch ok := err == nil && answer.Result() == wire.Success; {
				case ok && time.Since(start) < span:
					successes.Add(1)
				case !ok && priority == wire.HighestPriority:
					urgentFailures.Add(1)
				}
			})
		}
	}
	asking.Wait()
	return successes.Load(), urgent, urgentFailures.Load()
}

func BenchmarkOverload(b *testing.B) {
	const span = 10 * time.Second
	for name, reports := range map[string]bool{"an HSS that reports overload": true, "an HSS that only answers 3004": false} {
		node, hss := pinnedLocator(b, "--proxy"), startLimitedHSS(b, reports, 20, 10*time.Millisecond)
		node.CLI("map", "set", "*", hss.URI.String()).OK()
		capacity := target{"the HSS", hss.URI.HostPort(), node.Process, numbered(1), wire.Success}.load(b, "--window", "64").PerSecond

		client := Must(peering.NewNode(peering.Config{
			OriginHost: "client.example.com", OriginRealm: Realm, Applications: []wire.Application{wire.AppSIP}, Limits: peering.Limits{InFlight: 100_000},
		}))
		before := hss.Count()
		succeeded, urgent, urgentFailed := offer(b.Context(), Must(client.Connect(b.Context(), Must(peering.ParsePeer(node.URI())))), 3*capacity, span)
		figure("three times the capacity of "+name, "%.0f%% of %.0f/s completed; %d of %d with priority 0 failed; %d reached its work",
			100*float64(succeeded)/span.Seconds()/capacity, capacity, urgentFailed, urgent, hss.Count()-before)
		client.Shutdown(b.Context())
	}
}
