package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/api/shards"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

// withDirectory runs f on the shards behind --api, which may be a locator's or a server's.
func withDirectory[T any](s session, f func(*shards.Directory) (T, error)) (result T, err error) {
	directory, err := shards.Open(s.ctx, s.config)
	if err != nil {
		return result, err
	}
	defer directory.Close()
	return f(directory)
}

// atOwner runs f on the shard that has the user with this name or identity.
func atOwner[T any](s session, user string, f func(shard shards.Shard, name string) (T, error)) (T, error) {
	return withDirectory(s, func(d *shards.Directory) (result T, err error) {
		name, err := d.NameOf(s.ctx, user)
		if err != nil {
			return result, err
		}
		err = d.AtOwner(s.ctx, name, func(shard shards.Shard) (err error) {
			result, err = f(shard, name)
			return err
		})
		return result, err
	})
}

// withoutMoves runs work that goes from shard to shard, and would miss a user that went the other way.
func withoutMoves(s session, all []shards.Shard, work func() error) error {
	if len(all) == 1 {
		return work()
	}
	hold, _ := shards.HoldMoves(s.ctx, all) // work reports a shard that is down, and an older one cannot be held
	err := work()
	return errors.Join(err, hold.End(s.ctx))
}

func shardFlag(cmd *cobra.Command, usage string) *string {
	return cmd.Flags().String("shard", "", usage)
}

// withShards is withDirectory for the shard that --shard names, or for all.
func withShards[T any](s session, name string, f func([]shards.Shard) (T, error)) (T, error) {
	return withDirectory(s, func(d *shards.Directory) (result T, err error) {
		chosen, err := d.Shards(name)
		if err != nil {
			return result, err
		}
		return f(chosen)
	})
}

const onlyThisShard = "through a locator, only this `pool`"

// listCommand shows one page of a list that each shard has.
func listCommand[T any](cmd *cobra.Command, list func(context.Context, shards.Shard, sipapp.PageQuery) (model.Page[T], error), header []string, cells func(T) []string) *cobra.Command {
	var query sipapp.PageQuery
	pageFlags(cmd, &query.Limit, &query.After)
	shard := shardFlag(cmd, onlyThisShard)
	cmd.Args = cobra.NoArgs
	return showing(cmd, func(s session) (model.Page[T], error) {
		return withShards(s, *shard, func(chosen []shards.Shard) (model.Page[T], error) {
			return shards.List(chosen, query, func(shard shards.Shard, q sipapp.PageQuery) (model.Page[T], error) { return list(s.ctx, shard, q) })
		})
	}, func(out *output, page model.Page[T]) {
		out.row(header...)
		for _, item := range page.Items {
			out.row(cells(item)...)
		}
		out.notePage(page.Next)
	})
}

// outcomeFlag declares how long a command waits for its notices to be answered,
// and returns the function that waits.
func outcomeFlag(cmd *cobra.Command, patience time.Duration) func(session, shards.Shard, []model.Notice) ([]model.Notice, error) {
	cmd.Flags().DurationVar(&patience, "outcome-wait", patience, "how long to wait for the client's answer; the server goes on trying after that")
	return func(s session, shard shards.Shard, notices []model.Notice) (_ []model.Notice, err error) {
		deadline := time.Now().Add(patience)
		for i := range notices {
			for notices[i].Status == model.NoticePending && time.Now().Before(deadline) && err == nil {
				time.Sleep(50 * time.Millisecond)
				notices[i], err = shard.Notice(s.ctx, notices[i].ID)
			}
		}
		return append([]model.Notice{}, notices...), err
	}
}

// signalCommand has each shard that knows of the subject send its requests.
func signalCommand(cmd *cobra.Command, patience time.Duration, signal func(session, shards.Shard) ([]model.Notice, error)) *cobra.Command {
	only, await := shardFlag(cmd, onlyThisShard), outcomeFlag(cmd, patience)
	return showing(cmd, func(s session) ([]model.Notice, error) {
		return withShards(s, *only, func(chosen []shards.Shard) ([]model.Notice, error) {
			queued := make([][]model.Notice, len(chosen))
			err := withoutMoves(s, chosen, func() error { return signalEach(s, chosen, signal, queued) })
			if err != nil {
				return nil, err
			}
			all := []model.Notice{}
			for i, shard := range chosen {
				notices, err := await(s, shard, queued[i])
				if err != nil {
					return nil, err
				}
				all = append(all, notices...)
			}
			return all, nil
		})
	}, showNotices)
}

// signalEach fails with ErrNotFound only if every shard does.
func signalEach(s session, chosen []shards.Shard, signal func(session, shards.Shard) ([]model.Notice, error), queued [][]model.Notice) error {
	var unknown []error
	for i, shard := range chosen {
		notices, err := signal(s, shard)
		if errors.Is(err, raftstore.ErrNotFound) {
			unknown = append(unknown, err)
		} else if err != nil {
			return err
		}
		queued[i] = notices
	}
	if len(unknown) == len(chosen) {
		return unknown[0]
	}
	return nil
}

func describeNotice(n model.Notice) string {
	text := fmt.Sprintf("%s to %s: %s", n.Command, n.To.Host, n.Status)
	if n.Result != 0 {
		text += ", " + wire.Result(n.Result).String()
	}
	if n.Detail != "" {
		text += " (" + n.Detail + ")"
	}
	return text
}

func showNotices(out *output, notices []model.Notice) {
	for _, n := range notices {
		out.row(describeNotice(n))
	}
}

func noticesCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "notices", Short: "List the RTRs, PPRs, ASRs and RARs of the last days, with their outcomes"}
	user := cmd.Flags().String("user", "", "only this user's")
	return listCommand(cmd, func(ctx context.Context, shard shards.Shard, q sipapp.PageQuery) (model.Page[model.Notice], error) {
		return shard.Notices(ctx, *user, q)
	}, []string{"CREATED", "USER", "ATTEMPTS", "OUTCOME"}, func(n model.Notice) []string {
		return []string{n.Created.String(), orDash(n.User), number(n.Attempts), describeNotice(n)}
	})
}
