package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/locator"
)

func hostCommand() *cobra.Command {
	return group("host", "Show the health of pools' hosts, and take them out of service",
		showing(&cobra.Command{Use: "list", Short: "List the hosts as the node that is asked finds them", Args: cobra.NoArgs},
			func(s session) ([]locator.PoolStatus, error) { return s.client.Pools(s.ctx) }, showHosts),
		forceable(maintenanceCommand("disable", "Take a host out of service in all its pools; its sessions may finish", true)),
		maintenanceCommand("enable", "Bring a host back into service", false))
}

func maintenanceCommand(verb, short string, maintenance bool) *cobra.Command {
	return showing(&cobra.Command{Use: verb + " URI", Short: short, Args: arguments(1, 1)}, func(s session) ([]locator.PoolStatus, error) {
		return s.client.SetMaintenance(s.ctx, s.args[0], maintenance)
	}, showHosts)
}

func showHosts(out *output, pools []locator.PoolStatus) {
	out.row("POOL", "HOST", "ORIGIN-HOST", "STATE", "LATENCY", "OVERLOAD", "LAST ERROR")
	for _, p := range pools {
		for _, h := range p.Health {
			out.row(p.Name, h.Host, orDash(h.OriginHost), h.State, orDash(latencyOf(h)), orDash(overloadOf(h)), orDash(h.LastError))
		}
	}
}

func latencyOf(h locator.HostHealth) string {
	if h.LatencyMillis == 0 {
		return ""
	}
	return fmt.Sprintf("%.1f ms", h.LatencyMillis)
}

func overloadOf(h locator.HostHealth) string {
	if h.OverloadPercent == 0 {
		return ""
	}
	return fmt.Sprintf("%d%%", h.OverloadPercent)
}
