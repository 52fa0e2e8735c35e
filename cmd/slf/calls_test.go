package main

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

func TestAdmissionSaysWhyItRefuses(t *testing.T) {
	t.Parallel()
	sl, _, _ := harness.Sharded(t)
	sl.AddSubscriber("alice", "--shard", "east", "--allowed-method", "INVITE", "--prohibited-callee", "tel:+1900*", "--prohibited-callee", "*@spam.example")
	sl.AddSubscriber("bob", "--shard", "east", "--prohibited-caller", alice)
	sl.AddSubscriber("carol", "--shard", "west", "--prohibited-caller", alice)
	s := newSIPServer(t, "proxy", sl)
	for request, want := range map[string]string{
		"INVITE tel:+15550100": "2006 ", "MESSAGE tel:+15550100": "5003 method not allowed", "INVITE sip:+1-900-555@example.com": "5003 prohibited callee",
		"INVITE sips:x@SPAM.example:5061": "5003 prohibited callee", "INVITE sip:bob@example.com": "5003 prohibited caller",
	} {
		method, callee, _ := strings.Cut(request, " ")
		maa := Must(s.Login(t.Context(), message.MAR{AOR: callee, Method: method, UserName: "alice"}, harness.Password))
		Equal(t, request, fmt.Sprint(uint32(maa.Result), " ", maa.ErrorMessage), want)
	}
	for caller, want := range map[string]wire.Result{alice: wire.AuthorizationRejected, harness.AOR("bob"): wire.SuccessServerNameNotStored} {
		s.mar(message.MAR{AOR: harness.AOR("carol"), Method: "INVITE", Call: &message.Call{Role: message.Terminating, From: caller}}, want)
	}
}

func TestNoRoleOrAORGetsPastAuthenticationOrBarring(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	node.AddSubscriber("alice", "--prohibited-callee", "tel:+1900*")
	node.AddSubscriber("bob")
	s := newSIPServer(t, "proxy", node)
	invite := message.MAR{AOR: harness.AOR("bob"), Method: "INVITE", UserName: "alice"}
	challenge := s.mar(invite, wire.SuccessAuthSentServerNotStored)

	invite.Call = &message.Call{Role: message.Terminating, From: alice}
	s.mar(invite, wire.SuccessAuthSentServerNotStored)
	wrong := answering(invite, challenge, "wrong")
	s.mar(wrong, wire.AuthenticationRejected)
	wrong.UserName = ""
	s.mar(wrong, wire.UserNameRequired)

	barred := answering(message.MAR{AOR: "tel:+19005550100", Method: "INVITE", UserName: "alice"}, challenge, harness.Password)
	barred.AOR = alice // as RFC 4740 §9.8 allows
	s.mar(barred, wire.AuthorizationRejected)
}

func TestAccountingThroughTheLocator(t *testing.T) {
	t.Parallel()
	sl, _, west := harness.Sharded(t)
	sl.AddSubscriber("alice", "--shard", "west")
	aborted := make(chan string, 1)
	s := harness.NewSIPServer(t, "proxy", sipclient.Options{AbortCall: func(_ context.Context, id string) wire.Result {
		aborted <- id
		return wire.Success
	}}, sl.URI())
	began := time.Date(2026, 1, 2, 3, 4, 0, 0, time.UTC)
	record := func(session, callID string, kind message.RecordType, number uint32) {
		t.Helper()
		aca := Must(s.Account(t.Context(), session, message.ACR{
			Type: kind, Number: number, Time: began.Add(time.Duration(number) * 21 * time.Second), Call: &message.Call{CallID: callID, From: alice, To: "tel:+15550100"},
		}))
		Equal(t, "ACA", aca.Result.String()+aca.OriginHost, wire.Success.String()+west.Host)
	}
	for _, number := range []uint32{2, 0, 1, 0, 2} { // reordered and repeated
		record("s;1", "=call-1", message.StartRecord+message.RecordType(number), number)
	}
	record("s;2", "call-2", message.StartRecord, 0)
	record("s;3", "call-3", message.EventRecord, 0)
	west.Kill()
	west.Start().Ready()
	sl.CLI("calls", "export").OK("s;1,'=call-1,"+alice+",tel:+15550100,alice,proxy.example.com,ended,2026-01-02T03:04:00Z,2026-01-02T03:04:42Z,42,3", ",open,", ",event,")
	sl.CLI("calls", "export", "--format", "jsonl").OK(`"call_id":"=call-1"`, `"duration_seconds"`)
	Equal(t, "open calls listed", strings.Count(sl.CLI("calls", "list", "--open").OK("call-2"), "\n"), 2)
	sl.CLI("calls", "end", "call-2").OK("ASR to proxy.example.com")
	Equal(t, "the ASR's session", Receive(t, "the ASR", aborted), "s;2")
	record("s;2", "call-2", message.StopRecord, 1)
	sl.CLI("calls", "end", "call-2").Fails("no open call")

	west.Stop()
	west.Start("--call-retention", "1ms").Ready()
	Eventually(t, "the records to be forgotten", func() error { return Want(strings.Count(sl.CLI("calls", "list").OK(), "\n"), 1) })
}
