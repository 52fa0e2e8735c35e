//go:build interop

package interop

import (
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

	kamailio, register := peers.Kamailio(t, node.Diameter)
	awaitPeer(t, node, "icscf.example.com", "to be open", func(p api.Peer) bool { return p.State == "r-open" })
	kamailio.Log.Await(t, "connected")
	harness.Tool(t, register...)
	uar := hss.Next(t).Message
	Equal(t, "Public-Identity", uar.Find(wire.PublicIdentity).Text(), alice)
	Equal(t, "Route-Record", uar.Find(wire.RouteRecord).Text(), "icscf.example.com")
}
