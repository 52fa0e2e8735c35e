//go:build bench

package bench

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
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

func serverWith(b *testing.B, count int) *harness.Node {
	node := harness.Server(b, "--lease", "5s")
	file := rowsFile(b, "name,aors,password,unregistered_services\n", count, func(w io.Writer, i int) {
		Must(fmt.Fprintf(w, "%s,%s,%s,true\n", userOf(i), harness.AOR(userOf(i)), harness.Password))
	})
	figure(fmt.Sprintf("import of %d subscribers", count), "%.0f/s", float64(count)/timed(func() { node.CLI("subscriber", "import", file).OK() }).Seconds())
	return node
}

func BenchmarkServer(b *testing.B) {
	node := serverWith(b, million)
	node.Kill()
	node.Prefix = measured
	figure("1M subscribers, ready after kill -9", "%s", timed(func() { node.Start().Ready() }))
	stock := startSelf(b, "go-diameter", wire.RedirectIndication, tableOf(b, 0, million))
	stock.aors = numbered(million)
	compare(b, "1M subscribers, LIR", pipelined, stock, target{"slf server", node.Diameter, node.Process, []string{"--aor", harness.AOR("u######")}, wire.UnregisteredService})

	node.Stop()
	node.Prefix = nil
	sip, order := harness.NewSIPServer(b, "registrar", sipclient.Options{}, node.Start().Ready().URI()), rand.Perm(million)
	figure("1M subscribers, UAR, MAR, MAR and SAR", "%.0f registrations/s", inParallel(b, 512, 60_000, func(i int) error { return sip.Enrol(b.Context(), userOf(order[i])) }))
}

func BenchmarkGroups(b *testing.B) {
	const count, workers = 100_000, 256
	node := serverWith(b, count)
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
