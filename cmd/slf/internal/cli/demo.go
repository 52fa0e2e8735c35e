package cli

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/cmd/slf/internal/demo"
)

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "demo", Short: "Show it all at work on loopback, and stay up to be tried", Args: cobra.NoArgs}
	exit := cmd.Flags().Bool("exit", false, "stop after the tour (the default where standard input is no terminal)")
	stay := cmd.Flags().Bool("stay", false, "stay up after the tour, also where standard input is no terminal")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return demo.Run(cmd.Context(), cmd.OutOrStdout(), *stay || !*exit && isTerminal(os.Stdin))
	}
	return cmd
}
