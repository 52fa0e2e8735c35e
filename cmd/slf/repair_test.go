package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/api/shards"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

// halfMove stops a move from east to west after a step.
func halfMove(t *testing.T, user string, east, west *harness.Node, last harness.Step) *harness.Mover {
	t.Helper()
	awaitLevel2(t, east)
	awaitLevel2(t, west)
	return harness.NewMover(user, east, west, "west").Until(t, last)
}

func saveBackup(t *testing.T, node *harness.Node) string {
	path := filepath.Join(t.TempDir(), "backup")
	node.CLI("backup", path).OK()
	return path
}

func verdictAt(t *testing.T, node *harness.Node, user, password string) string {
	p := openSIP(t, node, "checker"+strings.ToLower(rand.Text()))
	defer func() { _ = p.Close() }()
	return harness.Verdict(p, user, password)
}

func TestRepairFinishesAMoveWhateverTheTableSays(t *testing.T) {
	t.Parallel()
	for name, slip := range map[string]func(sl *harness.Node, blank string){
		"an older locator backup": func(sl *harness.Node, blank string) { sl.CLI("restore", blank).OK() },
		"a renamed pool":          func(sl *harness.Node, _ string) { sl.CLI("pool", "rename", "west", "far-west").OK() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sl, east, west := harness.Sharded(t)
			blank := saveBackup(t, sl)
			sl.AddSubscriber("alice", "--shard", "east")
			halfMove(t, "alice", east, west, harness.Released)
			slip(sl, blank)
			Fails(t, west.Client().Settle(t.Context(), []string{"alice"}, true), "only copy")
			sl.CLI("audit", "--repair").OK("1 subscribers")
			sl.CLI("map", "get", alice).OK("west")
			newSIPServer(t, "registrar", sl).enrol("alice")
		})
	}
}

func TestCallsThatWouldStrandAUserAreRefused(t *testing.T) {
	t.Parallel()
	sl, east, _ := harness.Sharded(t)
	blank := saveBackup(t, sl)
	sl.AddSubscriber("alice", "--shard", "east")
	sl.CLI("map", "set", "user:alice", "west").Fails("slf move", "--force")
	sl.CLI("map", "set", alice, "aaa://hss1.example.com").Fails("slf move")
	sl.CLI("map", "set", alice, "east", "--user", "bob").Fails("slf subscriber set")
	sl.CLI("map", "delete", "user:alice").Fails("slf subscriber delete")
	sl.CLI("map", "delete", alice).Fails("slf subscriber set")
	sl.Feed("aor,server,user\ntel:+1,west,\nuser:alice,west,\n", "map", "import", "-").Fails("line 3", "slf move")
	sl.CLI("map", "set", "imsi:001010000000001", "east", "--user", "alice").OK()
	sl.CLI("map", "delete", "imsi:001010000000001").OK()

	sl.CLI("restore", blank).OK()
	sl.CLI("pool", "delete", "east").Fails("alice", "slf pool drain east")
	sl.CLI("pool", "set", "east", "--shard-api", "").Fails("slf pool drain east")
	sl.CLI("pool", "rename", "east", east.URI()).Fails("slf pool drain east")
	sl.CLI("pool", "drain", "east").OK("moved 1 of 1")
	sl.CLI("pool", "delete", "east").OK()
	newSIPServer(t, "registrar", sl).enrol("alice")
}

func TestDeletedMeansGone(t *testing.T) {
	t.Parallel()
	sl, east, west := harness.Sharded(t)
	sl.Import([]string{"misplaced", "staged"}, "--shard", "east")
	sl.CLI("map", "set", "user:misplaced", "west", "--force").OK()
	sl.CLI("subscriber", "delete", "misplaced").OK("deleted")

	halfMove(t, "staged", east, west, harness.Staged)
	Equal(t, "the copy, while the user is on east", verdictAt(t, west, "staged", harness.Password), wire.UserUnknown.String())
	west.CLI("subscriber", "set", "staged", "--barred").Fails("only a copy")
	Fails(t, west.Client().Settle(t.Context(), []string{"staged"}, false), "has not released")
	east.CLI("subscriber", "delete", "staged").OK()
	Equal(t, "the copy, after the delete", verdictAt(t, west, "staged", harness.Password), wire.UserUnknown.String())

	sl.CLI("audit", "--repair").OK("0 subscribers", "a user that has been deleted")
	Equal(t, "users in the table", usersOn(sl, "east")+usersOn(sl, "west"), 0)
	sl.CLI("subscriber", "delete", "staged").Fails("no subscriber")
}

