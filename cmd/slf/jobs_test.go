package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/api/shards"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/model"
)

func awaitJob(t *testing.T, client *api.Client, id locator.JobID, what string, has func(locator.Job) bool) (job locator.Job) {
	t.Helper()
	Eventually(t, what, func() (err error) {
		job, err = client.Job(t.Context(), id)
		if err == nil && !has(job) {
			err = fmt.Errorf("the job is %+v", job)
		}
		return err
	})
	return job
}

func hasMoved(job locator.Job) bool { return job.Moved > 0 }
func hasEnded(job locator.Job) bool { return job.State != locator.JobRunning }

func TestJobOutlivesTheCLITheLeaderAndARename(t *testing.T) {
	t.Parallel()
	const count = 300
	locators := harness.NewCluster(t, "locator", "sl%d.example.com", 3).Found()
	east, west := harness.Server(t), harness.Server(t)
	locators.AwaitRoles(3, 0)
	leader := locators.Leader()
	leader.AddShard("east", east)
	leader.AddShard("west", west)
	leader.Import(names(count), "--shard", "east")
	rest := locators.Without(leader)
	client := rest.Client()

	cli := harness.Start(t, harness.Binary, "pool", "drain", "east", "--to", "west", "--rate", "20", "--api", leader.API)
	Eventually(t, "the job", func() error { return Want(len(Must(client.Jobs(t.Context()))), 1) })
	id := Must(client.Jobs(t.Context()))[0].ID
	awaitJob(t, client, id, "it to begin", hasMoved)
	cli.Signal(syscall.SIGINT)
	cli.ExitsWith(fmt.Sprint("job ", id, " goes on"))
	again := harness.JSON[locator.Job](leader.CLI("pool", "drain", "east", "--to", "west", "--rate", "100", "--detach", "--json"))
	Equal(t, "the same command's job", again.ID, id)
	rest[0].CLI("pool", "rename", "west", "far-west").OK()
	leader.Kill()

	rest[0].CLI("job", "watch", fmt.Sprint(id), "--wait", "30s").OK(fmt.Sprintf("moved %d of %d", count, count))
	rest[0].CLI("job", "list").OK("done", "drain east to west")
	Equal(t, "users on the new shard", usersOn(rest[0], "far-west"), count)
	rest[0].CLI("audit").OK("0 differences")
}

func TestJobWaitsForAShardAndCanBeCancelled(t *testing.T) {
	t.Parallel()
	sl, _, west := harness.Sharded(t)
	sl.Import(names(100), "--shard", "east")
	client, move := sl.Client(), []string{"move", "--from", "east", "--share", "100%", "--to", "west", "--rate", "5"}
	sl.CLI(append(move, "--dry-run")...).OK("100 users would be moved")
	id := harness.JSON[locator.Job](sl.CLI(append(move, "--detach", "--json")...)).ID
	awaitJob(t, client, id, "it to begin", hasMoved)
	backup := saveBackup(t, sl)

	west.Kill()
	sl.CLI("job", "watch", fmt.Sprint(id), "--wait", "0").Fails("shard west", "goes on")
	sl.CLI("move", "user99", "--to", "west", "--detach").Fails("the locator cannot use the API of shard west")
	before := usersOn(sl, "west")
	west.Start().Ready()
	Eventually(t, "the job to go on", func() error { return Want(usersOn(sl, "west") > before, true) })

	sl.CLI("job", "cancel", fmt.Sprint(id)).OK("cancelled")
	sl.CLI("job", "watch", fmt.Sprint(id)).Fails("was cancelled")
	soonPrints(t, sl, "100 subscribers, 0 differences", "audit")
	Equal(t, "some users have stayed", usersOn(sl, "east") > 0, true)
	sl.CLI("job", "get", "7000000").Fails("no job")

	sl.CLI("restore", backup).OK()
	Contains(t, awaitJob(t, client, id, "a job from a backup to end", hasEnded).Error, "restored")
	sl.CLI("job", "cancel", fmt.Sprint(id)).Fails("has ended")
}

