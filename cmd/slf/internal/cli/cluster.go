package cli

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/cmd/slf/internal/node"
	"github.com/diameter-slf/slf/raftstore"
)

func clusterCommand() *cobra.Command {
	return group("cluster", "Inspect and change a cluster of locators or servers",
		showing(&cobra.Command{Use: "status", Short: "Show each node's role, lag, lease and version", Args: cobra.NoArgs},
			func(s session) (raftstore.Status, error) { return s.client.Status(s.ctx) }, showStatus),
		admin(&cobra.Command{
			Use: "health", Short: "Fail, with the reasons, if the cluster needs attention", Args: cobra.NoArgs,
			Long: "Fail, with the reasons, if there is no quorum, if a member is down, unready, slow\n" +
				"or out of disk space, or if one more failure would lose the quorum.",
		}, health),
		showing(&cobra.Command{Use: "remove NODE", Short: "Remove a node, given by id, name or address", Args: arguments(1, 1)},
			func(s session) (api.Transfer, error) {
				return api.Transfer{Node: s.args[0]}, s.client.RemoveNode(s.ctx, s.args[0])
			},
			func(out *output, removed api.Transfer) { out.linef("removed %s", removed.Node) }),
		showing(&cobra.Command{Use: "transfer [NODE]", Short: "Hand leadership to another voter", Args: arguments(0, 1)},
			func(s session) (raftstore.Status, error) {
				if err := s.client.TransferLeadership(s.ctx, strings.Join(s.args, "")); err != nil {
					return raftstore.Status{}, err
				}
				return s.client.Status(s.ctx)
			}, showStatus),
		admin(&cobra.Command{Use: "verify", Short: "Compare the digests of all nodes' data at one log index", Args: cobra.NoArgs}, verify),
		recoverCommand())
}

func showStatus(out *output, status raftstore.Status) {
	out.linef("%s cluster %s, at feature level %d",
		status.Mode, cmp.Or(status.Cluster, "(none yet)"), max(status.Level, raftstore.Level1))
	out.row("NAME", "ID", "ROLE", "STATE", "APPLIED", "LAG", "LEASE", "VERSION", "RAFT", "API", "LEVEL", "DISK", "DELAY")
	millis := func(n int64) time.Duration { return time.Duration(n) * time.Millisecond }
	for _, n := range status.Nodes {
		state := "not ready"
		if n.Ready {
			state = "ready"
		}
		lease := millis(n.LeaseMillis).Round(100 * time.Millisecond)
		own := []string{state, number(n.Applied), number(n.Lag), lease.String(), n.Version}
		level, disk := number(max(n.Level, raftstore.Level1)), millis(n.DiskMillis).String()
		if n.Error != "" {
			own, level, disk = []string{"unreachable", "-", "-", "-", "-"}, "-", "-"
			out.notef("%s: %s", n.Name, n.Error)
		}
		out.row(slices.Concat([]string{n.Name, n.ID, string(n.Role)}, own,
			[]string{n.Address, orDash(n.API), level, disk, millis(n.WriteDelayMillis).String()})...)
	}
	if len(status.WaitingFor) > 0 {
		out.linef("writes are waiting for %s", strings.Join(status.WaitingFor, ", "))
	}
	if status.Leader == "" {
		out.notef("this node knows of no leader")
	}
}

func health(s session) error {
	result, err := s.client.Health(s.ctx)
	if err != nil {
		return err
	}
	err = show(s.output, result, func(h raftstore.Health) {
		for _, problem := range h.Problems {
			s.linef("%s", problem.Message)
		}
		if h.Healthy {
			s.linef("all %d nodes are healthy", len(h.Status.Nodes))
		}
	})
	if !result.Healthy {
		return errors.Join(err, errors.New("the cluster is not healthy"))
	}
	return err
}

func verify(s session) error {
	result, err := s.client.Verify(s.ctx)
	if err != nil {
		return err
	}
	err = show(s.output, result, func(v raftstore.Verification) {
		s.row("NAME", "ID", "DIGEST AT INDEX "+number(v.Index))
		for _, n := range v.Nodes {
			s.row(n.Name, n.ID, cmp.Or(n.Digest, "none: "+n.Error))
		}
		if v.Agree {
			s.linef("all %d nodes agree", len(v.Nodes))
		}
	})
	if !result.Agree {
		return errors.Join(err, errors.New("not every node gave the same digest"))
	}
	return err
}

func recoverCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "recover --data-dir DIR", Short: "Make a stopped node a cluster of one, after quorum is lost for good", Args: cobra.NoArgs,
		Long: `Make a stopped node the only member of a new cluster, with every write that its
log holds. Stop all other survivors first; they join again with new data
directories. Keep their old ones until this node is seen to hold your data.
Use the survivor that --dry-run shows to be furthest ahead.`,
	}
	out := newOutput(cmd)
	dir := cmd.Flags().String("data-dir", "", "the node's data `directory`")
	dryRun := cmd.Flags().Bool("dry-run", false, "only show how far the node's log reaches")
	_ = cmd.MarkFlagRequired("data-dir") // the flag is there
	cmd.RunE = func(*cobra.Command, []string) error {
		result, err := node.Recover(*dir, *dryRun)
		if err != nil {
			return err
		}
		return show(out, result, func(r raftstore.Recovery) {
			if out.linef("node %s holds the log up to term %d, index %d", r.Node, r.Term, r.Index); !*dryRun {
				out.linef("it is now the only member of cluster %s; start it without --join", r.Cluster)
			}
		})
	}
	return cmd
}
