//go:build bench

package bench

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

func userOf(i int) string { return fmt.Sprintf("u%06d", i) }

// server is one build's node, and a SIP server of its own.
type server struct {
	*harness.Node
	sip harness.SIPServer
}

func serverWith(b *testing.B, build, binary string, count int) *harness.Node {
	node := harness.NewNode(b, "server", "hss.example.com", "--lease", "5s")
	node.Binary = binary
	node.Start().Ready()
	file := rowsFile(b, "name,aors,password\n", count, func(w io.Writer, i int) {
		Must(fmt.Fprintf(w, "%s,%s,%s\n", userOf(i), harness.AOR(userOf(i)), harness.Password))
	})
	took := timed(func() {
		harness.Command{Binary: binary, Args: []string{"subscriber", "import", file, "--api", node.API}}.Run(b).OK()
	})
	figure(fmt.Sprintf("import of %d subscribers, %s", count, build), "%.0f/s", float64(count)/took.Seconds())
	return node
}

// warm reads the node's state file, which has no name, into the page cache. A machine
// may drop that of a node while it waits for its turn.
func (s server) warm(b *testing.B) {
	for _, descriptor := range Must(filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", s.PID()))) {
		path, _ := os.Readlink(descriptor) // it may have been closed since
		if strings.HasPrefix(filepath.Base(path), "state") {
			file := Must(os.Open(descriptor))
			Must(io.Copy(io.Discard, file))
			Check(b, file.Close())
			return
		}
	}
	b.Fatal("the node has no state file")
}

const registrars = 512

// compareRegistrations has the builds take turns at the UAR, MAR, MAR and SAR of random users.
func compareRegistrations(b *testing.B, title string, current, released server) {
	const rounds, users = 5, 30_000
	var now, before []float64
	order := rand.Perm(million)
	for round := range rounds {
		rate := func(s server) float64 {
			s.warm(b)
			return inParallel(b, registrars, users, func(i int) error { return s.sip.Enrol(b.Context(), userOf(order[round*users+i])) })
		}
		now, before = append(now, rate(current)), append(before, rate(released))
	}
	figure("1M subscribers, "+title, "%.0f/s, %.2f x the release's %.0f", median(now), median(now)/median(before), median(before))
}

func BenchmarkServer(b *testing.B) {
	start := func(build, binary string) server {
		node := serverWith(b, build, binary, million)
		return server{node, harness.NewSIPServer(b, "registrar", sipclient.Options{}, node.URI())}
	}
	current, released := start("this build", harness.Binary), start("the release", harness.Release(b))
	compareRegistrations(b, "first registrations", current, released)
	for _, s := range []server{current, released} {
		inParallel(b, registrars, million, func(i int) error {
			saa, err := s.sip.Assign(b.Context(), s.sip.SAR(message.Registration, userOf(i)))
			return errors.Join(err, Want(saa.Result, wire.Success))
		})
	}
	compareRegistrations(b, "all registered, registering again", current, released)
	released.Kill()
	figure("1M subscribers, memory beside the state file", "%d MiB", memoryOf(current.Process, "RssAnon")>>20)

	current.Kill()
	current.Prefix = measured
	figure("1M subscribers, ready after kill -9", "%s", timed(func() { current.Start().Ready() }))
	stock := startSelf(b, "go-diameter", wire.RedirectIndication, tableOf(b, 0, million))
	stock.aors = numbered(million)
	aors := []string{"--aor", harness.AOR("u######")}
	compare(b, "1M registered", pipelined, stock,
		target{"LIR", current.Diameter, current.Process, aors, wire.Success},
		target{"UAR", current.Diameter, current.Process, append(aors, "--uar"), wire.SubsequentRegistration})
}

func BenchmarkGroups(b *testing.B) {
	const count, workers = 100_000, 256
	node := serverWith(b, "this build", harness.Binary, count)
	sip := harness.NewSIPServerWith(b, peering.Config{OriginHost: "registrar.example.com", Limits: peering.Limits{Answer: time.Minute}}, sipclient.Options{}, node.URI())
	client, group, sessions := node.Client(), sip.GroupID("all"), make([]*sipclient.Session, count)
	end := func(name string, how func()) {
		inParallel(b, workers, count, func(i int) (err error) {
			sar := sip.SAR(message.Registration, userOf(i))
			sar.Groups = []message.GroupInfo{{Control: message.JoinGroup, ID: group}}
			if sessions[i], _, err = sip.Open(b.Context(), sar); sessions[i] == nil {
				return errors.Join(errors.New("no session"), err)
			}
			return nil
		})
		figure("100,000 sessions ended by "+name, "%s", timed(func() {
			how()
			Equal(b, "sessions left", len(Must(client.Sessions(b.Context(), sipapp.PageQuery{Limit: 1})).Items)+sip.Sessions(), 0)
		}))
	}
	end("one group STR", func() { Check(b, sip.EndGroups(b.Context(), group)) })
	end("one group ASR", func() { node.CLI("group", "abort", group).OK("delivered") })
	end("single STRs, 256 at once", func() {
		inParallel(b, workers, count, func(i int) error {
			sta, err := sessions[i].End(b.Context())
			return errors.Join(err, Want(sta.Result, wire.Success))
		})
	})
}
