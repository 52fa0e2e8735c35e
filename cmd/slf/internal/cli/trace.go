package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/peering/dictionary"
)

func traceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "trace IDENTITY", Short: "Show one user's Diameter messages at a node, live", Args: arguments(1, 1),
		Long: "Show the Diameter messages at one node that name an identity, or another of its\nuser's, until interrupted. Credentials are blanked.",
	}
	return admin(cmd, func(s session) error {
		return s.client.Trace(s.ctx, s.args[0], func(e api.Exchange) error {
			switch {
			case e.Request == nil:
				s.notef("tracing %s", strings.Join(e.Identities, " "))
				return nil
			case s.json:
				return json.NewEncoder(cmd.OutOrStdout()).Encode(e)
			case e.Missed > 0:
				s.notef("%d exchanges were missed", e.Missed)
			}
			var request, answer dictionary.Description
			if err := errors.Join(json.Unmarshal(e.Request, &request), json.Unmarshal(e.Answer, &answer)); err != nil {
				return err
			}
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "%s with %s\n%s%s\n", e.At.Format(time.RFC3339Nano), e.Peer, request, answer)
			return err
		})
	})
}
