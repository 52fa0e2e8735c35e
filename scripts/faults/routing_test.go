//go:build faults

package faults

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/redirect"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/fakeserver"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

// forwarded is one request through a proxying cluster.
type forwarded struct {
	pool  string
	begun time.Time
	took  time.Duration
	err   error
}

// steadyTraffic asks for each pool's user 200 times a second, until stop.
func steadyTraffic(t *testing.T, nodes harness.Cluster, pools []string) (stop func() []forwarded) {
	config := redirect.Config{NoFollow: true, Peering: peering.Config{
		OriginHost: "cscf.example.com", OriginRealm: Realm, Limits: peering.Limits{Answer: Patience, InFlight: 10_000},
	}}
	for _, node := range nodes {
		config.Locators = append(config.Locators, node.URI())
	}
	client := Must(redirect.NewClient(config))
	var mu sync.Mutex
	var all []forwarded
	ask := func(pool string) {
		f := forwarded{pool: pool, begun: time.Now()}
		answer, err := client.Exchange(t.Context(), client.NewRequest(wire.AppSIP, wire.LocationInfo, wire.Text(wire.SIPAOR, harness.AOR(pool))))
		if err == nil && answer.Result() != wire.Success {
			err = fmt.Errorf("%s: %s", answer.Result(), answer.Find(wire.ErrorMessage).Text())
		}
		f.took, f.err = time.Since(f.begun), err
		mu.Lock()
		defer mu.Unlock()
		all = append(all, f)
	}
	ctx, cancel := context.WithCancel(t.Context())
	var asking sync.WaitGroup
	asking.Go(func() {
		for ticks := time.Tick(5 * time.Millisecond); ctx.Err() == nil; <-ticks {
			for _, pool := range pools {
				asking.Go(func() { ask(pool) })
			}
		}
	})
	return func() []forwarded {
		cancel()
		asking.Wait()
		client.Close(t.Context())
		return all
	}
}

// latencies returns, sorted, those of a pool's requests that began in a span.
func latencies(t *testing.T, all []forwarded, pool string, from, to time.Time) (took []time.Duration) {
	for _, f := range all {
		if f.pool == pool && f.begun.After(from) && f.begun.Before(to) {
			took = append(took, f.took)
		}
	}
	if len(took) < 100 {
		t.Fatalf("only %d requests for %s began from %s to %s", len(took), pool, from, to)
	}
	slices.Sort(took)
	return took
}

func p99(sorted []time.Duration) time.Duration { return sorted[len(sorted)*99/100] }

func TestProxyOutlivesHungAndSlowHostsAndRestarts(t *testing.T) {
	const noticedWithin, slowness, spell = 2 * time.Second, 900 * time.Millisecond, 7 * time.Second
	nodes := harness.NewCluster(t, "locator", "sl%d.example.com", 3, "--proxy", "--lease", lease.String()).Found()
	pools, firsts := []string{"hanging", "slowing", "sound"}, map[string]*fakeserver.Server{}
	for _, pool := range pools {
		config := peering.Config{Applications: []wire.Application{wire.AppSIP}}
		first, second := fakeserver.Start(t, pool+"1.example.com", config), fakeserver.Start(t, pool+"2.example.com", config)
		nodes[0].CLI("pool", "set", pool, first.URI.String(), second.URI.String()).OK()
		nodes[0].CLI("map", "set", harness.AOR(pool), pool).OK()
		firsts[pool] = first
	}
	afterASpell := func() time.Time {
		time.Sleep(spell) // the spell is part of the scene, and outlasts the time for an answer
		return time.Now()
	}
	start, stop := time.Now(), steadyTraffic(t, nodes, pools)
	hung := afterASpell()
	firsts["hanging"].Hang()
	slowed := afterASpell()
	firsts["slowing"].AnswerAfter(slowness)
	restarted := afterASpell()
	for _, node := range nodes {
		node.Stop()
		node.Start()
		nodes.Ready().AwaitRoles(3, 0)
	}
	end := afterASpell()
	all := stop()

	failed := slices.DeleteFunc(slices.Clone(all), func(f forwarded) bool { return f.err == nil })
	if len(failed) > 0 {
		t.Errorf("%d of %d requests failed, first at %s for %s: %v", len(failed), len(all), failed[0].begun.Sub(start), failed[0].pool, failed[0].err)
	}
	for pool, since := range map[string]time.Time{"hanging": hung, "slowing": slowed} {
		Equal(t, "a request for "+pool+" has felt it", slices.Max(latencies(t, all, pool, since, end)) >= slowness, true)
		longest := slices.Max(latencies(t, all, pool, since.Add(noticedWithin), end))
		t.Logf("%s: the longest wait from %s on was %s", pool, noticedWithin, longest)
		Equal(t, "a later request for "+pool+" has waited", longest >= slowness, false)
	}
	before, during := p99(latencies(t, all, "sound", start, hung)), p99(latencies(t, all, "sound", hung, restarted))
	t.Logf("%d requests; the sound pool's p99 was %s before, %s beside the unwell hosts, and %s through the restarts",
		len(all), before, during, p99(latencies(t, all, "sound", restarted, end)))
	const noise = 50 * time.Millisecond // of a busy machine
	Equal(t, "the sound pool's p99 has risen", during > 2*before+noise, false)
}
