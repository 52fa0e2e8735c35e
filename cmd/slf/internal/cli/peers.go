package cli

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/peering/wire"
)

func peersCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "peers", Short: "List a node's Diameter peers", Args: cobra.NoArgs}
	return showing(cmd, func(s session) ([]api.Peer, error) { return s.client.Peers(s.ctx) }, func(out *output, peers []api.Peer) {
		out.row("HOST", "STATE", "WATCHDOG", "TRANSPORT", "ADDRESS", "APPLICATIONS", "ANSWERED", "REFUSED", "SENT", "PENDING", "LAST ERROR")
		for _, p := range peers {
			var applications []string
			for _, id := range p.Applications {
				if wire.Application(id) == wire.AppRelay {
					applications = append(applications, "relay")
				} else {
					applications = append(applications, number(id))
				}
			}
			out.row(p.Host, p.State, p.Watchdog, p.Transport, p.Address, orDash(strings.Join(applications, ",")),
				number(p.Answered), number(p.Refused), number(p.Sent), number(p.Pending), orDash(p.LastError))
		}
	})
}
