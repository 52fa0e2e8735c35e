package main

import (
	"errors"
	"testing"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

func openSession(t *testing.T, s harness.SIPServer, name string, groups ...string) *sipclient.Session {
	t.Helper()
	sar := s.SAR(message.Registration, name)
	sar.Groups = message.GroupCommand(0, groups...).Groups
	session, saa, err := s.Open(t.Context(), sar)
	if session == nil {
		t.Fatalf("no session: %+v, %v", saa, err)
	}
	return session
}

func TestSessionsEndFromEitherSide(t *testing.T) {
	t.Parallel()
	sl, _, _ := harness.Sharded(t)
	sl.AddSubscriber("alice")
	s := newSIPServer(t, "registrar", sl)
	session := openSession(t, s.SIPServer, "alice")
	s.finds("alice", s.URI)
	sl.CLI("session", "list").OK(session.ID, "alice")
	Equal(t, "STA", Must(session.End(t.Context())).Result, wire.Success)
	s.finds("alice", notRegistered)
	Equal(t, "a second STA", Must(session.End(t.Context())).Result, wire.UnknownSessionID)

	session = openSession(t, s.SIPServer, "alice")
	listed := sl.CLI("session", "list").OK()
	sl.CLI("session", "reauth", session.ID, "--outcome-wait", "30s").OK("RAR to registrar.example.com: delivered")
	Eventually(t, "a later expiry", func() error { return Want(sl.CLI("session", "list").OK(session.ID) != listed, true) })
	sl.CLI("session", "abort", session.ID, "--outcome-wait", "30s").OK("ASR to registrar.example.com: delivered")
	Equal(t, "the client's sessions", s.Sessions(), 0)
	s.finds("alice", notRegistered)

	openSession(t, s.SIPServer, "alice")
	sl.CLI("subscriber", "deregister", "alice", "--outcome-wait", "30s").OK("ASR to registrar.example.com: delivered")
	Equal(t, "RTRs beside the ASR", len(s.terminations), 0)
	sl.CLI("session", "abort", "nothing").Fails("no session")
}

func TestSessionsSurviveFailoverAndExpireOnEveryReplica(t *testing.T) {
	t.Parallel()
	shard := shardOf(t, 3, "--auth-grace-period", "1s")
	shard[0].Import([]string{"lasting", "lapsing", "timed"})
	leader := shard.Leader()
	rest := shard.Without(leader)
	s := newSIPServer(t, "registrar", leader, rest[0])
	lasting := openSession(t, s.SIPServer, "lasting")
	for name, lifetimes := range map[string]message.Lifetimes{"lapsing": {AuthorizationLifetime: new(uint32(1))}, "timed": {SessionTimeout: 1}} {
		sar := s.SAR(message.Registration, name)
		sar.Lifetimes = lifetimes
		_, saa, err := s.Open(t.Context(), sar)
		Check(t, err)
		Equal(t, "lifetime and grace of "+name, [2]uint32{*saa.AuthorizationLifetime, saa.GracePeriod}, [2]uint32{1, 1})
	}
	leader.Kill()
	for _, replica := range rest {
		at := newSIPServer(t, "observer", replica)
		at.soonFinds("lapsing", notRegistered)
		at.soonFinds("timed", notRegistered)
		at.soonFinds("lasting", s.URI)
	}
	Eventually(t, "the STA", func() error {
		sta, err := lasting.End(t.Context())
		return errors.Join(err, Want(sta.Result, wire.Success))
	})
	s.finds("lasting", notRegistered)
}

func TestRestartOfAClientClearsItsSessions(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	node.Import([]string{"alice", "bob", "carol"})
	boot := func(originStateID uint32) harness.SIPServer {
		return harness.NewSIPServerWith(t, peering.Config{OriginHost: "registrar.example.com", OriginStateID: originStateID}, sipclient.Options{}, node.URI())
	}
	before, other := boot(1), newSIPServer(t, "other", node)
	openSession(t, before, "alice")
	openSession(t, other.SIPServer, "bob")
	before.Crash()
	openSession(t, boot(2), "carol")
	other.soonFinds("alice", notRegistered)
	other.finds("bob", other.URI)
	other.finds("carol", before.URI)
}
