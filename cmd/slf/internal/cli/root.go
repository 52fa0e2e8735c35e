// Package cli holds the commands of slf.
package cli

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
)

// version is set by the linker in a release build.
var version string

func programVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}

// Root returns the command tree.
func Root() *cobra.Command {
	root := &cobra.Command{
		Use: "slf", Short: "A Diameter Subscriber Locator (RFC 4740) and the server behind it",
		Version: programVersion(), SilenceUsage: true, SilenceErrors: true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return applySettings(cmd.Flags()) },
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see '%s --help'", plainly(err), cmd.CommandPath())
	})
	for _, section := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Run", []*cobra.Command{locatorCommand().Command, serverCommand().Command, gatewayCommand(), demoCommand()}},
		{"Provision", []*cobra.Command{mapCommand(), poolCommand(), hostCommand(), routeCommand(), subscriberCommand(), filterCommand(), moveCommand(), jobCommand(), auditCommand()}},
		{"Signal", []*cobra.Command{sessionCommand(), groupCommand(), callsCommand(), noticesCommand()}},
		{"Observe", []*cobra.Command{queryCommand(), traceCommand(), peersCommand(), benchCommand()}},
		{"Operate", []*cobra.Command{clusterCommand(), backupCommand(), restoreCommand(), certsCommand(), configCommand(), versionCommand()}},
	} {
		root.AddGroup(&cobra.Group{ID: section.title, Title: section.title + ":"})
		for _, command := range section.commands {
			command.GroupID = section.title
			root.AddCommand(command)
		}
	}
	return root
}

// group returns a command that only holds others, and fails on one that it lacks.
func group(use, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: noOtherCommand, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	cmd.SuggestionsMinimumDistance = 2
	cmd.FParseErrWhitelist.UnknownFlags = true // they are those of the command that was meant
	cmd.AddCommand(commands...)
	return cmd
}

func noOtherCommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	advice := fmt.Sprintf("see '%s --help'", cmd.CommandPath())
	if similar := cmd.SuggestionsFor(args[0]); len(similar) > 0 {
		advice = fmt.Sprintf("did you mean '%s %s'?", cmd.CommandPath(), strings.Join(similar, "' or '"))
	}
	return fmt.Errorf("unknown command %.80q for %q; %s", args[0], cmd.CommandPath(), advice)
}

// arguments checks their number, and shows the command's form if it is wrong.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("wrong number of arguments; usage: %s", cmd.UseLine())
		}
		return nil
	}
}

const many = 1 << 20

func versionCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "version", Short: "Print the version", Args: cobra.NoArgs}
	out := newOutput(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		type build struct {
			Version string `json:"version"`
			Go      string `json:"go"`
		}
		return show(out, build{programVersion(), runtime.Version()}, func(b build) { out.linef("slf %s (%s)", b.Version, b.Go) })
	}
	return cmd
}
