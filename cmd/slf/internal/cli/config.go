package cli

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/diameter-slf/slf/cmd/slf/internal/node"
)

func configCommand() *cobra.Command {
	return group("config", "Check a node's configuration", group("check", "Check a node's config file, variables and flags without starting it",
		checkCommand(locatorCommand().Command), checkCommand(serverCommand().Command)))
}

// setting is one that is in force. Secrets are in files, so no value is one.
type setting struct {
	Name   string   `json:"name"`
	Values []string `json:"values"`
	Source string   `json:"source"`
}

// checkCommand is a node's command, made to stop short of running.
func checkCommand(cmd *cobra.Command) *cobra.Command {
	cmd.Short, cmd.Long, cmd.Example = "Check the settings of 'slf "+cmd.Name()+"'", "", "  slf config check "+cmd.Name()+" --config slf.yaml --print"
	out, printing := newOutput(cmd), cmd.Flags().Bool("print", false, "print the settings in force, with the source of each")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var all []setting
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			if isSetting(flag) {
				all = append(all, setting{flag.Name, append([]string{}, valuesOf(flag)...), sourceOf(flag)})
			}
		})
		return show(out, all, func(all []setting) {
			if *printing {
				out.row("SETTING", "VALUE", "SOURCE")
				for _, s := range all {
					out.row(s.Name, orDash(strings.Join(s.Values, ",")), s.Source)
				}
			}
			out.row("the configuration is valid")
		})
	}
	return cmd
}

// reloadable are the settings that SIGHUP puts in force.
var reloadable = strings.Fields(`admin-token-file read-token-file tls-cert tls-key tls-ca diameter-cert diameter-key diameter-ca
	allow-peer allow-any-peer peer proxy proxy-peer bare-host-peer secured-peer own-nonce-peer log-level audit-log`)

// reread takes the process's settings again, through a new command of the same mode.
func reread(running *cobra.Command, fresh nodeCommand) (next *node.Plan, fixed []string, err error) {
	fresh.SetErr(running.ErrOrStderr())
	if err := fresh.ParseFlags(os.Args[1:]); err != nil {
		return nil, nil, err
	}
	if err := applySettings(fresh.Flags()); err != nil {
		return nil, nil, err
	}
	fresh.Flags().VisitAll(func(flag *pflag.Flag) {
		if !slices.Contains(reloadable, flag.Name) && flag.Value.String() != running.Flags().Lookup(flag.Name).Value.String() {
			fixed = append(fixed, flag.Name)
		}
	})
	next, err = fresh.prepare()
	return next, fixed, err
}

// warnOfOverruled is for a variable that was exported for the CLI, and has reached a node.
func warnOfOverruled(flags *pflag.FlagSet, plan *node.Plan) {
	flags.VisitAll(func(flag *pflag.Flag) {
		for _, place := range flag.Annotations[overruledAnnotation] {
			plan.Warn(fmt.Sprintf("%s overrules the %s of %s", sourceOf(flag), flag.Name, place))
		}
	})
}
