//go:build faults

package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

func userNames(count int) (names []string) {
	for i := range count {
		names = append(names, userOf(i))
	}
	return names
}

// killLeaderHalfWay shares jobs out, repeats each until it succeeds, and kills
// the leader while they are under way. It returns the other nodes.
func killLeaderHalfWay(t *testing.T, count int, job func(s harness.SIPServer, i int) error) harness.Cluster {
	const workers = 32
	shard := harness.NewCluster(t, "server", "hss%d.example.com", 3).Found()
	shard.AwaitRoles(3, 0)
	leader := shard.Leader()
	leader.Import(userNames(count))
	rest := shard.Without(leader)
	s := harness.NewSIPServer(t, "registrar", sipclient.Options{}, append([]string{leader.URI()}, rest.URIs()...)...)
	ctx, cancel := context.WithTimeout(t.Context(), 4*Patience)
	defer cancel()
	var next atomic.Int64
	var working sync.WaitGroup
	for range workers {
		working.Go(func() {
			for i := int(next.Add(1) - 1); i < count; i = int(next.Add(1) - 1) {
				if i == count/2 {
					leader.Kill()
				}
				for job(s, i) != nil && ctx.Err() == nil {
					time.Sleep(10 * time.Millisecond) // a client's pause before it retransmits
				}
			}
		})
	}
	working.Wait()
	Check(t, ctx.Err())
	return rest.Ready()
}

func TestLeadersDeathLosesNoRegistration(t *testing.T) {
	users := userNames(3000)
	for _, survivor := range killLeaderHalfWay(t, len(users), func(s harness.SIPServer, i int) error { return s.Enrol(t.Context(), users[i]) }) {
		s := harness.NewSIPServer(t, "caller", sipclient.Options{}, survivor.URI())
		for _, user := range users {
			Equal(t, user+" at "+survivor.Host, s.Where(t.Context(), user), "sip:registrar.example.com")
		}
	}
}

func TestLeadersDeathLosesAndDoublesNoRecord(t *testing.T) {
	const calls, records = 1000, 3
	users := userNames(calls)
	client := killLeaderHalfWay(t, calls*records, func(s harness.SIPServer, i int) error {
		call, number := i/records, i%records
		aca, err := s.Account(t.Context(), fmt.Sprint("call;", call), message.ACR{Type: message.StartRecord + message.RecordType(number), Number: uint32(number), UserName: users[call]})
		return errors.Join(err, Want(aca.Result, wire.Success))
	}).Client()
	listed := 0
	for call, err := range sipapp.Pages(func(q sipapp.PageQuery) (model.Page[model.Call], error) { return client.Calls(t.Context(), false, q) }) {
		Check(t, err)
		_, ended := call.Seconds()
		Equal(t, call.Session, fmt.Sprint(call.Records, ended), "[0 1 2] true")
		listed++
	}
	Equal(t, "calls", listed, calls)
}

// traffic registers, deregisters and looks up users of its own, and knows where each must be.
type traffic struct {
	harness.SIPServer
	users      []string
	registered map[string]bool
	requests   int
}

func (w *traffic) want(user string) string {
	if w.registered[user] {
		return w.URI
	}
	return wire.IdentityNotRegistered.String()
}

func (w *traffic) step(ctx context.Context, random *rand.Rand) (err error) {
	w.requests++
	user := w.users[random.IntN(len(w.users))]
	switch dice := random.IntN(8); {
	case dice < 3:
		w.registered[user], err = true, w.Enrol(ctx, user)
	case dice == 3:
		var saa message.SAA
		saa, err = w.Assign(ctx, w.SAR(message.UserDeregistration, user))
		w.registered[user], err = false, errors.Join(err, Want(saa.Result, wire.Success))
	default:
		err = Want(w.Where(ctx, user), w.want(user))
	}
	if err != nil {
		return fmt.Errorf("%s: %w", user, err)
	}
	return nil
}

// Half-way, the CLI is killed, and so are the leaders of the locator and of the old shard.
func TestUsersMoveUnderLoadAcrossACrash(t *testing.T) {
	const count, workers = 100_000, 16
	east := harness.NewCluster(t, "server", "east%d.example.com", 3, "--lease", "5s").Found()
	locators := harness.NewCluster(t, "locator", "sl%d.example.com", 3, "--lease", "5s").Found()
	west, users := harness.Server(t, "--lease", "5s"), userNames(count)
	east.AwaitRoles(3, 0)
	locators.AwaitRoles(3, 0)
	driver := locators.Leader()
	sl := locators.Without(driver)[0]
	sl.AddShard("east", east...)
	sl.AddShard("west", west)
	sl.Import(users, "--shard", "east")

	s, loads := harness.NewSIPServer(t, "registrar", sipclient.Options{}, sl.URI()), make([]*traffic, workers)
	var working sync.WaitGroup
	var moved atomic.Bool
	defer working.Wait()
	defer moved.Store(true)
	for i := range loads {
		// Most of a worker's users are left alone, so that it meets the others again, with their routes cached.
		w := &traffic{SIPServer: s, users: users[i*count/workers:][:500], registered: map[string]bool{}}
		loads[i] = w
		working.Go(func() {
			for random := rand.New(rand.NewPCG(1, uint64(i))); !moved.Load() && !t.Failed(); {
				if err := w.step(t.Context(), random); err != nil {
					t.Error(err)
				}
			}
		})
	}
	drain, client := []string{"pool", "drain", "east", "--rate", "20000"}, sl.Client()
	mover := harness.Start(t, append([]string{harness.Binary, "--api", sl.API}, drain...)...)
	onWest := func() locator.PoolStatus { return Must(client.Pool(t.Context(), "west")) }
	Within(t, 10*Patience, "half of the users to move", func() error { return Want(onWest().Users >= count/2, true) })
	mover.Kill()
	eastLeader := east.Leader()
	driver.Kill()
	eastLeader.Kill()
	Equal(t, "the move was cut short", onWest().Users < count, true)
	sl.CLI("job", "watch", fmt.Sprint(Must(client.Jobs(t.Context()))[0].ID), "--wait", "1m").OK(fmt.Sprintf("moved %d of %d", count, count))
	moved.Store(true)
	working.Wait()

	Equal(t, "users on the new shard", onWest().Users, count)
	sl.CLI("audit").OK(fmt.Sprint(count, " subscribers, 0 differences"))
	direct, steps := harness.NewSIPServer(t, "caller", sipclient.Options{}, west.URI()), 0
	for _, w := range loads {
		for _, user := range w.users {
			Equal(t, user, direct.Where(t.Context(), user), w.want(user))
		}
		steps += w.requests
	}
	t.Log(steps, "registrations, deregistrations and look-ups ran beside the move")
}
