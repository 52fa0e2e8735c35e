package cli

import (
	"context"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/api/server"
	"github.com/diameter-slf/slf/cmd/slf/internal/node"
	"github.com/diameter-slf/slf/peering/certs"
	"github.com/diameter-slf/slf/raftstore"
)

const defaultAPI, defaultServerAPI = "127.0.0.1:8868", "127.0.0.1:8869"

// usesOnlyLocators is false for the commands about subscribers, which fall back on
// a server's default address. The others never guess which cluster is meant.
func usesOnlyLocators(cmd *cobra.Command) bool {
	return !slices.Contains([]string{"subscriber", "filter", "session", "group", "calls"}, cmd.Parent().Name()) && cmd.Name() != "notices"
}

// session is one run of a command that talks to a node's API.
type session struct {
	*output
	ctx    context.Context
	client *api.Client
	config api.Config
	args   []string
}

// admin makes cmd connect to a node's API and call run.
func admin(cmd *cobra.Command, run func(session) error) *cobra.Command {
	var config api.Config
	var tokenFile, authority string
	out := newOutput(cmd)
	settings(cmd.Flags(), func(f *pflag.FlagSet) {
		f.StringSliceVar(&config.Addresses, "api", []string{defaultAPI}, "API `address` of any node; several are tried in turn (or set SLF_NODES)")
		f.StringVar(&tokenFile, "token-file", "", "`file` with the API token (or set SLF_TOKEN)")
		f.StringVar(&authority, "tls-ca", "", "PEM `file` of the cluster's certificate authority; implies https")
		f.BoolVar(&config.Insecure, "insecure", false, "allow sending the token without TLS")
		f.DurationVar(&config.Patience, "wait", api.DefaultPatience, "how long to retry while the cluster is unavailable")
	})
	// A node takes SLF_API for the address to listen on, so a shell that starts nodes too needs another.
	cmd.Flags().Lookup("api").Annotations[variableAnnotation] = []string{"SLF_NODES"}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		tokens, err := server.ReadTokens(tokenFile)
		if err != nil {
			return err
		}
		if config.Token = os.Getenv("SLF_TOKEN"); len(tokens) > 0 {
			config.Token = tokens[0].Secret
		}
		if authority != "" {
			trust, err := certs.Watch(certs.Files{Authority: authority}, slog.Default())
			if err != nil {
				return err
			}
			config.TLS = trust()
		}
		config.Addresses = apiAddresses(cmd, config.Addresses)
		if config.Patience == 0 {
			config.Patience = -1
		}
		client, err := api.NewClient(config)
		if err != nil {
			return err
		}
		defer client.Close()
		ctx := cmd.Context()
		if forced, _ := cmd.Flags().GetBool(forceFlag); forced { // most commands have no such flag
			ctx = api.WithForce(ctx)
		}
		err = run(session{out, ctx, client, config, args})
		if err != nil && strings.Contains(err.Error(), "cannot reach a node") {
			return withSources(cmd.Flags(), err)
		}
		return err
	}
	return cmd
}

// apiAddresses gives a host without a port the default one. The commands about subscribers try a server's too.
func apiAddresses(cmd *cobra.Command, given []string) (addresses []string) {
	if !cmd.Flags().Changed("api") {
		given = []string{"127.0.0.1"}
	}
	for _, address := range given {
		addresses = append(addresses, node.WithPort(address, defaultAPI))
		if !usesOnlyLocators(cmd) {
			addresses = append(addresses, node.WithPort(address, defaultServerAPI))
		}
	}
	return slices.Compact(addresses)
}

// showing makes cmd call the API and show the result.
func showing[T any](cmd *cobra.Command, call func(session) (T, error), asText func(*output, T)) *cobra.Command {
	return admin(cmd, func(s session) error {
		result, err := call(s)
		if err != nil {
			return err
		}
		return show(s.output, result, func(result T) { asText(s.output, result) })
	})
}

// revisionFlag declares --if-revision, and returns its value or nil.
func revisionFlag(cmd *cobra.Command) func() *raftstore.Revision {
	revision := cmd.Flags().Uint64("if-revision", 0, "only if the entry is at this `revision`; 0 means that it must not exist")
	return func() *raftstore.Revision {
		if !cmd.Flags().Changed("if-revision") {
			return nil
		}
		return new(raftstore.Revision(*revision))
	}
}

const forceFlag = "force"

// forceable gives --force to a command that the locator may refuse for a shard's users' sake.
func forceable(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool(forceFlag, false, "even if that leaves subscribers of a shard with no way to them")
	return cmd
}
