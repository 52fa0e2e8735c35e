package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/redirect"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

const patience, pollInterval = time.Minute, 5 * time.Millisecond

type cluster []*node

func (c cluster) apis() string {
	var addresses []string
	for _, n := range c {
		addresses = append(addresses, n.api)
	}
	return strings.Join(addresses, ",")
}

// await polls until check, which gets a client of the nodes' API, returns nil.
func (s *stage) await(nodes cluster, check func(*api.Client) error) {
	client, err := api.NewClient(api.Config{Addresses: strings.Split(nodes.apis(), ","), Patience: -1})
	if s.err = errors.Join(s.err, err); s.err != nil {
		return
	}
	defer client.Close()
	for deadline := time.Now().Add(patience); ; time.Sleep(pollInterval) {
		if s.err = check(client); s.err == nil || s.ctx.Err() != nil || time.Now().After(deadline) {
			return
		}
	}
}

func (s *stage) awaitReady(nodes ...*node) {
	for _, n := range nodes {
		s.await(cluster{n}, func(client *api.Client) error { return client.Ready(s.ctx) })
	}
}

// leader returns the node that leads, once all that run are voters.
func (s *stage) leader(client *api.Client, nodes cluster) (leader *node, err error) {
	status, err := client.Status(s.ctx)
	for _, member := range status.Nodes {
		i := slices.IndexFunc(nodes, func(n *node) bool { return n.name == member.Name })
		if member.Role == raftstore.Joining {
			return nil, errors.New("a node has yet to get its vote")
		} else if member.Role == raftstore.Leader && member.Ready && i >= 0 {
			leader = nodes[i]
		}
	}
	if leader == nil {
		err = errors.Join(err, errors.New("there is no leader"))
	}
	return leader, err
}

// killLeader looks Alice up again and again, with no cache, from before the leader's death until another leads.
func (s *stage) killLeader(locators cluster) {
	var leader *node
	if s.await(locators, func(client *api.Client) (err error) {
		leader, err = s.leader(client, locators)
		return err
	}); s.err != nil {
		return
	}
	survivors := slices.DeleteFunc(slices.Clone(locators), func(n *node) bool { return n == leader })
	transport, err := redirect.NewClient(redirect.Config{
		Peering:  peering.Config{OriginHost: "caller.example.com", OriginRealm: "example.com"},
		Locators: []string{leader.uri(), survivors[0].uri(), survivors[1].uri()}, CacheSize: -1,
	})
	if s.err = err; err != nil {
		return
	}
	defer transport.Close(context.WithoutCancel(s.ctx))
	caller, lookups, failed := sipclient.New(transport, sipclient.Options{}), 0, 0
	lookUp := func() {
		if lia, err := caller.Locate(s.ctx, alice); err != nil || lia.ServerURI != registrar {
			failed++
		}
		lookups++
	}
	lookUp()
	s.sayf("\n== Killing the leader, %s, while a client asks it for Alice again and again", leader.name)
	leader.kill()
	var next *node
	if s.await(survivors, func(client *api.Client) (err error) {
		lookUp()
		next, err = s.leader(client, locators)
		return err
	}); s.err != nil {
		return
	}
	if s.sayf("%s leads now. Of %d look-ups meanwhile, %d failed. Starting %s again.", next.name, lookups, failed, leader.name); failed > 0 {
		s.err = fmt.Errorf("%d look-ups failed", failed)
	}
	s.start(leader)
	s.awaitReady(leader)
}
