//go:build bench

package bench

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/internal/volte"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func subscribersFile(b *testing.B, first, count int) string {
	file := Must(os.Create(filepath.Join(b.TempDir(), "subscribers.csv")))
	Check(b, volte.WriteFile(file, volte.Subscriber(first), uint64(count)))
	Check(b, file.Sync()) // or the import would wait for it
	Check(b, file.Close())
	return file.Name()
}

func subscribers(count int) []string { return []string{"--volte", "--count", fmt.Sprint(count)} }

// checkSubscribers makes sure that what is measured gives right answers, under every name.
func checkSubscribers(b *testing.B, t target, count int) {
	p := OpenRaw(b, t.address, "checker.example.com")
	for range 500 {
		s := volte.Subscriber(rand.IntN(count))
		imsi, number := string(s.AppendIMSI(nil)), string(s.AppendNumber(nil))
		for _, request := range []wire.Message{
			p.Request(wire.AppCx, 300, wire.Text(wire.PublicIdentity, "sip:"+imsi+"@"+volte.HomeDomain)),
			p.Request(wire.AppCx, 301, wire.Text(wire.UserName, imsi+"@"+volte.HomeDomain)),
			p.Request(wire.AppCx, 302, wire.Text(wire.PublicIdentity, "sip:+"+number+"@"+volte.PublicDomain)),
			p.Request(wire.AppCx, 302, wire.Text(wire.PublicIdentity, "tel:+"+number)),
			p.Request(wire.AppS6a, 318, wire.Text(wire.UserName, imsi)),
		} {
			Contains(b, p.Ask(request).Find(wire.RedirectHost).Text(), string(s.AppendServer(nil)))
		}
	}
	Check(b, p.Close())
}

func BenchmarkVoLTE(b *testing.B) {
	for _, count := range []int{10 * million, 100 * million} {
		size := fmt.Sprintf("%dM", count/million)
		b.Run(size, func(b *testing.B) {
			title := size + " subscribers"
			each := func(bytes int) float64 { return float64(bytes) / float64(count) }
			file, node := subscribersFile(b, 0, count), harness.Locator(b, "--lease", "5s")
			took := timed(func() { node.CLI("map", "import", file).OK() })
			Check(b, os.Remove(file))
			figure(title+", import", "%.0f subscribers/s", float64(count)/took.Seconds())
			figure(title+", memory", "%.1f resident bytes each once settled, %.1f at most",
				each(resident(node.Process)), each(memoryOf(node.Process, "VmHWM")))

			floor := startFloor(b, wire.RedirectIndication, subscribers(count))
			node.Kill()
			node.Prefix = measured
			figure(title+", ready after kill -9, one processor", "%s", timed(func() { node.Start().Ready() }))
			slf := nodeTarget("slf", node, subscribers(count)...)
			var cpu []int
			for range 8 {
				cpu = append(cpu, int(slf.load(b, pipelined...).cpu))
			}
			figure(title+", from the moment it is ready", "%v ns CPU/answer, in spells of 2 s", cpu)
			checkSubscribers(b, slf, count)
			compare(b, title+" pipelined", pipelined, floor, slf)
			compare(b, title+" one in flight", oneAtATime, floor, slf)
			figure(title+", memory after the load", "%.1f resident bytes each", each(resident(node.Process)))
		})
	}
}

// Only into a table that has users must the cluster check a file before it is written.
func BenchmarkSecondImport(b *testing.B) {
	const count = 3 * million
	node := harness.Locator(b, "--lease", "5s")
	node.CLI("map", "import", subscribersFile(b, 0, count)).OK()
	file := subscribersFile(b, count, count)
	for _, what := range []string{"3M subscribers added to 3M", "the same file again"} {
		figure(what, "%.0f subscribers/s", count/timed(func() { node.CLI("map", "import", file).OK() }).Seconds())
	}
}

// BenchmarkChanges shows what the CLI needs to compare, prune and take back a large file.
func BenchmarkChanges(b *testing.B) {
	const count = 10 * million
	node := harness.Locator(b, "--lease", "5s")
	file := func(first int, server string) string {
		return rowsFile(b, mapHeader, count, func(w io.Writer, i int) { Must(fmt.Fprintf(w, "%s,aaa://%s\n", aorOf(first+i), server)) })
	}
	node.CLI("map", "import", file(0, "east"), "--no-undo").OK()
	next := file(count/10, "west")
	for _, args := range [][]string{{"diff", next, "--prune"}, {"import", next, "--prune"}, {"undo"}, {"delete", "--server", "aaa://east", "--force"}} {
		// A child of this process would be charged with this one's memory too.
		peak := filepath.Join(b.TempDir(), "peak")
		cli := harness.Command{
			Prefix: []string{"time", "--format", "%M", "--output", peak},
			Args:   slices.Concat([]string{"map"}, args, []string{"--api", node.API}),
		}
		took := timed(func() { cli.Run(b).OK() })
		kibibytes := Must(strconv.Atoi(strings.TrimSpace(string(Must(os.ReadFile(peak))))))
		figure("10M rows, map "+args[0], "%s, and %d MiB at most in the CLI", took, kibibytes>>10)
	}
}
