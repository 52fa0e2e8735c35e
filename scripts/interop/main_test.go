//go:build interop

// Package interop runs slf against Debian's builds of other Diameter stacks.
// Run it with 'make interop'.
package interop

import (
	"fmt"
	"os"
	"testing"

	"github.com/diameter-slf/slf/api"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func TestMain(m *testing.M) {
	if os.Getenv("TEST_SLF_ISOLATED") == "" {
		fmt.Println("these peers bind every address, so they run only under scripts/isolated: use 'make interop'")
		os.Exit(1)
	}
	os.Exit(harness.Main(m))
}

const alice = "sip:alice@example.com"

func awaitPeer(t *testing.T, node *harness.Node, host, what string, fits func(api.Peer) bool) {
	t.Helper()
	client := node.Client()
	Eventually(t, host+" "+what, func() error {
		peers := Must(client.Peers(t.Context()))
		for _, peer := range peers {
			if peer.Host == host && fits(peer) {
				return nil
			}
		}
		return fmt.Errorf("the peers are %+v", peers)
	})
}

func TestVersions(t *testing.T) {
	t.Log("\n" + harness.Tool(t, "dpkg-query", "--show", "freediameterd", "erlang-diameter", "tshark", "kamailio-ims-modules", "sip-tester", "freeradius-utils"))
}
