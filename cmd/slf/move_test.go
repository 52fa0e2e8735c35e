package main

import (
	"testing"

	"github.com/diameter-slf/slf/api/shards"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/message"
)

func TestUserMovesWithAllThatItHas(t *testing.T) {
	t.Parallel()
	sl, east, west := harness.Sharded(t)
	sl.AddSubscriber("alice", "--shard", "east", "--profile", "cpl="+harness.WriteFile(t, "cpl", "text"))
	s := newSIPServer(t, "registrar", sl)
	session := openSession(t, s.SIPServer, "alice", s.GroupID("g"))
	Must(s.Account(t.Context(), "call;1", message.ACR{Type: message.StartRecord, UserName: "alice"}))
	sl.CLI("move", "alice", "--to", "west").OK("moved 1 of 1")

	p := OpenRaw(t, east.Diameter, "p.example.com")
	Equal(t, "the old shard's answer", outcome(p.Ask(p.LIR(alice))), west.URI()+";transport=tcp ALL_USER")
	s.finds("alice", s.URI)
	Equal(t, "profile", string(s.sar(s.SAR(message.NoAssignment, "alice"), wire.Success).UserData[0].Contents), "text")
	west.CLI("group", "list").OK(s.GroupID("g"))
	Must(s.Account(t.Context(), "call;1", message.ACR{Type: message.StopRecord, Number: 1, UserName: "alice"}))
	west.CLI("calls", "list").OK("ended")

	sl.CLI("move", "alice", "--to", "east").OK("moved 1 of 1")
	Equal(t, "the STR, after the way back", Must(session.End(t.Context())).Result, wire.Success)
	s.enrol("alice")
	sl.CLI("move", "nobody", "--to", "east").Fails("no subscriber")
	sl.CLI("move", "alice", "--to", "north").Fails("north")
}

func TestRangesSharesAndDraining(t *testing.T) {
	t.Parallel()
	sl, _, _ := harness.Sharded(t)
	sl.Import(names(400), "--shard", "east")
	sl.AddSubscriber("in", "--shard", "east", "--aor", "tel:+15550150")
	sl.AddSubscriber("out", "--shard", "east", "--aor", "tel:+15550250")
	sl.CLI("move", "--range", "tel:+15550100..+15550199", "--to", "west").OK("moved 1 of 1")
	sl.CLI("map", "get", harness.AOR("in")).OK("west")
	share := []string{"move", "--from", "east", "--share", "25%", "--to", "west", "--json"}
	planned := harness.JSON[shards.MoveReport](sl.CLI(append(share, "--dry-run")...)).Selected
	Equal(t, "about a quarter is chosen", planned > 70 && planned < 130, true)
	Equal(t, "moved", harness.JSON[shards.MoveReport](sl.CLI(share...)).Moved, planned)
	Equal(t, "moved by a second run", harness.JSON[shards.MoveReport](sl.CLI(share...)).Moved, 0)
	sl.CLI("pool", "drain", "east").OK()
	Equal(t, "users on west", usersOn(sl, "west"), 402)
	sl.CLI("audit").OK("402 subscribers, 0 differences")
	sl.CLI("pool", "delete", "east").OK()
}

// Each user's move is cut off after another step. It must be served meanwhile,
// and both running the move again and the audit must mend it.
func TestMoveResumesAfterAnyStep(t *testing.T) {
	t.Parallel()
	sl, east, west := harness.Sharded(t)
	from, to, s := east.Client(), west.Client(), newSIPServer(t, "registrar", sl)
	for round, mend := range [][]string{{"move", "--from", "east", "--share", "100%", "--to", "west"}, {"audit", "--repair"}} {
		users := names(6)[3*round:][:3]
		sl.Import(users, "--shard", "east")
		for steps, user := range users {
			parcels := Must(to.Stage(t.Context(), Must(from.Pack(t.Context(), []string{user}, Must(to.ParcelKey(t.Context()))))))
			if steps > 0 {
				Must(from.Release(t.Context(), parcels, "west", []string{west.URI()}))
			}
			if steps > 1 {
				Check(t, to.Settle(t.Context(), []string{user}, false))
			}
			s.enrol(user)
		}
		sl.CLI("audit").Fails("3 differences")
		sl.CLI(mend...).OK()
		sl.CLI("audit").OK("0 differences")
		for _, user := range users {
			s.finds(user, s.URI)
		}
	}
}

func TestAuditMakesTheTableFollowTheShards(t *testing.T) {
	t.Parallel()
	sl, east, _ := harness.Sharded(t)
	sl.Import([]string{"unmapped", "deleted", "misplaced", "strayed"}, "--shard", "east")
	sl.CLI("map", "delete", harness.AOR("unmapped"), "--force").OK()
	east.CLI("subscriber", "delete", "deleted").OK()
	sl.CLI("map", "set", "user:misplaced", "west", "--force").OK()
	sl.CLI("map", "set", "tel:+1", "east", "--user", "strayed").OK()
	east.AddSubscriber("unknown")
	sl.CLI("audit").Fails("5 differences remain")
	sl.CLI("audit", "--repair").OK("5 repaired")
	sl.CLI("audit").OK("4 subscribers, 0 differences")
	s := newSIPServer(t, "registrar", sl)
	for _, user := range []string{"unmapped", "misplaced", "unknown"} {
		s.enrol(user)
	}
}
