package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

func censusOf(node *harness.Node) string {
	metrics := node.Metrics()
	return fmt.Sprint(metric(metrics, "subscribers"), metric(metrics, "registrations"), metric(metrics, "sessions"), metric(metrics, "notices_pending"))
}

func TestServerCountsWhatItHolds(t *testing.T) {
	t.Parallel()
	sl, east, west := harness.Sharded(t)
	for _, name := range []string{"alice", "bob", "carol"} {
		sl.AddSubscriber(name, "--shard", "east")
	}
	sip := harness.NewSIPServer(t, "registrar", sipclient.Options{}, east.URI())
	Check(t, sip.Enrol(t.Context(), "alice"))
	openSession(t, sip, "bob")
	Equal(t, "a wrong password", verdictAt(t, east, "carol", "wrong"), "wrong")
	Equal(t, "subscribers, registrations, sessions and notices", censusOf(east), "3 2 1 0")
	for result, want := range map[string]float64{"accepted": 1, "rejected": 1, "challenged": 1, "failed": 0} {
		Equal(t, result, metric(east.Metrics(), `authentications_total{result="`+result+`"}`), want)
	}
	sl.CLI("move", "bob", "--to", "west").OK()
	Equal(t, "after a move", censusOf(east)+", "+censusOf(west), "2 1 0 0, 1 1 1 0")
	sip.Crash()
	sl.CLI("subscriber", "deregister", "alice", "--outcome-wait", "0").OK()
	Equal(t, "with a notice that nobody takes", censusOf(east), "2 0 0 1")
	east.CLI("restore", saveBackup(t, east)).OK()
	Equal(t, "after a restore", censusOf(east), "2 0 0 1")
}

func TestDeploymentIsSeenFromOneNode(t *testing.T) {
	t.Parallel()
	nodes, shard := locators(t, 3).Found(), harness.Server(t)
	nodes.AwaitRoles(3, 0)
	nodes[0].AddShard("east", shard)
	nodes[0].AddSubscriber("alice")
	await := func(what, want string, describe func(api.Deployment) string) {
		t.Helper()
		Eventually(t, what, func() error {
			return Want(describe(Must(nodes[0].Client().Deployment(t.Context()))), want)
		})
	}
	await("all to be well", "[] 3 east 1", func(d api.Deployment) string {
		return fmt.Sprint(d.Problems, " ", len(d.Clusters[0].Status.Nodes), " ", d.Clusters[1].Pool, " ", d.Clusters[1].Census.Subscribers)
	})
	for _, node := range nodes {
		p := OpenRaw(t, node.Diameter, "client.example.com")
		p.Ask(p.LIR(alice))
		p.Ask(p.LIR("sip:nobody@example.com"))
	}
	await("the traffic of all", "3 3 3", func(d api.Deployment) string {
		var all api.Counts
		for _, sample := range d.Traffic {
			all = all.Add(sample.Counts)
		}
		return fmt.Sprint(all.Redirected, all.Refused, all.Unknown)
	})
	shard.Kill()
	nodes[2].Kill()
	await("both to be missed", "true true", func(d api.Deployment) string {
		problems := strings.Join(d.Problems, "\n")
		return fmt.Sprint(strings.Contains(problems, "shard east"), strings.Contains(problems, nodes[2].Host))
	})
}

// Look-ups of registered users are answered from an index, which must follow every change at once.
func TestLookupsOfARegisteredUserFollowEveryChange(t *testing.T) {
	t.Parallel()
	sl, east, west := harness.Sharded(t)
	sl.AddSubscriber("alice", "--aor", aliceTel, "--shard", "east")
	sl.AddSubscriber("bob", "--shard", "east")
	sip := harness.NewSIPServer(t, "registrar", sipclient.Options{}, sl.URI())
	sar := sip.SAR(message.Registration, "alice")
	for _, aor := range []string{alice, aliceTel} {
		sar.AORs = []string{aor}
		Equal(t, "the SAA", Must(sip.Assign(t.Context(), sar)).Result, wire.Success)
	}
	check := func(after string, node *harness.Node, aor, user string, lir, uar wire.Result) {
		t.Helper()
		p := OpenRaw(t, node.Diameter, strings.ReplaceAll(after, " ", "-")+".example.com")
		request := message.UAR{AOR: aor, UserName: user, VisitedNetwork: "visited.example.net"}
		Equal(t, "the LIA after "+after, p.Ask(p.LIR(aor)).Result(), lir)
		Equal(t, "the UAA after "+after, p.Ask(p.SIP(wire.UserAuthorization, message.Encode(&request)...)).Result(), uar)
	}
	check("the SAR", east, alice, "alice", wire.Success, wire.SubsequentRegistration)
	check("a wrong name", east, alice, "bob", wire.Success, wire.IdentitiesDontMatch)
	sl.CLI("subscriber", "set", "alice", "--aor", alice).OK()
	check("the loss of an AOR", east, aliceTel, "", wire.UserUnknown, wire.UserUnknown)
	backup := saveBackup(t, east)
	sl.CLI("subscriber", "set", "alice", "--visited-network", "other.example.net").OK()
	check("a limit on roaming", east, alice, "alice", wire.Success, wire.RoamingNotAllowed)
	east.CLI("restore", backup).OK()
	check("a restore", east, alice, "alice", wire.Success, wire.SubsequentRegistration)
	sl.CLI("move", "alice", "--to", "west").OK()
	check("a move", east, alice, "alice", wire.RedirectIndication, wire.RedirectIndication)
	check("an arrival", west, alice, "alice", wire.Success, wire.SubsequentRegistration)
	sl.CLI("subscriber", "delete", "alice", "--outcome-wait", "0").OK()
	check("a delete", west, alice, "alice", wire.UserUnknown, wire.UserUnknown)
}
