package cli

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/api/shards"
	"github.com/diameter-slf/slf/cmd/slf/internal/node"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/sipapp"
)

func poolCommand() *cobra.Command {
	return group("pool", "Manage pools: the ordered hosts of one redundant server", forceable(poolSetCommand()), drainCommand(),
		showing(&cobra.Command{Use: "get NAME", Short: "Show a pool", Args: arguments(1, 1)},
			func(s session) (locator.PoolStatus, error) { return s.client.Pool(s.ctx, s.args[0]) }, showPool),
		showing(&cobra.Command{Use: "list", Short: "List the pools", Args: cobra.NoArgs},
			func(s session) ([]locator.PoolStatus, error) { return s.client.Pools(s.ctx) }, func(out *output, pools []locator.PoolStatus) {
				out.row("NAME", "MAPPINGS", "USERS", "HOSTS")
				for _, p := range pools {
					out.row(p.Name, number(mappingsOn(p)), number(p.Users), strings.Join(describeHosts(p), " "))
				}
			}),
		showing(forceable(&cobra.Command{
			Use: "rename OLD NEW", Short: "Rename a pool, or replace a host that entries name by its URI", Args: arguments(2, 2),
			Example: "  slf pool rename aaa://old.example.com aaa://new.example.com\n  slf pool rename aaa://hss1.example.com east",
		}), func(s session) (locator.PoolStatus, error) { return s.client.RenamePool(s.ctx, s.args[0], s.args[1]) }, showPool),
		showing(forceable(&cobra.Command{Use: "delete NAME", Short: "Delete a pool that nothing uses", Args: arguments(1, 1)}),
			func(s session) (locator.PoolStatus, error) { return s.client.DeletePool(s.ctx, s.args[0]) },
			func(out *output, p locator.PoolStatus) { out.linef("deleted %s", p.Name) }))
}

func poolSetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "set NAME [URI...]", Short: "Make a pool, or change it for all its users in one write", Args: arguments(1, many),
		Example: "  slf pool set east aaa://hss1.example.com 'aaa://hss2.example.com:3869;transport=sctp'",
	}
	shardAPI := cmd.Flags().StringSlice("shard-api", nil, "API `address` of each node, if the pool is an slf server")
	weight := cmd.Flags().Uint32("weight", 1, "the shard's share of new subscribers")
	sharing := cmd.Flags().String("sharing", "", "how the hosts share the users: ordered (the default) or weighted")
	hostWeights := cmd.Flags().StringArray("host-weight", nil, "a host's share of the users, as `URI=N`; repeats, and implies weighted")
	return showing(cmd, func(s session) (_ locator.PoolStatus, err error) {
		change := locator.PoolChange{Name: s.args[0], Hosts: s.args[1:], Sharing: locator.Sharing(*sharing)}
		change.HostWeights, err = parseHostWeights(*hostWeights)
		if err != nil {
			return locator.PoolStatus{}, err
		}
		if cmd.Flags().Changed("shard-api") {
			for i, address := range *shardAPI {
				(*shardAPI)[i] = node.WithPort(address, defaultServerAPI)
			}
			change.API = shardAPI
		}
		if cmd.Flags().Changed("weight") {
			change.Weight = weight
		}
		pool, err := s.client.SetPool(s.ctx, change)
		if err == nil && change.API != nil {
			s.warnOfNoShard(pool.API)
		}
		return pool, err
	}, showPool)
}

// warnOfNoShard only warns, since a shard may be named before it runs, or be out of the CLI's reach.
func (s session) warnOfNoShard(addresses []string) {
	ctx, cancel := context.WithTimeout(s.ctx, time.Second)
	defer cancel()
	troubles := make([]error, len(addresses))
	var asking sync.WaitGroup
	for i, address := range addresses {
		asking.Go(func() {
			config := s.config
			config.Addresses, config.Patience = []string{address}, -1
			client, err := api.NewClient(config)
			if err == nil {
				defer client.Close()
				_, err = describeMember(session{ctx: ctx}, shards.Shard{Client: client}, sipapp.Mode)
			}
			troubles[i] = err
		})
	}
	asking.Wait()
	for _, trouble := range troubles {
		if trouble != nil {
			s.notef("warning: --shard-api: %v", trouble)
		}
	}
}

func showPool(out *output, p locator.PoolStatus) {
	out.field("pool", p.Name)
	out.field("hosts", describeHosts(p)...)
	out.field("sharing", string(p.Sharing))
	if out.field("shard API", p.API...); len(p.API) > 0 {
		out.field("weight", number(p.Weight))
	}
	out.field("mappings", number(mappingsOn(p)))
	out.field("users", number(p.Users))
}

// mappingsOn counts identities and rules, as the rows of an export do.
func mappingsOn(p locator.PoolStatus) int64 { return p.Entries - p.Users }

func parseHostWeights(pairs []string) (map[string]uint32, error) {
	weights := map[string]uint32{}
	for _, pair := range pairs {
		at := strings.LastIndexByte(pair, '=')
		weight, err := strconv.ParseUint(pair[at+1:], 10, 32)
		if at < 0 || err != nil {
			return nil, fmt.Errorf("--host-weight %q is not URI=N, with a whole number", pair)
		}
		weights[pair[:at]] = uint32(weight)
	}
	return weights, nil
}

// describeHosts puts after each host what is known of it.
func describeHosts(p locator.PoolStatus) (hosts []string) {
	for i, host := range p.Hosts {
		var notes []string
		if weight, isGiven := p.HostWeights[host]; isGiven && p.Sharing == locator.Weighted {
			notes = append(notes, "weight "+number(weight))
		}
		if i < len(p.Health) && p.Health[i].State != string(peering.Unknown) {
			notes = append(notes, p.Health[i].State, latencyOf(p.Health[i]))
		}
		if i < len(p.Health) && p.Health[i].OverloadPercent > 0 {
			notes = append(notes, "overload "+overloadOf(p.Health[i]))
		}
		notes = slices.DeleteFunc(notes, func(note string) bool { return note == "" })
		if len(notes) > 0 {
			host += " (" + strings.Join(notes, ", ") + ")"
		}
		hosts = append(hosts, host)
	}
	return hosts
}
