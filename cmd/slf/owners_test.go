package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/api/shards"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// deployment is a locator with three shards, as each run of the model finds it.
type deployment struct {
	t      *testing.T
	nodes  []*harness.Node // the shards, and last the locator
	apis   []*api.Client
	peers  []*RawPeer
	blanks [][]byte
	repair func(*world)
	// only, if set, are the actions beside add, crash and repair.
	only []string

	registrars int
}

const shardCount = 3

func backupOf(t testing.TB, cluster *api.Client) []byte {
	var backup bytes.Buffer
	Check(t, cluster.Backup(t.Context(), &backup))
	return backup.Bytes()
}

// openSIP connects as no relay, which would be sent others' notices.
func openSIP(t *testing.T, node *harness.Node, name string) *RawPeer {
	p := DialRaw(t, node.Diameter, name+".example.com")
	Equal(t, "CEA", p.Ask(p.CER(wire.Uint32(wire.AuthApplicationID, wire.AppSIP))).Result(), wire.Success)
	return p
}

func newDeployment(t *testing.T, repair func(*world)) *deployment {
	d := &deployment{t: t, repair: repair}
	d.nodes = harness.NewCluster(t, "server", "hss%d.example.com", shardCount)
	for _, node := range d.nodes {
		node.Start()
	}
	sl := harness.Locator(t)
	for i, node := range d.nodes {
		sl.AddShard(fmt.Sprint("shard", i), node.Ready())
	}
	d.nodes = append(d.nodes, sl)
	for _, node := range d.nodes {
		awaitLevel2(t, node)
		client := node.Client()
		d.apis, d.blanks = append(d.apis, client), append(d.blanks, backupOf(t, client))
		d.peers = append(d.peers, openSIP(t, node, "checker"))
	}
	return d
}

// account is what must be true of a user.
type account struct {
	exists, registered bool
	// passwords are all that the name has had, the latest last.
	passwords []string
}

// world is one run.
type world struct {
	*deployment
	t        *rapid.T
	ctx      context.Context
	sl       *api.Client
	accounts map[string]*account
	movers   []*harness.Mover // those that have stopped, and may yet go on
	backups  [][]byte
	renames  int
}

var modelUsers = []string{"alice", "bob"}

func (w *world) check(err error) {
	if err != nil {
		w.t.Fatalf("%v", err)
	}
}

func (w *world) anyUser() string { return rapid.SampledFrom(modelUsers).Draw(w.t, "user") }

func (w *world) existingUser() string {
	user := w.anyUser()
	if !w.accounts[user].exists {
		w.t.Skip("there is no such user")
	}
	return user
}

func (w *world) anyShard() int { return rapid.IntRange(0, shardCount-1).Draw(w.t, "shard") }

// pool returns what a shard is called at present.
func (w *world) pool(shard int) string {
	pools := Must(w.sl.Pools(w.ctx))
	return pools[slices.IndexFunc(pools, func(p locator.PoolStatus) bool { return p.API[0] == w.nodes[shard].API })].Name
}

func (w *world) provision(user string, intent model.Intent) {
	a := w.accounts[user]
	a.passwords = append(a.passwords, fmt.Sprint("password ", len(a.passwords)))
	change := model.Change{Subscriber: model.Subscriber{Name: user, AORs: []string{harness.AOR(user)}}, Intent: intent}
	change.Password = a.passwords[len(a.passwords)-1]
	outcomes, err := w.sl.Provision(w.ctx, []model.Change{change}, false)
	w.check(err)
	w.check(api.ErrorOf(outcomes[0].Error))
	w.check(Want(outcomes[0].Effect == model.Created, !a.exists))
	a.exists = true
}

func (w *world) add()            { w.provision(w.anyUser(), model.Upsert) }
func (w *world) changePassword() { w.provision(w.existingUser(), model.Update) }

func (w *world) delete() {
	user := w.existingUser()
	_, err := w.sl.DeleteSubscriber(w.ctx, user)
	w.check(err)
	w.accounts[user].exists, w.accounts[user].registered = false, false
}

// deleteAtShard leaves the table, and any copies, as they are.
func (w *world) deleteAtShard() {
	user := w.existingUser()
	_, err := w.apis[w.servers(user)[0]].DeleteSubscriber(w.ctx, user)
	w.check(err)
	w.accounts[user].exists, w.accounts[user].registered = false, false
}

func (w *world) register() {
	user := w.existingUser()
	w.registrars++
	p := openSIP(w.deployment.t, w.nodes[w.servers(user)[0]], fmt.Sprint("registrar", w.registrars))
	defer func() { _ = p.Close() }() // so that its notices stay pending, and move
	sar := message.SAR{Type: message.Registration, UserName: user, AORs: []string{harness.AOR(user)}, ServerURI: "sip:registrar.example.com"}
	w.check(Want(p.Ask(p.SIP(wire.ServerAssignment, message.Encode(&sar)...)).Result(), wire.Success))
	w.accounts[user].registered = true
}

