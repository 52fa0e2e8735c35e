//go:build bench

package bench

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/scripts/peers"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

const million, mapHeader = 1_000_000, "aor,server\n"

func aorOf(i int) string    { return fmt.Sprintf("sip:+155%09d@ims.example.com", i) }
func serverOf(i int) string { return fmt.Sprintf("aaa://hss%02d.example.com:3868;transport=tcp", i%16) }

func tableOf(b *testing.B, first, count int) string {
	return rowsFile(b, mapHeader, count, func(w io.Writer, i int) { Must(io.WriteString(w, aorOf(first+i)+","+serverOf(first+i)+"\n")) })
}

func numbered(count int) []string {
	return []string{"--aor", "sip:+155#########@ims.example.com", "--count", fmt.Sprint(count)}
}

func startFloor(b *testing.B, result wire.Result, aors []string) target {
	floor := startSelf(b, "floor", result, fmt.Sprint(uint32(result)))
	floor.aors = aors
	return floor
}

// checkHosts makes sure that what is measured gives right answers.
func checkHosts(b *testing.B, t target, count int) {
	p := DialRaw(b, t.address, "checker.example.com")
	Equal(b, "CEA", p.Ask(p.CER(wire.Uint32(wire.AuthApplicationID, wire.AppSIP))).Result(), wire.Success)
	Eventually(b, t.name+" to serve", func() error { // Erlang drops what comes right after the CEA
		p.Send(p.LIR(aorOf(0)))
		_, err := p.Next(Patience / 30)
		return err
	})
	for range 2000 {
		i := rand.IntN(count)
		Contains(b, p.Ask(p.LIR(aorOf(i))).Find(wire.RedirectHost).Text(), strings.TrimSuffix(serverOf(i), ":3868;transport=tcp"))
	}
	Check(b, p.Close())
}

func BenchmarkLocator(b *testing.B) {
	var bars []bar
	for _, count := range []int{million, 10 * million} {
		size := fmt.Sprintf("%dM", count/million)
		b.Run(size, func(b *testing.B) {
			table, node := tableOf(b, 0, count), harness.Locator(b, "--lease", "5s")
			took := timed(func() { node.CLI("map", "import", table).OK() })
			figure(size+", import", "%.0f rows/s", float64(count)/took.Seconds())
			figure(size+", memory after the import", "%.1f resident bytes/entry", float64(resident(node.Process))/float64(count))
			node.Kill()
			node.Prefix = measured
			figure(size+", ready after kill -9, one processor", "%s", timed(func() { node.Start().Ready() }))

			address := FreeAddress()
			targets := []target{
				startFloor(b, wire.RedirectIndication, nil), nodeTarget("slf", node), startSelf(b, "go-diameter", wire.RedirectIndication, table),
				startAgent(b, "Erlang/OTP", address, wire.RedirectIndication, peers.Erlang(b, "agent.escript", peers.Port(address), table)...),
			}
			for i := range targets {
				if targets[i].aors = numbered(count); i > 0 {
					checkHosts(b, targets[i], count)
				}
			}
			for i, s := range compare(b, size+" pipelined", pipelined, targets...) {
				bars = append(bars, bar{size, targets[i].name, s.cpu})
			}
			compare(b, size+" one in flight", oneAtATime, targets...)
			for _, t := range targets[1:] {
				figure(size+", memory after the load, "+t.name, "%.1f resident bytes/entry", float64(resident(t.Process))/float64(count))
			}
		})
	}
	Check(b, os.WriteFile(os.Getenv("TEST_SLF_CHART"), chart(bars), 0o644))
}

func BenchmarkNamedUsers(b *testing.B) {
	const users = 3 * million
	names := strings.Fields("al bo eve omar wei priya fatima jean-luc alexandra konstantinos li.na o.brien maria.fernanda")
	name := func(i int) string {
		return fmt.Sprintf("%s.%s%d", names[i%len(names)], names[i/len(names)%len(names)], i)
	}
	node := pinnedLocator(b)
	node.CLI("map", "import", rowsFile(b, "aor,server,user\n", users, func(w io.Writer, i int) {
		Must(fmt.Fprintf(w, "sip:%[1]s@example.com,%[2]s,%[1]s\ntel:+1555%07[3]d,%[2]s,%[1]s\n", name(i), serverOf(i), i))
	})).OK()
	figure("3M named users, memory", "%.0f resident bytes/user", float64(resident(node.Process))/users)
	aors := []string{"--aor-file", rowsFile(b, "", users, func(w io.Writer, i int) { Must(fmt.Fprintln(w, harness.AOR(name(i)))) })}
	compare(b, "3M named users", pipelined, startFloor(b, wire.RedirectIndication, aors), nodeTarget("slf", node, aors...))
}

func BenchmarkRules(b *testing.B) {
	exact, prefixes, aors := pinnedLocator(b), pinnedLocator(b), []string{"--aor", "tel:+1555######"}
	exact.CLI("map", "import", rowsFile(b, mapHeader, million, func(w io.Writer, i int) { Must(fmt.Fprintf(w, "tel:+1555%06d,%s\n", i, serverOf(i))) })).OK()
	prefixes.CLI("map", "import", rowsFile(b, mapHeader, million/10, func(w io.Writer, i int) { Must(fmt.Fprintf(w, "tel:+1555%05d*,%s\n", i, serverOf(i))) })).OK()
	compare(b, "rules", pipelined, nodeTarget("1M exact", exact, aors...), nodeTarget("100,000 prefixes", prefixes, aors...))
}

func BenchmarkPeers(b *testing.B) {
	const count = 5000
	node := harness.Locator(b, "--watchdog", "5m")
	before := resident(node.Process)
	for i := range count {
		p := OpenRaw(b, node.Diameter, fmt.Sprintf("peer%d.example.com", i))
		p.Ask(p.LIR(aorOf(i)))
	}
	figure("5,000 idle peers", "%.1f KiB each", float64(resident(node.Process)-before)/count/1024)
	Contains(b, node.Metrics(), fmt.Sprintf(`slf_diameter_peers{state="okay"} %d`, count))
}
