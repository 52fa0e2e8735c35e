package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/message"
)

func awaitLevel2(t *testing.T, nodes ...*harness.Node) {
	t.Helper()
	for _, node := range nodes {
		soonPrints(t, node, "feature level 2", "cluster", "status")
	}
}

func TestRetriedServerRequestGetsItsFirstResult(t *testing.T) {
	t.Parallel()
	shard := shardOf(t, 2)
	awaitLevel2(t, shard...)
	s := newSIPServer(t, "registrar", shard[0])
	call := func(node *harness.Node, key, request string) string {
		parts := append(strings.SplitN(request, " ", 3), "")
		status, reply := send(t, parts[0], "http://"+node.API+parts[1], parts[2], "Idempotency-Key", key)
		return fmt.Sprint(status, " ", reply)
	}
	const (
		create = `POST /v1/subscribers [{"name": "bob", "aors": ["sip:bob@example.com"], "intent": "create"}]`
		bar    = `POST /v1/subscribers [{"name": "bob", "barred": true, "fields": ["barred"]}]`
		unbar  = `POST /v1/subscribers [{"name": "bob", "fields": ["barred"]}]`
		remove = "DELETE /v1/subscribers/bob"
	)
	shard[0].AddSubscriber("alice")
	openSession(t, s.SIPServer, "alice", s.GroupID("g"))
	abortGroup := fmt.Sprintf(`POST /v1/groups/signal {"groups": [%q], "command": "ASR", "action": 1}`, s.GroupID("g"))
	for i, c := range []struct{ request, first, meanwhile string }{
		{create, "created", bar},
		{bar, "unchanged", unbar},
		{bar, "updated", unbar},
		{remove, "200", ""},
		{remove, "404", create},
		{abortGroup, `"sessions":1`, "DELETE /v1/subscribers/alice"},
	} {
		key := fmt.Sprint("key", i)
		first := call(shard[0], key, c.request)
		Contains(t, first, c.first)
		if c.meanwhile != "" {
			Contains(t, call(shard[0], "", c.meanwhile), "200")
		}
		before := shard[0].CLI("subscriber", "export").OK()
		Equal(t, "the retry of "+c.request, call(shard[1], key, c.request), first)
		Equal(t, "the subscribers after it", shard[0].CLI("subscriber", "export").OK(), before)
	}
}

// A frozen node keeps its lease, as one that is cut off does.
func TestUnchangedIsSaidOnlyOnceItIsInForce(t *testing.T) {
	t.Parallel()
	nodes := harness.NewCluster(t, "server", "hss%d.example.com", 2, "--lease", "5s")
	leader := nodes[0].Start().Ready()
	replica := nodes[1].Start("--join", leader.API, "--read-replica").Ready()
	leader.AddSubscriber("alice")
	bar := func(ctx context.Context) (string, error) {
		body := strings.NewReader(`[{"name": "alice", "barred": true, "fields": ["barred"]}]`)
		response, err := http.DefaultClient.Do(Must(http.NewRequestWithContext(ctx, http.MethodPost, "http://"+leader.API+"/v1/subscribers", body)))
		if err != nil {
			return "", err
		}
		defer func() { _ = response.Body.Close() }()
		return string(Must(io.ReadAll(response.Body))), nil
	}

	holdsLease := func() bool { return strings.Contains(leader.Metrics(), `member="`+replica.Host) }
	Equal(t, "the replica holds a lease at first", holdsLease(), true)
	replica.Signal(syscall.SIGSTOP)
	impatient, giveUp := context.WithCancel(t.Context())
	go func() { _, _ = bar(impatient) }()
	Eventually(t, "the write to show", func() error {
		return Want(Must(leader.Client().Subscriber(t.Context(), "alice")).Barred, true)
	})
	giveUp()
	Contains(t, Must(bar(t.Context())), "unchanged")
	Equal(t, "it still does", holdsLease(), false)
}

func TestStaleServerAnswersLookupsAndNoChange(t *testing.T) {
	t.Parallel()
	shard := shardOf(t, 2, "--serve-stale", "1h")
	shard[0].AddSubscriber("alice")
	s := newSIPServer(t, "registrar", shard[0])
	s.enrol("alice")
	shard[1].Kill()
	Eventually(t, "the lease to end", func() error { return Want(strings.Contains(shard[0].Metrics(), "slf_ready 0"), true) })

	s.finds("alice", s.URI)
	shard[0].CLI("subscriber", "set", "alice", "--barred=false", "--wait", "0").Fails("no read lease")
	shard[0].CLI("subscriber", "delete", "nobody", "--wait", "0").Fails("no read lease")
	p := OpenRaw(t, shard[0].Diameter, "registrar2.example.com")
	again := p.SIP(wire.ServerAssignment, message.Encode(new(s.SAR(message.ReRegistration, "alice")))...)
	Equal(t, "a SAR that would change nothing", p.Ask(again).Result(), wire.TooBusy)
}

func TestWaitingWritesShutOutNoLookup(t *testing.T) {
	t.Parallel()
	const limit = 4
	nodes := harness.NewCluster(t, "server", "hss%d.example.com", 2, "--lease", "30s", "--max-in-flight", fmt.Sprint(limit))
	leader := nodes[0].Start().Ready()
	replica := nodes[1].Start("--join", leader.API, "--read-replica").Ready()
	leader.Import(names(limit + 2))
	replica.Signal(syscall.SIGSTOP)

	p := OpenRaw(t, leader.Diameter, "registrar.example.com")
	sar := func(name string) wire.Message {
		return p.SIP(wire.ServerAssignment, message.Encode(new(harness.SIPServer{URI: "sip:registrar"}.SAR(message.Registration, name)))...)
	}
	for _, name := range names(limit) {
		p.Send(sar(name))
	}
	Equal(t, "one write too many", p.Ask(sar("user4")).Result(), wire.TooBusy)
	Equal(t, "a look-up", p.Ask(p.LIR(harness.AOR("user5"))).Result(), wire.IdentityNotRegistered)
}
