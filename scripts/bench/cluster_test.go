//go:build bench

package bench

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/locator"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

// inParallel does count jobs with so many workers, and returns the jobs done in a second.
func inParallel(b *testing.B, workers, count int, job func(i int) error) float64 {
	var group errgroup.Group
	var next atomic.Int64
	return float64(count) / timed(func() {
		for range workers {
			group.Go(func() (err error) {
				for i := int(next.Add(1) - 1); i < count && err == nil; i = int(next.Add(1) - 1) {
					err = job(i)
				}
				return err
			})
		}
		Check(b, group.Wait())
	}).Seconds()
}

func write(ctx context.Context, client *api.Client, i int) error {
	_, err := client.SetMapping(ctx, locator.Mapping{Identity: aorOf(i), Server: serverOf(i + 1)}, nil)
	return err
}

func BenchmarkCatchUp(b *testing.B) {
	nodes := harness.NewCluster(b, "locator", "sl%d.example.com", 4, "--lease", "5s")
	nodes[0].Start().Ready().CLI("map", "import", tableOf(b, 0, 10*million)).OK()
	for _, n := range nodes[1:3] {
		n.Start("--join", nodes[0].API).Ready()
	}
	nodes[:3].AwaitRoles(3, 0)
	var writer errgroup.Group
	var caughtUp atomic.Bool
	client, writes, slowest := nodes[0].Client(), 0, time.Duration(0)
	writer.Go(func() (err error) {
		for ; err == nil && !caughtUp.Load(); writes++ {
			slowest = max(slowest, timed(func() { err = write(b.Context(), client, writes) }))
		}
		return err
	})
	took := timed(func() { nodes[3].Start("--join", nodes[0].API).Ready() })
	caughtUp.Store(true)
	Check(b, writer.Wait())
	figure("a fourth node catches up with 10M", "%s, beside %d writes of which the slowest took %s", took, writes, slowest)
	nodes[3].CLI("cluster", "verify").OK()
}
