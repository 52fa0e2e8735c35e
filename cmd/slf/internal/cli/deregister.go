package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/api/shards"
	"github.com/diameter-slf/slf/peering/dictionary"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// reasonFlag declares --reason, and returns its value.
func reasonFlag(cmd *cobra.Command, byDefault string) func() (message.ReasonCode, error) {
	name := cmd.Flags().String("reason", byDefault, "the SIP-Reason-Code")
	return func() (message.ReasonCode, error) {
		avp, err := dictionary.Enumerated(wire.SIPReasonCode, *name)
		if err != nil {
			return 0, err
		}
		code, _ := avp.Uint32()
		return message.ReasonCode(code), nil
	}
}

func deregisterCommand() *cobra.Command {
	var request api.Deregistration
	cmd := &cobra.Command{Use: "deregister NAME", Short: "End a subscriber's registration, and tell its SIP server", Args: arguments(1, 1)}
	cmd.Flags().StringArrayVar(&request.AORs, "aor", nil, "only this `AOR` (default: all)")
	cmd.Flags().StringVar(&request.Info, "info", "", "`text` for the user")
	reason, await := reasonFlag(cmd, "PERMANENT_TERMINATION"), outcomeFlag(cmd, singleOutcomeWait)
	return showing(cmd, func(s session) ([]model.Notice, error) {
		code, err := reason()
		if err != nil {
			return nil, err
		}
		request.Reason = code
		return atOwner(s, s.args[0], func(shard shards.Shard, name string) ([]model.Notice, error) {
			notices, err := shard.Deregister(s.ctx, name, request)
			if err != nil {
				return nil, err
			}
			return await(s, shard, notices)
		})
	}, func(out *output, notices []model.Notice) {
		if showNotices(out, notices); len(notices) == 0 {
			out.row("nothing was registered")
		}
	})
}

func deregisterServerCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "deregister-server SIP-SERVER-URI", Args: arguments(1, 1),
		Short: "End all registrations at one SIP server, on every shard, and tell it",
	}
	info := cmd.Flags().String("info", "", "`text` for the users")
	reason := reasonFlag(cmd, "SIP_SERVER_CHANGE")
	return showing(cmd, func(s session) (sipapp.Vacated, error) {
		code, err := reason()
		if err != nil {
			return sipapp.Vacated{}, err
		}
		return withShards(s, "", func(all []shards.Shard) (total sipapp.Vacated, err error) {
			request := api.ServerDeregistration{Server: s.args[0], Reason: code, Info: *info}
			err = withoutMoves(s, all, func() (err error) {
				for _, shard := range all { // one that is down keeps the users of no other registered
					vacated, failure := shard.DeregisterServer(s.ctx, request)
					total.Users += vacated.Users
					if failure != nil {
						err = errors.Join(err, fmt.Errorf("%s: %w", shard.Client, failure))
					}
				}
				return err
			})
			if err != nil {
				s.notef("%d users were deregistered at the shards that answered", total.Users)
			}
			return total, err
		})
	}, func(out *output, total sipapp.Vacated) { out.linef("deregistered %d users", total.Users) })
}
