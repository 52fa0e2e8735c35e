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

func TestKamailioGetsACxAnswerThroughProxyMode(t *testing.T) {
	const subsequentRegistration uint32 = 2002
	hss := fakeserver.Start(t, "hss1.example.com", peering.Config{Applications: []wire.Application{wire.AppCx}})
	hss.AnswerWith(0, wire.Text(wire.VendorCode(wire.Vendor3GPP, 602), "sip:scscf.example.com"), // Server-Name
		wire.Group(wire.ExperimentalResult, wire.Uint32(wire.VendorID, wire.Vendor3GPP), wire.Uint32(wire.ExperimentalResultCode, subsequentRegistration)))
	// Kamailio looks its peer's name up in the DNS.
	node := harness.NewNode(t, "locator", "localhost", "--proxy-peer", "icscf.example.com").Start().Ready()
	node.CLI("map", "set", alice, hss.URI.String()).OK()

	register := peers.Kamailio(t, node.Diameter)
	awaitPeer(t, node, "icscf.example.com", "to be open", func(p api.Peer) bool { return p.State == "r-open" })
	Eventually(t, "sipp to get its 200", func() error { // Kamailio may not have read the CEA yet
		if out, err := exec.Command(register[0], register[1:]...).CombinedOutput(); err != nil {
			return fmt.Errorf("%w: %s", err, out)
		}
		return nil
	})
	uar := hss.Next(t).Message
	Equal(t, "Public-Identity", uar.Find(wire.PublicIdentity).Text(), alice)
	Equal(t, "Route-Record", uar.Find(wire.RouteRecord).Text(), "icscf.example.com")
}