func TestCLIMovesUsersItselfWhereTheLocatorCannot(t *testing.T) {
	t.Parallel()
	east, west := harness.Server(t, "--max-feature-level", "1"), harness.Server(t, "--origin-host", "west.example.com")
	sl := harness.Locator(t, "--max-feature-level", "1")
	sl.AddShard("east", east)
	sl.AddShard("west", west)
	sl.AddSubscriber("alice", "--shard", "east")
	s := newSIPServer(t, "registrar", sl)
	s.enrol("alice")
	for _, pool := range []string{"west", "east"} {
		result := sl.CLI("move", "alice", "--to", pool)
		result.OK("moved 1 of 1")
		Contains(t, result.Stderr, "moves the users itself", "feature level 2")
		s.finds("alice", s.URI)
	}
	sl.CLI("backup", "--all", t.TempDir()).Fails("shard east", "feature level 2")
	awaitLevel2(t, west)
	sl.CLI("move", "alice", "--to", "west").OK()
	sl.CLI("subscriber", "delete", "alice").OK()
	east.CLI("restore", saveBackup(t, west)).Fails("nothing was changed", "feature level 2")
}

// churn moves users back and forth until the test calls stop.
func churn(t *testing.T, sl *harness.Node) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	d := Must(shards.Open(ctx, api.Config{Addresses: []string{sl.API}, Patience: Patience}))
	var moving sync.WaitGroup
	moving.Go(func() {
		defer d.Close()
		for pools := []string{"east", "west"}; ctx.Err() == nil; slices.Reverse(pools) {
			_, err := d.Move(ctx, shards.Move{From: pools[0], To: pools[1], Share: 0.7, Seed: rand.Text(), Rate: 1 << 20})
			if err != nil && ctx.Err() == nil {
				t.Error(err)
			}
		}
	})
	stop = func() {
		cancel()
		moving.Wait()
	}
	t.Cleanup(stop)
	return stop
}

func TestExportAndBackupHaveEveryUserOnceWhileUsersMove(t *testing.T) {
	t.Parallel()
	const count, rounds = 450, 4
	sl, east, west := harness.Sharded(t)
	awaitLevel2(t, east)
	awaitLevel2(t, west)
	sl.Import(names(count))
	want, root := sl.CLI("subscriber", "export").OK(), t.TempDir()
	Equal(t, "lines", strings.Count(want, "\n"), 1+count)
	stop := churn(t, sl)
	for round := range rounds {
		Equal(t, "an export", sl.CLI("subscriber", "export").OK(), want)
		sl.CLI("backup", "--all", filepath.Join(root, fmt.Sprint(round))).OK("2 shards")
	}
	stop()
	sl.CLI("backup", "--all", filepath.Join(root, "0")).Fails("new directory")

	harness.Locator(t).CLI("restore", "--all", filepath.Join(root, "0")).Fails("nothing was changed", "has subscribers", "slf pool set east")
	elsewhere, _, _ := harness.Sharded(t)
	for round := range rounds {
		into := []*harness.Node{sl, elsewhere}[round%2]
		into.CLI("restore", "--all", filepath.Join(root, fmt.Sprint(round))).OK(fmt.Sprint(count, " subscribers"))
		into.CLI("audit").OK(fmt.Sprint(count, " subscribers, 0 differences"))
		Equal(t, "users in the table", usersOn(into, "east")+usersOn(into, "west"), count)
	}
	elsewhere.CLI("pool", "drain", "east").OK()
	newSIPServer(t, "registrar", elsewhere).enrol("user0")
}

func TestRestoreAllChecksFirstAndKeepsALaterShard(t *testing.T) {
	t.Parallel()
	sl, east, _ := harness.Sharded(t)
	sl.Import([]string{"alice", "bob"}, "--shard", "east")
	dir := t.TempDir()
	sl.CLI("backup", "--all", dir).OK()
	east.CLI("backup", "--all", t.TempDir()).Fails("is a server's API")
	sl.AddShard("north", harness.Server(t))
	sl.CLI("move", "alice", "--to", "north").OK()
	sl.CLI("subscriber", "delete", "bob").OK()

	sl.CLI("restore", dir).Fails("--all")
	sl.CLI("restore", "--all", t.TempDir()).Fails("not a whole backup")
	for file, damage := range map[string]struct{ from, to, cause string }{
		"manifest.json":       {`"version":1`, `"version":2`, "newer slf"},
		"shard-1-east.backup": {"SLFSTATE", "SLFSTALE", "shard-1-east.backup"},
	} {
		path := filepath.Join(dir, file)
		good := Must(os.ReadFile(path))
		Check(t, os.WriteFile(path, bytes.Replace(good, []byte(damage.from), []byte(damage.to), 1), 0o600))
		sl.CLI("restore", "--all", dir).Fails("nothing was changed", damage.cause)
		Check(t, os.WriteFile(path, good, 0o600))
	}
	harness.Run(t, "restore", "--all", dir, "--dry-run").OK("intact")
	sl.CLI("restore", "--all", dir).OK("2 subscribers")
	sl.CLI("subscriber", "get", "alice").OK("north")
	sl.CLI("subscriber", "get", "bob").OK("east")
}

