//go:build interop

package interop

import (
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/scripts/peers"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func TestErlangDecodesOurAnswers(t *testing.T) {
	node := harness.Locator(t)
	node.CLI("pool", "set", "east", "aaa://hss1.example.com", "aaas://hss2.example.com").OK()
	node.CLI("map", "set", alice, "east").OK()
	lines := strings.Split(harness.Tool(t, peers.Erlang(t, "client.escript", "ask", peers.Port(node.Diameter), alice, "sip:nobody@example.com", "nonsense")...), "\n")
	t.Log(strings.Join(lines, "\n"))
	Contains(t, lines[0], "answer-message errors=[] ", "{'Result-Code',3006}", `"hss1.example.com",3868,tcp`, `aaas,"hss2.example.com",5868`)
	for _, line := range lines[1:3] {
		Contains(t, line, "LIA errors=[] ", "{'Result-Code',5032}")
	}
}

// capture records a node's Diameter port, and returns a function that ends the
// recording once it holds the given number of messages, and has tshark judge it.
func capture(t *testing.T, node *harness.Node) (judge func(messages int)) {
	path, port := filepath.Join(t.TempDir(), "capture.pcapng"), peers.Port(node.Diameter)
	decodeAs := []string{"-d", "tcp.port==" + port + ",diameter"}
	tshark := harness.Start(t, append([]string{"tshark", "-i", "lo", "-f", "tcp port " + port, "-w", path, "-l", "-P", "-T", "fields", "-e", "diameter.cmd.code"}, decodeAs...)...)
	tshark.Log.Await(t, "Capture started")
	Eventually(t, "tshark to see packets", func() error {
		Check(t, DialRaw(t, node.Diameter, "probe").Close())
		return Want(strings.HasSuffix(tshark.Log.String(), "\n\n"), true)
	})
	preamble := len(tshark.Log.String())
	return func(messages int) {
		Eventually(t, "all messages to be captured", func() error {
			seen := len(strings.Fields(strings.ReplaceAll(tshark.Log.String()[preamble:], ",", " ")))
			return Want(min(seen, messages), messages)
		})
		tshark.Signal(syscall.SIGTERM)
		Check(t, tshark.Wait())
		filter := fmt.Sprintf("tcp.srcport == %s && diameter && (_ws.malformed || _ws.expert.severity >= warning)", port)
		if complaints := harness.Tool(t, append([]string{"tshark", "-r", path, "-V", "-O", "diameter", "-Y", filter}, decodeAs...)...); strings.Contains(complaints, "Diameter Protocol") {
			t.Errorf("tshark objects to:\n%s", complaints)
		}
	}
}

func TestTsharkFindsNothingMalformed(t *testing.T) {
	node := harness.Locator(t)
	node.CLI("map", "set", alice, "aaa://hss1.example.com", "--user", "alice").OK()
	judge, p := capture(t, node), OpenRaw(t, node.Diameter, "client.example.com")
	requests := []wire.Message{
		p.LIR(alice, wire.Group(wire.ProxyInfo, wire.Text(wire.ProxyHost, "p"), wire.Text(wire.ProxyState, "s"))), p.LIR("sip:nobody@example.com"),
		p.SIP(wire.ServerAssignment, wire.Text(wire.UserName, "alice")), p.SIP(wire.MultimediaAuth), p.LIR(alice, wire.Text(wire.RouteRecord, node.Host)),
		p.Request(wire.AppCx, 302, wire.Text(wire.PublicIdentity, alice)), p.Request(wire.AppCx, 302, wire.Text(wire.PublicIdentity, "tel:+1")),
		p.Request(wire.AppBase, wire.DeviceWatchdog), p.Request(wire.AppBase, wire.DisconnectPeer, wire.Uint32(wire.DisconnectCause, uint32(0))),
	}
	for _, request := range requests {
		p.Ask(request)
	}
	judge(2 * (1 + len(requests)))
}