func (w *world) runJob(request locator.JobRequest) {
	job, err := w.sl.StartJob(w.ctx, request)
	w.check(err)
	Eventually(w.deployment.t, "the job to end", func() error {
		job = Must(w.sl.Job(w.ctx, job.ID))
		return Want(job.State == locator.JobRunning, false)
	})
	w.check(Want(fmt.Sprint(job.State, job.Error, job.Failures), "done[]"))
}

func (w *world) move() {
	user, to := w.existingUser(), w.anyShard()
	w.runJob(locator.JobRequest{Users: []string{user}, To: w.pool(to)})
	w.check(Want(w.servers(user)[0], to))
	w.checkLocatorLeadsTo(user)
}

func (w *world) drain() {
	from := w.anyShard()
	w.runJob(locator.JobRequest{Drain: true, From: w.pool(from)})
	w.check(Want(len(Must(w.apis[from].Subscribers(w.ctx, sipapp.PageQuery{})).Items), 0))
	Must(w.sl.SetPool(w.ctx, locator.PoolChange{Name: w.pool(from), Weight: new(uint32(1))}))
}

func (w *world) crashInAMove() {
	user := w.existingUser()
	from := w.servers(user)[0]
	to := (from + rapid.IntRange(1, shardCount-1).Draw(w.t, "distance")) % shardCount
	mover := harness.NewMover(user, w.nodes[from], w.nodes[to], w.pool(to))
	last := rapid.SampledFrom([]harness.Step{harness.Released, harness.Staged, harness.Settled, harness.Packed}).Draw(w.t, "last step")
	for mover.Done < last {
		if mover.Advance(w.ctx) != nil { // for the remains of another move
			return
		}
	}
	w.movers = append(w.movers, mover)
}

// wakeAMover is for one that was only slow, and knows nothing of what has happened since.
func (w *world) wakeAMover() {
	w.movers = slices.DeleteFunc(w.movers, func(m *harness.Mover) bool { return m.Done == harness.Settled })
	if len(w.movers) == 0 {
		w.t.Skip("no mover has stopped")
	}
	i := rapid.IntRange(0, len(w.movers)-1).Draw(w.t, "mover")
	if w.movers[i].Advance(w.ctx) != nil {
		w.movers = slices.Delete(w.movers, i, i+1)
	}
}

// discardCopies is what the first release's repair may ask of any shard.
func (w *world) discardCopies() {
	if err := w.apis[w.anyShard()].Settle(w.ctx, []string{w.anyUser()}, true); !errors.Is(err, raftstore.ErrConflict) {
		w.check(err)
	}
}

func (w *world) rename() {
	w.renames++
	Must(w.sl.RenamePool(w.ctx, w.pool(w.anyShard()), fmt.Sprint("renamed", w.renames)))
}

// edit makes a change to the table that may be refused, or forced.
func (w *world) edit(change func(ctx context.Context, identity string) error) {
	ctx, user := w.ctx, w.anyUser()
	if rapid.Bool().Draw(w.t, "force") {
		ctx = api.WithForce(ctx)
	}
	err := change(ctx, rapid.SampledFrom([]string{"user:" + user, harness.AOR(user), "default"}).Draw(w.t, "identity"))
	if !errors.Is(err, raftstore.ErrConflict) && !errors.Is(err, raftstore.ErrNotFound) {
		w.check(err)
	}
}

func (w *world) mapSet() {
	w.edit(func(ctx context.Context, identity string) error {
		_, err := w.sl.SetMapping(ctx, locator.Mapping{Identity: identity, Server: w.pool(w.anyShard())}, nil)
		return err
	})
}

func (w *world) mapDelete() {
	w.edit(func(ctx context.Context, identity string) error {
		_, err := w.sl.DeleteMapping(ctx, identity, nil)
		return err
	})
}

func (w *world) backUpLocator() { w.backups = append(w.backups, backupOf(w.deployment.t, w.sl)) }

func (w *world) restoreLocator() {
	Must(w.sl.Restore(w.ctx, bytes.NewReader(w.backups[rapid.IntRange(0, len(w.backups)-1).Draw(w.t, "backup")])))
}

func repairByAudit(w *world) {
	d := Must(shards.Open(w.ctx, api.Config{Addresses: []string{w.nodes[shardCount].API}}))
	defer d.Close()
	_, err := d.Audit(w.ctx, true, nil)
	w.check(err)
	report, err := d.Audit(w.ctx, false, nil)
	w.check(err)
	w.check(Want(fmt.Sprint(report.Findings), "[]"))
	for user, a := range w.accounts {
		if a.exists {
			w.checkLocatorLeadsTo(user)
		}
	}
}

func (w *world) checkLocatorLeadsTo(user string) {
	p, server := w.peers[shardCount], w.nodes[w.servers(user)[0]]
	w.check(Want(outcome(p.Ask(p.LIR(harness.AOR(user)))), server.URI()+";transport=tcp ALL_USER"))
}

// servers returns the shards that answer for a user themselves. Like all checks, it writes nothing.
func (w *world) servers(user string) (serving []int) {
	for shard, p := range w.peers[:shardCount] {
		switch result := p.Ask(p.LIR(harness.AOR(user))).Result(); result {
		case wire.RedirectIndication, wire.UserUnknown:
		case wire.Success, wire.IdentityNotRegistered:
			w.check(Want(result == wire.Success, w.accounts[user].registered))
			serving = append(serving, shard)
		default:
			w.t.Fatalf("shard %d answers %s for %s", shard, result, user)
		}
	}
	return serving
}