func TestHoldThatRanOutIsKnownToBeBroken(t *testing.T) {
	t.Parallel()
	sl, east, west := harness.Sharded(t)
	sl.AddSubscriber("alice", "--shard", "east")
	mover, client := halfMove(t, "alice", east, west, harness.Staged), east.Client()
	Must(client.Hold(t.Context(), model.Hold{ID: "a", Seconds: 1}))
	Equal(t, "renewed", Must(client.Hold(t.Context(), model.Hold{ID: "a", Seconds: 1})).Unbroken, true)
	mover.Until(t, harness.Released) // which waits
	Equal(t, "after a release", Must(client.Hold(t.Context(), model.Hold{ID: "a"})).Unbroken, false)
	_, err := client.Hold(t.Context(), model.Hold{ID: "a", Seconds: model.MaxHoldSeconds + 1})
	Fails(t, err, "up to 60 seconds")
	_, err = client.Rule(t.Context(), []model.Ruling{{Name: "alice", Action: model.Yield}})
	Fails(t, err, "to which shard")
}

func TestLookupsDuringRepeatedMovesFindTheRegistration(t *testing.T) {
	t.Parallel()
	const lookups = 20_000
	sl, east, west := harness.Sharded(t)
	users, s := names(20), newSIPServer(t, "registrar", sl)
	sl.Import(users)
	for _, user := range users {
		s.enrol(user)
	}
	churn(t, sl)
	var asking sync.WaitGroup
	for _, node := range []*harness.Node{east, west} {
		p := openSIP(t, node, "caller")
		asking.Go(func() {
			for i := range lookups {
				p.Send(p.LIR(harness.AOR(users[i%len(users)])))
			}
		})
		asking.Go(func() {
			results := map[wire.Result]int{}
			for range lookups {
				results[p.Expect(wire.LocationInfo).Result()]++
			}
			if results[wire.IdentityNotRegistered] > 0 || results[wire.Success] == 0 {
				t.Errorf("%s answered %v", node.Host, results)
			}
		})
	}
	asking.Wait()
}

func TestNoticesAndGroupsFollowTheUser(t *testing.T) {
	t.Parallel()
	sl, east, west := harness.Sharded(t)
	awaitLevel2(t, east)
	awaitLevel2(t, west)
	sl.Import([]string{"pushed", "returning"}, "--shard", "east")
	sl.AddSubscriber("golden", "--shard", "east", "--group", "gold")
	sl.AddSubscriber("silvery", "--shard", "east", "--group", "silver")
	s := newSIPServer(t, "registrar", sl)
	s.enrol("pushed")
	s.enrol("returning")
	openSession(t, s.SIPServer, "golden", "")
	openSession(t, s.SIPServer, "silvery", "")
	s.Crash()
	Eventually(t, "the SIP server to be gone", func() error { return Want(strings.Contains(east.Log.String(), "peer lost"), true) })
	sl.CLI("subscriber", "set", "pushed", "--profile", "cpl="+harness.WriteFile(t, "cpl", "text")).OK()
	sl.CLI("subscriber", "deregister", "returning", "--outcome-wait", "0").OK("pending")
	sl.CLI("group", "abort", "silver", "--outcome-wait", "0").OK("pending")
	sl.CLI("pool", "drain", "east").OK("moved 4 of 4")

	other := newSIPServer(t, "other", sl)
	other.finds("silvery", notRegistered)
	other.finds("golden", s.URI)
	p := openSIP(t, west, "registrar")
	commands := map[wire.Command]string{}
	for range 3 {
		request := Must(p.Next(Patience))
		commands[request.Command()] = request.Find(wire.UserName).Text()
		p.Reply(request, wire.Success)
	}
	Equal(t, "what the new shard sends", fmt.Sprint(commands),
		fmt.Sprint(map[wire.Command]string{wire.PushProfile: "pushed", wire.RegistrationTermination: "returning", wire.AbortSession: "silvery"}))
	east.CLI("notices", "--user", "returning").OK("superseded", "has moved")

	elsewhere := harness.Server(t)
	elsewhere.CLI("restore", saveBackup(t, west)).OK()
	for _, node := range []*harness.Node{elsewhere, sl} {
		result := node.CLI("group", "abort", "gold", "tin", "--outcome-wait", "0")
		result.Fails("1 sessions", `no group "tin"`)
	}
}
