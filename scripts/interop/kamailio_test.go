//go:build interop

package interop

import (
	"fmt"
	"os/exec"
	"testing"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/scripts/peers"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/fakeserver"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func startHSS(t *testing.T, host string) *fakeserver.Server {
	const subsequentRegistration uint32 = 2002
	hss := fakeserver.Start(t, host, peering.Config{Applications: []wire.Application{wire.AppCx}})
	hss.AnswerWith(0, wire.Text(wire.VendorCode(wire.Vendor3GPP, 602), "sip:scscf.example.com"), // Server-Name
		wire.Group(wire.ExperimentalResult, wire.Uint32(wire.VendorID, wire.Vendor3GPP), wire.Uint32(wire.ExperimentalResultCode, subsequentRegistration)))
	return hss
}

// Kamailio looks its peer's name up in the DNS.
func kamailiosLocator(t *testing.T) *harness.Node {
	return harness.NewNode(t, "locator", "localhost", "--proxy-peer", "icscf.example.com").Start().Ready()
}

func registerThrough(t *testing.T, node *harness.Node, sipp []string) {
	awaitPeer(t, node, "icscf.example.com", "to be open", func(p api.Peer) bool { return p.State == "r-open" })
	Eventually(t, "sipp to get its 200", func() error { // Kamailio may not have read the CEA yet
		if out, err := exec.Command(sipp[0], sipp[1:]...).CombinedOutput(); err != nil {
			return fmt.Errorf("%w: %s", err, out)
		}
		return nil
	})
}

func TestKamailioGetsACxAnswerThroughProxyMode(t *testing.T) {
	hss, node := startHSS(t, "hss1.example.com"), kamailiosLocator(t)
	node.CLI("map", "set", alice, hss.URI.String()).OK()
	registerThrough(t, node, peers.Kamailio(t, node.Diameter))
	uar := hss.Next(t).Message
	Equal(t, "Public-Identity", uar.Find(wire.PublicIdentity).Text(), alice)
	Equal(t, "Route-Record", uar.Find(wire.RouteRecord).Text(), "icscf.example.com")
}

func TestUSIMRegistersWithOnlyAnIMSIRule(t *testing.T) {
	const imsi, home = "001010000000001", "ims.mnc001.mcc001.3gppnetwork.org"
	right, wrong, node := startHSS(t, "hss1.example.com"), startHSS(t, "hss2.example.com"), kamailiosLocator(t)
	node.CLI("map", "set", "imsi:00101*", right.URI.String()).OK()
	node.CLI("map", "set", "imsi:00102*", wrong.URI.String()).OK()
	registerThrough(t, node, peers.KamailioFor(t, node.Diameter, imsi, home))
	Equal(t, "Public-Identity", right.Next(t).Message.Find(wire.PublicIdentity).Text(), "sip:"+imsi+"@"+home)
	Equal(t, "requests at the other HSS", wrong.Count(), 0)
}