func TestAddFindsTheUserThatTheTableHasLost(t *testing.T) {
	t.Parallel()
	sl, east, west := harness.Sharded(t)
	blank := saveBackup(t, sl)
	users := names(8)
	sl.Import(users, "--shard", "east")
	halfMove(t, users[0], east, west, harness.Released)
	sl.CLI("restore", blank).OK()
	file := "name,aors,unregistered_services\n"
	for _, user := range users {
		file += user + "," + harness.AOR(user) + ",true\n"
	}
	east.Feed(file, "subscriber", "import", "-", "--dry-run").Fails("user0 has moved to west")
	sl.CLI("subscriber", "add", "thief", "--aor", harness.AOR(users[1]), "--shard", "west").Fails("belongs to the subscriber user1")
	sl.Feed(file, "subscriber", "import", "-").OK("0 created, 8 updated")
	sl.CLI("audit").OK("8 subscribers, 0 differences")
	s := newSIPServer(t, "registrar", sl)
	for _, user := range users {
		s.enrol(user)
	}
}

func TestUserThatMovedAndWasDeletedCanBeAddedAgain(t *testing.T) {
	t.Parallel()
	sl, east, west := harness.Sharded(t)
	s := newSIPServer(t, "registrar", east)
	for _, through := range [][2]*harness.Node{{sl, sl}, {west, sl}, {west, east}} {
		through[1].AddSubscriber("alice", "--shard="+map[*harness.Node]string{sl: "east"}[through[1]])
		mar := s.registerMAR("alice")
		mar = answering(mar, s.mar(mar, wire.MultiRoundAuth), harness.Password)
		s.mar(mar, wire.Success)
		sl.CLI("move", "alice", "--to", "west").OK("moved 1 of 1")
		through[0].CLI("subscriber", "delete", "alice").OK()
		through[1].AddSubscriber("alice", "--shard="+map[*harness.Node]string{sl: "east"}[through[1]])
		Equal(t, "a response of the user before", s.mar(mar, wire.MultiRoundAuth).Challenge().Stale, "true")
		sl.CLI("subscriber", "delete", "alice").OK()
	}
}

func TestResponseCannotBeReplayedAfterARestore(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	awaitLevel2(t, node)
	node.AddSubscriber("alice")
	s := newSIPServer(t, "registrar", node)
	mar := s.registerMAR("alice")
	mar = answering(mar, s.mar(mar, wire.MultiRoundAuth), harness.Password)
	backup := saveBackup(t, node)
	s.mar(mar, wire.Success)
	node.CLI("restore", backup).OK()
	Equal(t, "the replay", s.mar(mar, wire.MultiRoundAuth).Challenge().Stale, "true")
}

func TestRestoredShardYieldsToTheLaterOwner(t *testing.T) {
	t.Parallel()
	sl, east, _ := harness.Sharded(t)
	sl.Import([]string{"alice", "bob"}, "--shard", "east")
	backup := saveBackup(t, east)
	sl.CLI("move", "alice", "bob", "--to", "west").OK()
	sl.Feed("new", "subscriber", "set", "alice", "--password-stdin").OK()
	sl.CLI("subscriber", "delete", "bob").OK()
	east.CLI("restore", backup).OK()
	sl.CLI("audit", "--repair").OK("alice on east: it is an earlier state", "2 subscribers")
	Equal(t, "alice at east", verdictAt(t, east, "alice", harness.Password), wire.RedirectIndication.String())
	sl.CLI("move", "alice", "--to", "east").OK("moved 1 of 1")
	Equal(t, "her password", verdictAt(t, east, "alice", "new"), "right")
	sl.CLI("move", "bob", "--to", "west").OK("moved 1 of 1") // which has his grave
}

func TestTwoUsersOfOneNameAreLeftToAPerson(t *testing.T) {
	t.Parallel()
	sl, east, west := harness.Sharded(t)
	east.AddSubscriber("alice")
	west.AddSubscriber("alice")
	sl.CLI("audit", "--repair").Fails("1 differences remain")
	sl.CLI("subscriber", "set", "alice", "--barred").Fails("as well")
	sl.CLI("subscriber", "delete", "alice").OK()
	sl.CLI("audit").OK("0 subscribers, 0 differences")
}

func TestAShardThatIsDownBlocksOnlyWhatNeedsIt(t *testing.T) {
	t.Parallel()
	sl, east, west := harness.Sharded(t)
	sl.Import([]string{"alice", "bob", "carol"}, "--shard", "east")
	halfMove(t, "carol", east, west, harness.Released)
	west.Kill()
	sl.CLI("subscriber", "set", "alice", "--barred").OK("updated on east")
	sl.CLI("subscriber", "get", "alice").OK("east")
	sl.CLI("subscriber", "delete", "bob").OK("deleted")
	sl.CLI("subscriber", "delete", "carol", "--wait", "0").Fails("shard west")
	sl.CLI("subscriber", "add", "dave", "--aor", "tel:+1", "--shard", "east", "--wait", "0").Fails("shard west")

	west.Start().Ready()
	east.Kill()
	Equal(t, "a copy whose old shard is down", verdictAt(t, west, "carol", harness.Password), wire.TooBusy.String())
	Check(t, west.Client().Settle(t.Context(), []string{"carol"}, true))
	east.Start().Ready()
	Equal(t, "the copy, which was not deleted", verdictAt(t, west, "carol", harness.Password), "right")
}

