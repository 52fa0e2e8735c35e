package cli

import (
	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/locator"
)

func routeCommand() *cobra.Command {
	var application uint32
	set := &cobra.Command{
		Use: "set REALM locate|redirect|proxy [SERVER]", Short: "Say what to do with a realm's requests", Args: arguments(2, 3),
		Example: `  slf route set example.org locate                   another local realm
  slf route set example.net redirect aaa://agent.example.net
  slf route set default proxy border                 the default route, to a pool
  slf route set example.info proxy                   to the realm's peers in the DNS`,
	}
	remove := &cobra.Command{Use: "delete REALM", Short: "Delete a route", Args: arguments(1, 1)}
	for _, cmd := range []*cobra.Command{set, remove} {
		cmd.Flags().Uint32Var(&application, "application", 0, "the application `id` that the route is for (default: all)")
	}
	return group("route", "Manage the realm table",
		showing(set, func(s session) (locator.Route, error) {
			server := append(s.args[2:], "")[0]
			return s.client.SetRoute(s.ctx, locator.Route{Realm: s.args[0], Application: application, Action: locator.Action(s.args[1]), Server: server})
		}, func(out *output, route locator.Route) { showRoutes(out, []locator.Route{route}) }),
		showing(&cobra.Command{Use: "list", Short: "List the routes", Args: cobra.NoArgs},
			func(s session) ([]locator.Route, error) { return s.client.Routes(s.ctx) }, showRoutes),
		showing(remove, func(s session) (locator.Route, error) { return s.client.DeleteRoute(s.ctx, s.args[0], application) },
			func(out *output, route locator.Route) { out.linef("deleted the route for %s", route.Realm) }))
}

func showRoutes(out *output, routes []locator.Route) {
	out.row("REALM", "APPLICATION", "ACTION", "SERVER")
	for _, route := range routes {
		application := "all"
		if route.Application != 0 {
			application = number(route.Application)
		}
		out.row(route.Realm, application, string(route.Action), orDash(route.Server))
	}
}
