package cli

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/api/shards"
	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

func sessionCommand() *cobra.Command {
	signal := func(use, short string, command model.Command) *cobra.Command {
		return signalCommand(&cobra.Command{Use: use + " SESSION-ID", Short: short, Args: arguments(1, 1)}, singleOutcomeWait,
			func(s session, shard shards.Shard) ([]model.Notice, error) {
				return shard.SignalSession(s.ctx, s.args[0], command)
			})
	}
	return group("session", "List, end and re-authorize Diameter user sessions",
		listCommand(&cobra.Command{Use: "list", Short: "List one page of sessions"},
			func(ctx context.Context, shard shards.Shard, q sipapp.PageQuery) (model.Page[model.SessionSummary], error) {
				return shard.Sessions(ctx, q)
			},
			[]string{"SESSION", "USER", "CLIENT", "EXPIRES", "GROUPS"}, func(s model.SessionSummary) []string {
				return []string{s.ID, s.User, s.Client.Host, orDash(s.Deadline().String()), number(len(s.Groups))}
			}),
		signal("abort", "End a session and its registration, with ASR", model.ASR),
		signal("reauth", "Ask for a session's re-authorization, with RAR", model.RAR))
}

func noteGroupSignal(s session, signal sipapp.GroupSignal, err error) ([]model.Notice, error) {
	if err == nil {
		s.notef("%d sessions: %d group commands, and %d single ones ('slf notices' shows those)", signal.Sessions, len(signal.Notices), signal.Singly)
	}
	return signal.Notices, err
}

func groupCommand() *cobra.Command {
	actions := []string{"all-groups", "per-group", "per-session"}
	signal := func(use, short string, command model.Command) *cobra.Command {
		cmd := &cobra.Command{Use: use + " GROUP...", Short: short, Args: arguments(1, many)}
		action := cmd.Flags().String("action", actions[0], "how the client bundles what follows: "+strings.Join(actions, ", "))
		known := map[string]bool{}
		cmd.PostRunE = func(_ *cobra.Command, names []string) error {
			if i := slices.IndexFunc(names, func(name string) bool { return !known[name] }); i >= 0 {
				return fmt.Errorf("there is no group %q; the others were signalled", names[i])
			}
			return nil
		}
		return signalCommand(cmd, time.Minute, func(s session, shard shards.Shard) ([]model.Notice, error) {
			i := slices.Index(actions, strings.ToLower(strings.ReplaceAll(*action, "_", "-")))
			if i < 0 {
				return nil, fmt.Errorf("the action %q is none of %s", *action, strings.Join(actions, ", "))
			}
			signal, err := shard.SignalGroups(s.ctx, api.Signal{Command: command, Groups: s.args, Action: message.AllGroups + message.ResponseAction(i)})
			for _, name := range s.args {
				known[name] = known[name] || err == nil && !slices.Contains(signal.Unknown, name)
			}
			return noteGroupSignal(s, signal, err)
		})
	}
	return group("group", "Signal groups of sessions (RFC 9390); GROUP is an id, or the name of a server's group",
		listCommand(&cobra.Command{Use: "list", Short: "List one page of groups"},
			func(ctx context.Context, shard shards.Shard, q sipapp.PageQuery) (model.Page[model.Group], error) {
				return shard.Groups(ctx, q)
			},
			[]string{"GROUP", "SESSIONS", "CLIENTS"}, func(g model.Group) []string { return []string{g.ID, number(g.Sessions), strings.Join(g.Clients, " ")} }),
		signal("abort", "End all sessions of the groups, with one ASR for each client", model.ASR),
		signal("reauth", "Have all sessions of the groups re-authorized, with one RAR for each client", model.RAR),
		signalCommand(&cobra.Command{Use: "delete GROUP", Short: "Dissolve one of the server's own groups; its sessions go on", Args: arguments(1, 1)}, singleOutcomeWait,
			func(s session, shard shards.Shard) ([]model.Notice, error) {
				signal, err := shard.DeleteGroup(s.ctx, s.args[0])
				return noteGroupSignal(s, signal, err)
			}))
}

func callsCommand() *cobra.Command {
	list, only := &cobra.Command{Use: "list", Short: "List one page of calls, the oldest first"}, new(string)
	open := list.Flags().Bool("open", false, "only those that have not stopped")
	export := exportCommand("Write the call records, with durations, to a file", func(s session, w io.Writer, format tabular.Format) error {
		_, err := withShards(s, *only, func(chosen []shards.Shard) (api.Done, error) {
			return api.Done{}, shards.ExportCalls(s.ctx, chosen, w, format)
		})
		return err
	}, "duration_seconds", "records")
	only = shardFlag(export, onlyThisShard)
	return group("calls", "List, end and export the calls that are accounted for",
		listCommand(list, func(ctx context.Context, shard shards.Shard, q sipapp.PageQuery) (model.Page[model.Call], error) {
			return shard.Calls(ctx, *open, q)
		},
			[]string{"CALL-ID", "FROM", "TO", "STATE", "START", "SECONDS", "SESSION"}, func(c model.Call) []string {
				return []string{orDash(c.CallID), orDash(c.From), orDash(c.To), shards.Kind(c), orDash(c.Start.String()), orDash(shards.Duration(c)), c.Session}
			}),
		signalCommand(&cobra.Command{Use: "end ID", Short: "End an open call, given by Call-ID or Session-Id, with ASR", Args: arguments(1, 1)}, singleOutcomeWait,
			func(s session, shard shards.Shard) ([]model.Notice, error) { return shard.EndCall(s.ctx, s.args[0]) }),
		export)
}
