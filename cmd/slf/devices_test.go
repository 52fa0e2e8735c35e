package main

import (
	"errors"
	"fmt"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/message"
)

func TestUserIsRegisteredUntilItsLastDeviceLeaves(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	node.AddSubscriber("alice")
	s := newSIPServer(t, "registrar", node)
	phone, desk := openSession(t, s.SIPServer, "alice"), openSession(t, s.SIPServer, "alice")
	Equal(t, "the first STR", Must(phone.End(t.Context())).Result, wire.Success)
	s.finds("alice", s.URI)
	Equal(t, "the second STR", Must(desk.End(t.Context())).Result, wire.Success)
	s.finds("alice", notRegistered)
}

// counted returns the MAR with credentials for one use of a challenge.
func counted(mar message.MAR, challenge message.MAA, count int) message.MAR {
	mar = answering(mar, challenge, harness.Password)
	c := mar.Item.Credentials
	c.NonceCount = fmt.Sprintf("%08x", count)
	c.Response = digest.MD5.Response(digest.MD5.HA1(mar.UserName, Realm, harness.Password), *c)
	return mar
}

func TestTrunkHasHundredsOfRequestsInFlight(t *testing.T) {
	t.Parallel()
	const calls = 70
	shard := shardOf(t, 2)
	shard[0].AddSubscriber("alice")
	var proxies []*sipServer
	for _, node := range shard {
		proxies = append(proxies, newSIPServer(t, "proxy", node))
	}
	invite := message.MAR{AOR: "tel:+15550100", Method: "INVITE", UserName: "alice"}
	shared := proxies[0].mar(invite, wire.SuccessAuthSentServerNotStored)
	var requests errgroup.Group
	for i := range calls {
		s := proxies[i%len(proxies)]
		for _, mar := range []message.MAR{counted(invite, shared, i+1), counted(invite, s.mar(invite, wire.SuccessAuthSentServerNotStored), 1)} {
			requests.Go(func() error {
				maa, err := s.Authenticate(t.Context(), mar)
				return errors.Join(err, Want(maa.Result, wire.SuccessServerNameNotStored))
			})
		}
		requests.Go(func() error {
			aca, err := s.Account(t.Context(), fmt.Sprint("call;", i), message.ACR{Type: message.StartRecord, UserName: "alice"})
			return errors.Join(err, Want(aca.Result, wire.Success))
		})
	}
	Check(t, requests.Wait())
	for i := range calls {
		Equal(t, "a count that comes again", proxies[0].mar(counted(invite, shared, i+1), wire.MultiRoundAuth).Challenge().Stale, "true")
	}
}

func TestResponseCannotBeReplayedAfterAMoveThereAndBack(t *testing.T) {
	t.Parallel()
	sl, east, _ := harness.Sharded(t)
	sl.AddSubscriber("alice", "--shard", "east")
	s := newSIPServer(t, "registrar", east)
	mar := s.registerMAR("alice")
	mar = answering(mar, s.mar(mar, wire.MultiRoundAuth), harness.Password)
	s.mar(mar, wire.Success)
	sl.CLI("move", "alice", "--to", "west").OK()
	sl.CLI("move", "alice", "--to", "east").OK()
	Equal(t, "the replay", s.mar(mar, wire.MultiRoundAuth).Challenge().Stale, "true")
}

func TestAllRegistrationsAtOneSIPServerCanBeEnded(t *testing.T) {
	t.Parallel()
	sl, _, _ := harness.Sharded(t)
	sl.Import(names(6))
	gone, staying := newSIPServer(t, "gone", sl), newSIPServer(t, "staying", sl)
	for _, user := range names(4) {
		gone.enrol(user)
	}
	Must(gone.Login(t.Context(), gone.registerMAR("user4"), harness.Password)) // and no SAR
	staying.enrol("user5")
	Must(gone.Login(t.Context(), gone.registerMAR("user5"), harness.Password))

	sl.CLI("subscriber", "deregister-server", "sip:GONE.example.com;transport=tcp").OK("deregistered 6 users")
	for _, user := range names(5) {
		staying.finds(user, notRegistered)
	}
	staying.finds("user5", staying.URI)
	Equal(t, "the reason", Receive(t, "an RTR", gone.terminations).Reason.Code, message.SIPServerChange)
	sl.CLI("subscriber", "deregister-server", gone.URI).OK("deregistered 0 users")
}
