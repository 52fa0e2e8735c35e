//go:build bench

package bench

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func BenchmarkLatency(b *testing.B) {
	const count = 10 * million
	node := harness.Locator(b, "--lease", "5s")
	node.CLI("map", "import", subscribersFile(b, 0, count)).OK()
	more := subscribersFile(b, count, million)
	resident(node.Process)
	node.Stop()
	node.Prefix = measured
	slf := nodeTarget("slf", node.Start().Ready(), subscribers(count)...)
	report := func(name string, t target, running func() bool) {
		var p99 []int
		for more := true; more; more = running() {
			p99 = append(p99, t.load(b, "--rate", "200000", "--duration", "1s").Latency.P99)
		}
		slices.Sort(p99)
		figure("200,000/s at 10M, "+name, "p99 %d us in the median of %d spells, %d us in the worst", p99[len(p99)/2], len(p99), p99[len(p99)-1])
	}
	times := func(left int) func() bool {
		return func() bool {
			left--
			return left > 0
		}
	}
	report("slf once it is ready", slf, times(12))
	report("floor", startFloor(b, wire.RedirectIndication, slf.aors), times(9))
	report("slf", slf, times(9))
	report("slf during a backup", slf, background(b, "backup", os.DevNull, "--api", node.API))
	report("slf during an import", slf, background(b, "map", "import", more, "--api", node.API))

	// A node takes a snapshot once writes have ceased, if there were many.
	snapshots := func(pattern string) []string {
		return Must(filepath.Glob(filepath.Join(node.Dir, "snapshots", pattern)))
	}
	isWriting := func() bool { return len(snapshots("*.tmp")) > 0 }
	resident(node.Process)
	node.CLI("map", "import", subscribersFile(b, count+million, million/2)).OK()
	Eventually(b, "a snapshot to begin", func() error { return Want(isWriting(), true) })
	report("slf during a snapshot", slf, isWriting)
}
