package main

import (
	"encoding/json"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/diameter-slf/slf/cmd/slf/internal/load"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/digest"
)

func TestTraceShowsOneUserWithoutCredentials(t *testing.T) {
	t.Parallel()
	sl, east, _ := harness.Sharded(t, "--delegate", "--secured-peer", "*")
	sl.AddSubscriber("alice", "--shard", "east", "--aor", "tel:+15550100")
	sl.AddSubscriber("bob", "--shard", "east")
	var traces []*harness.Process
	for _, node := range []*harness.Node{sl, east} {
		traces = append(traces, harness.Start(t, harness.Binary, "trace", "tel:+1-555-0100", "--api", node.API))
		traces[len(traces)-1].Log.Await(t, "tracing")
	}
	s := newSIPServer(t, "registrar", sl)
	s.enrol("bob")
	s.enrol("alice")
	for i, last := range []string{"3006", "SAA"} {
		traces[i].Log.Await(t, last)
		traces[i].Stop()
		for _, hidden := range []string{"bob", digest.MD5.HA1("alice", Realm, harness.Password)} {
			Equal(t, hidden+" is shown", strings.Contains(traces[i].Log.String(), hidden), false)
		}
	}
}

func TestBenchCountsEveryRequestOfAStall(t *testing.T) {
	t.Parallel()
	node := harness.Locator(t, "--serve-stale", "1m")
	node.CLI("map", "set", "tel:+15550*", "aaa://hss1.example.com").OK()
	bench := []string{"bench", "--json", "--peer", node.URI(), "--aor", "tel:+1555##", "--duration"}
	report := harness.JSON[load.Report](harness.Run(t, append(bench, "200ms", "--window", "8", "--connections", "2", "--count", "10")...))
	Equal(t, "redirects", report.Results[wire.RedirectIndication], report.Requests)

	// An open loop goes on sending while the node is stopped, and each request waits for it.
	before := answered(node, wire.LocationInfo)
	run := harness.Start(t, append([]string{harness.Binary}, append(bench, "3s", "--rate", "200")...)...)
	Eventually(t, "the load to begin", func() error { return Want(answered(node, wire.LocationInfo) > before, true) })
	node.Signal(syscall.SIGSTOP)
	time.Sleep(3 * time.Second) // the stall itself
	node.Signal(syscall.SIGCONT)
	Check(t, run.Wait())
	report = load.Report{}
	Check(t, json.Unmarshal([]byte(run.Log.String()), &report))
	Equal(t, "answers", report.Results[wire.RedirectIndication]+report.Results[wire.UserUnknown], 600)
	Equal(t, "the stall shows in p90", report.Latency.P90 > time.Second.Microseconds(), true)
	const utf16WithReturns = "\xff\xfe+\x001\x005\x005\x005\x000\x00\r\x00+\x001\x005\x005\x005\x000\x001\x00"
	harness.Run(t, "bench", "--peer", node.URI(), "--duration", "20ms", "--aor-file", harness.WriteFile(t, "aors", utf16WithReturns)).OK("20 with 3006")
	harness.Run(t, "bench", "--aor", "tel:+1#5#").Fails("one run of")
}

func TestDemo(t *testing.T) {
	t.Parallel()
	harness.Run(t, "demo").OK(wire.RedirectIndication.Name(), "ALL_USER", wire.MultiRoundAuth.Name(), "sip:registrar.example.com", "Killing the leader", " 0 failed")
}