func TestMissingShardIsNamed(t *testing.T) {
	t.Parallel()
	sl, _, west := harness.Sharded(t)
	sl.AddSubscriber("alice", "--shard", "east")
	backup := saveBackup(t, sl)
	sl.CLI("move", "alice", "--to", "west").OK()
	sl.CLI("restore", backup).OK()
	sl.CLI("pool", "delete", "west", "--force").OK()
	Contains(t, sl.CLI("audit", "--repair").Stdout, "moved to west", west.Diameter, "slf pool set")
	sl.CLI("subscriber", "delete", "alice").Fails("moved to west")
	newSIPServer(t, "registrar", sl).enrol("alice")
}

func TestLostLocatorIsRebuiltFromItsShards(t *testing.T) {
	t.Parallel()
	sl, east, west := harness.Sharded(t)
	sl.Import(names(2500))
	hosts := regexp.MustCompile(`aaa://[^,]*`) // which stand in whichever row of a pool comes first
	tableOf := func(node *harness.Node) string {
		return sortedLines(hosts.ReplaceAllString(node.CLI("map", "export").OK(), ""))
	}
	fresh := harness.Locator(t)
	fresh.AddShard("east", east)
	fresh.AddShard("west", west)
	fresh.AddShard("west-too", west)
	fresh.CLI("audit", "--repair").OK("2500 subscribers, 2500 differences, 2500 repaired")
	Equal(t, "the table", tableOf(fresh), tableOf(sl))
}

func TestSubscribersThroughTheLocatorsAPI(t *testing.T) {
	t.Parallel()
	sl, _, _ := harness.Sharded(t)
	client, ctx := sl.Client(), t.Context()
	change := model.Change{Subscriber: model.Subscriber{Name: "alice", AORs: []string{alice}}, Password: harness.Password, Intent: model.Create}
	Equal(t, "a dry run", Must(client.Provision(ctx, []model.Change{change}, true))[0].Effect, model.Created)
	_, err := client.Subscriber(ctx, "alice")
	Equal(t, "before it is added", errors.Is(err, raftstore.ErrNotFound), true)

	var first model.Outcome
	for range 2 {
		outcomes := Must(client.Provision(raftstore.WithRetryKey(ctx, "add"), []model.Change{change, {}}, false))
		Equal(t, "the effects", fmt.Sprint(outcomes[0].Effect, " ", outcomes[1].Error.Code), "created invalid")
		first = outcomes[0]
	}
	s := newSIPServer(t, "registrar", sl)
	s.enrol("alice")
	detail := Must(client.Subscriber(ctx, "alice"))
	Equal(t, "her shard and SIP server", detail.Shard+" "+detail.State.Server.URI, first.Shard+" "+s.URI)
	Equal(t, "the list", Must(client.Subscribers(ctx, sipapp.PageQuery{})).Items[0].Name, "alice")
	Equal(t, "notices", len(Must(client.Deregister(ctx, "alice", api.Deregistration{}))), 1)

	change = model.Change{Subscriber: model.Subscriber{Name: "alice", AORs: []string{"tel:+15550100"}}, Intent: model.Update}
	Equal(t, "the change", Must(client.Provision(ctx, []model.Change{change}, false))[0].Effect, model.Updated)
	Equal(t, "her identities", fmt.Sprint(Must(client.Lookup(ctx, "user:alice")).Entry.Identities), "[tel:+15550100]")
	for range 2 {
		Must(client.DeleteSubscriber(raftstore.WithRetryKey(ctx, "delete"), "alice"))
	}
	_, err = client.DeleteSubscriber(ctx, "alice")
	Equal(t, "a further delete", errors.Is(err, raftstore.ErrNotFound), true)
	Equal(t, "entries", len(Must(client.ListMappings(ctx, locator.ListQuery{})).Entries), 0)
	Equal(t, "the password is in the log", strings.Contains(sl.Log.String(), harness.Password), false)
}

func TestAddsAtTheSameTimeMakeOneUser(t *testing.T) {
	t.Parallel()
	sl, _, _ := harness.Sharded(t)
	d := Must(shards.Open(t.Context(), api.Config{Addresses: []string{sl.API}}))
	defer d.Close()
	for _, user := range names(20) {
		change := []model.Change{{Subscriber: model.Subscriber{Name: user, AORs: []string{harness.AOR(user)}}}}
		var adds sync.WaitGroup
		var created atomic.Int32
		for _, shard := range []string{"east", "west"} {
			adds.Go(func() {
				if Must(d.Provision(t.Context(), change, shard, false))[0].Effect == model.Created {
					created.Add(1)
				}
			})
		}
		adds.Wait()
		_, err := d.ShardOf(t.Context(), user)
		Equal(t, "created, and found: "+user, fmt.Sprint(created.Load() <= 1, err == nil), fmt.Sprint(true, created.Load() == 1))
	}
	sl.CLI("audit").OK("0 differences")
}
