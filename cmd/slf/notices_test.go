package main

import (
	"context"
	"fmt"
	"testing"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

func TestNoticesGoThroughTheReplicaThatHasTheClient(t *testing.T) {
	t.Parallel()
	shard := shardOf(t, 3)
	leader := shard.Leader()
	leader.AddSubscriber("alice")
	s := newSIPServer(t, "registrar", shard.Without(leader)[0])
	s.enrol("alice")
	leader.CLI("subscriber", "set", "alice", "--credit-control-server", "aaa://cc.example.com").OK()
	Contains(t, fmt.Sprint(Receive(t, "the PPR", s.pushes).Accounting), "cc.example.com")

	leader.CLI("subscriber", "set", "alice", "--profile", "cpl="+harness.WriteFile(t, "cpl", tooLarge)).OK()
	Equal(t, "the RTR after 5039", Receive(t, "the RTR", s.terminations).Reason.Code, message.SIPServerChange)
	soonPrints(t, leader, "PPR to registrar.example.com: refused, "+wire.TooMuchData.String(), "notices", "--user", "alice")
	s.finds("alice", notRegistered)

	s.enrol("alice")
	leader.CLI("subscriber", "delete", "alice", "--outcome-wait", "30s").OK("RTR to registrar.example.com: delivered")
	Equal(t, "the RTR after a deletion", Receive(t, "the RTR", s.terminations).Reason.Code, message.PermanentTermination)
	s.finds("alice", wire.UserUnknown.String())
}

func TestNoticesGoThroughARelay(t *testing.T) {
	t.Parallel()
	node, relay := harness.Server(t), harness.Locator(t, "--proxy")
	relay.AddShard("east", node)
	relay.AddSubscriber("alice")
	s := newSIPServer(t, "registrar", relay)
	s.enrol("alice")
	Equal(t, "the way to the client", Must(node.Client().Subscriber(t.Context(), "alice")).State.Server.Client.Via, relay.Host)
	relay.CLI("subscriber", "deregister", "alice").OK()
	Equal(t, "the RTR's user", Receive(t, "the RTR", s.terminations).UserName, "alice")
}

func TestNoticesSurviveARestartAndAreRetried(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	node.AddSubscriber("alice")
	gone := newSIPServer(t, "registrar", node)
	gone.enrol("alice")
	gone.Crash()
	node.CLI("subscriber", "deregister", "alice", "--outcome-wait", "0").OK("pending")
	node.Kill()
	p := OpenRaw(t, node.Start().Ready().Diameter, "registrar.example.com")
	p.Reply(p.Expect(wire.RegistrationTermination), wire.TooBusy)
	p.Reply(p.Expect(wire.RegistrationTermination), wire.Success)
	soonPrints(t, node, "RTR to registrar.example.com: delivered", "subscriber", "get", "alice")
}

func TestProfileThatIsNotUnderstoodLeavesTheRegistration(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	node.AddSubscriber("alice")
	s := harness.NewSIPServer(t, "registrar", sipclient.Options{Push: func(context.Context, message.PPR) wire.Result { return wire.NotSupportedUserData }}, node.URI())
	Check(t, s.Enrol(t.Context(), "alice"))
	node.CLI("subscriber", "set", "alice", "--profile", "cpl="+harness.WriteFile(t, "cpl", "text")).OK()
	soonPrints(t, node, "refused, "+wire.NotSupportedUserData.String(), "notices")
	Equal(t, "where alice is", s.Where(t.Context(), "alice"), s.URI)
}
