package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

// answered returns the number of a command's requests that a node has answered.
func answered(node *harness.Node, command wire.Command) (total int) {
	for line := range strings.Lines(node.Metrics()) {
		if _, count, found := strings.Cut(line, "} "); found && strings.Contains(line, fmt.Sprintf(`command="%d"`, uint32(command))) {
			total += Must(strconv.Atoi(strings.TrimSpace(count)))
		}
	}
	return total
}

func TestGroupCommandsWithEachResponseAction(t *testing.T) {
	t.Parallel()
	node, users := harness.Server(t), names(6)
	node.Import(users)
	var asked atomic.Int32
	agree := func(*sipclient.Session) bool { return asked.Add(1) > 0 }
	s := harness.NewSIPServer(t, "registrar", sipclient.Options{Abort: agree, Reauthorize: agree, OnError: func(err error) { t.Error(err) }}, node.URI())
	a, b := s.GroupID("a"), s.GroupID("b")
	for action, followers := range map[string]int{"all-groups": 1, "per-group": 2, "per-session": len(users)} {
		for i, user := range users {
			openSession(t, s, user, [][]string{{a}, {b}, {a, b}}[i%3]...)
		}
		node.CLI("group", "list").OK(a + "  4 ")
		for _, step := range []struct {
			verb     string
			follower wire.Command
		}{{"reauth", wire.ServerAssignment}, {"abort", wire.SessionTermination}} {
			before := answered(node, step.follower)
			node.CLI("group", step.verb, a, b, "--action", action).OK("delivered, " + wire.Success.String())
			Eventually(t, "what follows "+step.verb+" "+action, func() error { return Want(answered(node, step.follower)-before, followers) })
			Equal(t, "sessions processed", int(asked.Swap(0)), len(users))
		}
		Equal(t, "a registration", s.Where(t.Context(), users[2]), notRegistered)
	}
	node.CLI("group", "abort", a).Fails("no group")
}

func TestGroupMembershipAndOwnership(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	node.AddSubscriber("alice", "--group", "gold")
	node.Import([]string{"bob", "carol"})
	s, other := newSIPServer(t, "registrar", node), newSIPServer(t, "other", node)
	mine, second := s.GroupID("mine"), s.GroupID("second")
	session := openSession(t, s.SIPServer, "alice", mine)
	gold := session.Groups()[1]
	Contains(t, gold, "shard-", ";gold")
	isIn := func(session *sipclient.Session, want ...string) {
		t.Helper()
		Eventually(t, "the session's groups", func() error {
			return Want(fmt.Sprint(session.Groups()), fmt.Sprint(slices.Sorted(slices.Values(want))))
		})
	}
	Must(session.Reauthorize(t.Context(), message.GroupInfo{Control: message.LeaveGroup, ID: mine}, message.GroupInfo{Control: message.JoinGroup, ID: second},
		message.GroupInfo{Control: message.LeaveGroup, ID: gold}))
	isIn(session, second, gold) // only the side that added it takes it out
	Fails(t, s.DeleteGroup(t.Context(), gold), "only its creator")
	node.CLI("group", "delete", second).Fails("only its creator")

	isIn(openSession(t, other.SIPServer, "carol", s.GroupID("not-its-to-create")))
	guest := openSession(t, other.SIPServer, "bob", second)
	isIn(guest, second)
	Fails(t, other.DeleteGroup(t.Context(), second), "only its creator")

	node.CLI("subscriber", "set", "alice", "--group", "silver").OK()
	silver := strings.Replace(gold, "gold", "silver", 1)
	isIn(session, second, silver)
	node.CLI("group", "delete", "silver").OK()
	isIn(session, second)
	Check(t, s.DeleteGroup(t.Context(), second))
	Equal(t, "the deleted group is listed", strings.Contains(node.CLI("group", "list").OK(), second), false)
	s.finds("alice", s.URI)
}