const lostUser = "is lost"

func (w *world) checkInvariants() {
	sl := w.peers[shardCount]
	w.check(Want(sl.Ask(sl.LIR(alice)).Result() == wire.TooBusy, false))
	for _, user := range modelUsers {
		a, serving := w.accounts[user], w.servers(user)
		switch {
		case a.exists && len(serving) == 0:
			w.t.Fatalf("%s %s", user, lostUser)
		case len(serving) > 1, !a.exists && len(serving) > 0:
			w.t.Fatalf("%s (exists: %t) is served by the shards %v", user, a.exists, serving)
		}
		for shard, p := range w.peers[:shardCount] {
			for i, password := range a.passwords {
				isLatest := slices.Contains(serving, shard) && i == len(a.passwords)-1
				if accepted := harness.Verdict(p, user, password) == "right"; accepted != isLatest {
					w.t.Fatalf("shard %d, %s, %q: accepted is %t", shard, user, password, accepted)
				}
			}
		}
	}
}

func (d *deployment) run(t *rapid.T) {
	w := &world{deployment: d, t: t, ctx: d.t.Context(), sl: d.apis[shardCount], accounts: map[string]*account{}}
	for i, blank := range d.blanks {
		Must(d.apis[i].Restore(w.ctx, bytes.NewReader(blank)))
	}
	w.backUpLocator()
	for _, user := range modelUsers {
		w.accounts[user] = &account{}
		w.provision(user, model.Create)
	}
	actions := map[string]func(*rapid.T){
		"":                func(*rapid.T) { w.checkInvariants() },
		"add":             func(*rapid.T) { w.add() },
		"crash in a move": func(*rapid.T) { w.crashInAMove() },
		"repair":          func(*rapid.T) { d.repair(w) },
	}
	others := map[string]func(){
		"delete": w.delete, "delete at the shard": w.deleteAtShard, "change a password": w.changePassword,
		"register": w.register, "move": w.move, "drain": w.drain, "wake a mover": w.wakeAMover,
		"discard copies": w.discardCopies, "rename": w.rename, "map set": w.mapSet, "map delete": w.mapDelete,
		"back up the locator": w.backUpLocator, "restore the locator": w.restoreLocator,
	}
	// Each run has some of them, since most tidy up what the others need to go wrong.
	for _, name := range slices.Sorted(maps.Keys(others)) {
		if slices.Contains(d.only, name) || d.only == nil && rapid.Bool().Draw(t, "with "+name) {
			actions[name] = func(*rapid.T) { others[name]() }
		}
	}
	t.Repeat(actions)
	d.repair(w)
	w.checkInvariants()
}

// For a longer search, give -rapid.checks, and -rapid.seed=0 for new seeds.
func TestNoUserIsLostOrServedTwice(t *testing.T) {
	t.Parallel()
	rapid.Check(t, newDeployment(t, repairByAudit).run)
}

// repairByTheTable is the first release's rule: it deletes a copy unless the table's shard
// says that the user has moved to the copy's pool, by that name.
func repairByTheTable(w *world) {
	for _, user := range modelUsers {
		entry, there := Must(w.sl.Entries(w.ctx, []string{"user:" + user}))[0], model.Summary{Absent: true}
		for shard := range shardCount {
			if w.pool(shard) == entry.Server {
				there = Must(w.apis[shard].FindSubscribers(w.ctx, []string{user}))[0]
			}
		}
		for shard, client := range w.apis[:shardCount] {
			claim, pool := Must(client.Claims(w.ctx, model.ClaimQuery{Names: []string{user}})).Items[0], w.pool(shard)
			givenUp := there.MovedTo != pool && (!there.Absent || there.MovedTo != "" || entry.Server == "")
			if claim.HasCopy() && entry.Server != pool && givenUp {
				Must(client.Rule(w.ctx, []model.Ruling{{Name: user, Version: claim.Version, Action: model.Discard}}))
			}
		}
	}
}

// verdictOfRapid keeps a failure from the test that expects it.
type verdictOfRapid struct {
	*testing.T
	failure string
}

func (v *verdictOfRapid) Errorf(format string, args ...any) {
	v.failure += fmt.Sprintf(format, args...)
}
func (v *verdictOfRapid) Logf(string, ...any)               {}
func (v *verdictOfRapid) Log(...any)                        {}
func (v *verdictOfRapid) Fatalf(format string, args ...any) { v.Errorf(format, args...) }
func (v *verdictOfRapid) Fail()                             {}
func (v *verdictOfRapid) FailNow()                          {}

func TestTheModelCatchesARepairThatBelievesTheTable(t *testing.T) {
	t.Parallel()
	verdict := &verdictOfRapid{T: t}
	d := newDeployment(t, repairByTheTable)
	d.only = []string{"rename", "restore the locator"}
	rapid.Check(verdict, d.run)
	Contains(t, verdict.failure, lostUser)
}
