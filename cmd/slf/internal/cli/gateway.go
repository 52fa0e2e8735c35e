package cli

import (
	"cmp"
	"context"
	"errors"
	"net"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/diameter-slf/slf/cmd/slf/internal/node"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/redirect"
	"github.com/diameter-slf/slf/sipapp/gateway"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

const leaveTime = 5 * time.Second

func gatewayCommand() *cobra.Command {
	return group("gateway", "Translate between RADIUS and Diameter (RFC 4740 §12)", fromRADIUSCommand(), toRADIUSCommand())
}

func metricsFlag(f *pflag.FlagSet, address *string) {
	f.StringVar(address, "metrics-listen", "", "`address` at which to serve /metrics, with no token")
}

// leave gives a Diameter node a moment to disconnect, after ctx has ended.
func leave(ctx context.Context, shutdown func(context.Context)) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaveTime)
	defer cancel()
	shutdown(ctx)
}

func fromRADIUSCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "from-radius --clients-file FILE", Short: "Serve RADIUS clients from the shards behind a locator", Args: cobra.NoArgs}
	var s node.Settings
	var clientsFile, listen, metrics string
	settings(cmd.Flags(), func(f *pflag.FlagSet) {
		configFileFlag(f)
		f.StringVar(&clientsFile, "clients-file", "", "`file` with a line '[legacy] ADDRESS-OR-NETWORK SECRET [REALM...]' for each RADIUS client")
		f.StringVar(&listen, "radius-listen", "127.0.0.1:1812", "UDP `address` for RADIUS")
		metricsFlag(f, &metrics)
		logFlags(f, &s)
	})
	flags := newClientFlags(cmd)
	_ = cmd.MarkFlagRequired("clients-file") // the flag is there
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		log, _, logErr := node.NewLogger(cmd.ErrOrStderr(), s.LogLevel, s.LogFormat)
		clients, clientsErr := gateway.ReadClients(clientsFile)
		config, configErr := flags.build(cmd)
		address, addressErr := net.ResolveUDPAddr("udp", listen)
		if err := cmp.Or(logErr, clientsErr, configErr, addressErr); err != nil {
			return err
		}
		config.Peering.Logger = log
		client, err := redirect.NewClient(config)
		if err != nil {
			return err
		}
		defer leave(cmd.Context(), client.Close)
		socket, err := net.ListenUDP("udp", address)
		if err != nil {
			return err
		}
		g := &gateway.FromRADIUS{Clients: clients, Diameter: sipclient.New(client, sipclient.Options{}), Realm: config.Peering.OriginRealm, Log: log}
		if err := node.ServeGatewayMetrics(cmd.Context(), metrics, programVersion(), client.Node(), g.Outcomes); err != nil {
			return errors.Join(err, socket.Close())
		}
		node.OnHangup(cmd.Context(), log)(func() error {
			clients, err := gateway.ReadClients(clientsFile)
			if err == nil {
				g.SetClients(clients)
			}
			return err
		})
		log.Info("gateway started", "radius", socket.LocalAddr().String(), "peers", config.Locators)
		return g.Serve(cmd.Context(), socket)
	}
	return cmd
}

func toRADIUSCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "to-radius --secret-file FILE", Short: "Answer Diameter clients' MARs from a RADIUS server", Args: cobra.NoArgs}
	var s node.Settings
	var server, secretFile, digestRealm, metrics string
	settings(cmd.Flags(), func(f *pflag.FlagSet) {
		configFileFlag(f)
		f.StringVar(&server, "radius-server", "127.0.0.1:1812", "`address` of the RADIUS server")
		f.StringVar(&secretFile, "secret-file", "", "`file` with the secret that is shared with it")
		f.StringVar(&digestRealm, "digest-realm", "", "the `realm` whose credentials go to it (default: --realm)")
		f.StringVar(&s.OriginHost, "origin-host", "", "the gateway's Diameter `identity` (default gateway.REALM)")
		f.StringVar(&s.Realm, "realm", defaultRealm, "its Diameter realm")
		f.StringSliceVar(&s.Listen, "listen", []string{"tcp://127.0.0.1:3870"}, "Diameter `address`: tcp://, tls:// or sctp://; repeats")
		peerFlags(f, &s)
		metricsFlag(f, &metrics)
		logFlags(f, &s)
	})
	_ = cmd.MarkFlagRequired("secret-file") // the flag is there
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		log, _, logErr := node.NewLogger(cmd.ErrOrStderr(), s.LogLevel, s.LogFormat)
		secret, secretErr := gateway.ReadSecret(secretFile)
		if err := cmp.Or(logErr, secretErr); err != nil {
			return err
		}
		plan, err := node.PrepareDiameter(s, cmp.Or(s.OriginHost, "gateway."+s.Realm), []wire.Application{wire.AppSIP}, log)
		if err != nil {
			return err
		}
		g := gateway.NewToRADIUS(server, secret, cmp.Or(digestRealm, s.Realm), log)
		plan.Handler = g
		diameter, err := peering.NewNode(plan.Config)
		if err != nil {
			return err
		}
		defer leave(cmd.Context(), diameter.Shutdown)
		if err := node.ServeGatewayMetrics(cmd.Context(), metrics, programVersion(), diameter, g.Outcomes); err != nil {
			return err
		}
		node.OnHangup(cmd.Context(), log)(func() error {
			secret, err := gateway.ReadSecret(secretFile)
			if err == nil {
				g.SetSecret(secret)
			}
			return err
		})
		listening, err := plan.Start(diameter)
		if err == nil {
			log.Info("gateway started", "diameter", listening, "radius", server)
			<-cmd.Context().Done()
		}
		return err
	}
	return cmd
}