func TestClientEndsItsGroupsOnEveryShard(t *testing.T) {
	t.Parallel()
	sl, east, west := harness.Sharded(t)
	sl.Import(names(40))
	s := newSIPServer(t, "registrar", sl)
	for _, user := range names(40) {
		openSession(t, s.SIPServer, user, s.GroupID("all"))
	}
	Check(t, s.ReauthorizeGroups(t.Context(), s.GroupID("all")))
	Check(t, s.EndGroups(t.Context(), s.GroupID("all")))
	Equal(t, "SARs", answered(east, wire.ServerAssignment)+answered(west, wire.ServerAssignment), 42)
	Equal(t, "STRs", [2]int{answered(east, wire.SessionTermination), answered(west, wire.SessionTermination)}, [2]int{1, 1})
	for _, user := range names(40) {
		s.finds(user, notRegistered)
	}
}

func TestPartialFailureOfAGroupCommand(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	node.Import(names(3))
	var refusals atomic.Int32
	s := harness.NewSIPServer(t, "registrar", sipclient.Options{Abort: func(s *sipclient.Session) bool { return s.UserName != "user1" || refusals.Add(1) > 1 }}, node.URI())
	for _, user := range names(3) {
		openSession(t, s, user, s.GroupID("all"))
	}
	node.CLI("group", "abort", s.GroupID("all")).OK(wire.LimitedSuccess.String())
	soonPrints(t, node, "ASR to registrar.example.com: delivered", "notices", "--user", "user1")
	Equal(t, "sessions left, and ASRs for the one in Failed-AVP", [2]int{s.Sessions(), int(refusals.Load())}, [2]int{0, 2})
}

func TestPeersWithoutGroupsGetSingleCommands(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	node.Import(names(3))
	plain := harness.NewSIPServer(t, "plain", sipclient.Options{NoGroups: true}, node.URI())
	node.CLI("subscriber", "set", "user2", "--group", "gold").OK()
	Equal(t, "groups of a client that knows none", len(openSession(t, plain, "user2", "").Groups()), 0)

	// This peer joins a group, but then takes the group command for the one session that it names.
	p, sessions := OpenRaw(t, node.Diameter, "raw.example.com"), map[string]bool{}
	for _, user := range names(2) {
		joinRaw(t, p, user)
	}
	node.CLI("group", "abort", p.Host+";g", "--outcome-wait", "0").OK()
	for _, isGroupCommand := range []bool{true, false} {
		asr := p.Expect(wire.AbortSession)
		Equal(t, "the ASR is for the group", asr.Find(wire.GroupResponseAction) != nil, isGroupCommand)
		sessions[asr.Find(wire.SessionID).Text()] = true
		p.Reply(asr, wire.Success)
	}
	Equal(t, "sessions aborted", len(sessions), 2)
}

// joinRaw opens a session for a user whose name ends in a digit, in the peer's group "g".
func joinRaw(t *testing.T, p *RawPeer, user string) {
	sar := message.SAR{Type: message.Registration, UserName: user, AORs: []string{harness.AOR(user)}, ServerURI: "sip:raw", Grouping: message.GroupCommand(0, p.Host+";g")}
	request := p.Request(wire.AppSIP, wire.ServerAssignment, append(message.Encode(&sar), wire.Uint32(wire.AuthApplicationID, wire.AppSIP),
		wire.Uint32(wire.AuthSessionState, wire.StateMaintained), wire.Text(wire.DestinationRealm, Realm))...)
	id := request.Find(wire.SessionID).Data()
	id[len(id)-1] = user[len(user)-1]
	Equal(t, "the server's capability", p.Ask(request).Find(wire.SessionGroupCapabilityVector) != nil, true)
}

func TestSessionThatJoinsWhileAGroupIsAbortedStays(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	node.Import(names(2))
	p := OpenRaw(t, node.Diameter, "raw.example.com")
	joinRaw(t, p, "user0")
	node.CLI("group", "abort", p.Host+";g", "--outcome-wait", "0").OK()
	asr := p.Expect(wire.AbortSession)
	joinRaw(t, p, "user1")
	p.Reply(asr, wire.Success, asr.Find(wire.SessionGroupInfo))
	soonPrints(t, node, "delivered", "notices")
	s := newSIPServer(t, "caller", node)
	s.finds("user0", notRegistered)
	s.finds("user1", "sip:raw")
}
