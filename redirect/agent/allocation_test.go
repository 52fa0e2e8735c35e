//go:build !race

// The race detector makes pools drop what they hold, and so allocates.

package agent_test

import (
	"bytes"
	"io"
	"math"
	"testing"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/redirect/agent"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

// serve starts an agent with a table, and returns a client of it.
func serve(t *testing.T, config agent.Config, mappings ...locator.Mapping) *RawPeer {
	table := locator.NewMachine()
	store := Must(raftstore.Open(raftstore.Config{Dir: t.TempDir(), Mode: locator.Mode, Bind: "127.0.0.1:0"}, table))
	t.Cleanup(func() { Check(t, store.Close()) })
	Eventually(t, "the records", func() error { return store.RequireLevel(t.Context(), raftstore.Level2) })
	Must(locator.NewService(store, table, peering.CanonicalURI).SetAll(t.Context(), mappings, locator.BatchOptions{}))
	Eventually(t, "a lease", store.Ready)
	config.Table, config.Lease = table, store
	return OpenRaw(t, listen(t, "sl", agent.New(config)).HostPort(), "client")
}

func listen(t *testing.T, host string, handler peering.Handler) peering.URI {
	node := Must(peering.NewNode(peering.Config{OriginHost: host, OriginRealm: Realm, Applications: agent.Applications(), Handler: handler}))
	t.Cleanup(func() { node.Shutdown(t.Context()) })
	return Must(node.Listen("tcp://" + FreeAddress()))
}

// allocatesNothing counts the whole process, from the socket's read to its write.
func allocatesNothing(t *testing.T, name string, p *RawPeer, request wire.Message, result wire.Result) {
	want := p.Ask(request)
	Equal(t, name, want.Result(), result)
	const batch = 100
	requests, answers := bytes.Repeat(request, batch), make([]byte, batch*len(want))
	exchange := func() {
		Must(p.Write(requests))
		Must(io.ReadFull(p.Conn, answers))
	}
	// The store's timers allocate as time passes, so the quietest spell is the one that counts.
	least := math.Inf(1)
	for range 40 {
		least = min(least, testing.AllocsPerRun(4, exchange))
	}
	Equal(t, name+": allocations for a batch", least, 0)
	Equal(t, name+": answers", bytes.Equal(answers, bytes.Repeat(want, batch)), true)
}

// agreeable answers all with success, and allocates nothing itself.
type agreeable struct{ peering.Handler }

func (agreeable) AppendAnswers(dst []byte, requests []peering.Request) []byte {
	for i := range requests {
		dst = requests[i].AppendAnswer(dst, wire.Success)
	}
	return dst
}

func TestForwardingAllocatesNothing(t *testing.T) {
	everybody := Must(peering.ParsePeerSet("client"))
	for name, config := range map[string]agent.Config{"plain": {Proxy: everybody}, "hiding": {Proxy: everybody, HideTopology: true}} {
		p := serve(t, config, locator.Mapping{Identity: "sip:alice@example.com", Server: listen(t, "hss", agreeable{}).String()})
		allocatesNothing(t, name, p, p.LIR("sip:alice@example.com"), wire.Success)
		allocatesNothing(t, name+", to a named server", p, p.LIR("sip:alice@example.com", wire.Text(wire.DestinationHost, "hss")), wire.Success)
	}
}

func TestRedirectAllocatesNothing(t *testing.T) {
	p := serve(t, agent.Config{Usage: wire.AllUser}, []locator.Mapping{
		{Identity: "sip:alice@example.com", Server: "aaa://a", User: "alice"}, {Identity: "tel:+1555", Server: "aaa://b"},
		{Identity: "tel:+44*", Server: "aaa://c"}, {Identity: "sip:chat!.*!@example.com", Server: "aaa://d"}, {Identity: "*@example.org", Server: "aaa://e"},
		{Identity: "imsi:00101*", Server: "aaa://f"}, {Identity: "sip:+4930123456@example.com", Server: "aaa://g"},
	}...)
	const imsi = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org"
	user, proxy := wire.Text(wire.UserName, "alice"), wire.Group(wire.ProxyInfo, wire.Text(wire.ProxyHost, "p"))
	for name, request := range map[string]wire.Message{
		"exact": p.LIR("sip:alice@example.com"), "respelt": p.LIR("<SIP:%61lice@Example.com;lr>", proxy, user), "tel form": p.LIR("sip:+1-555@x;user=phone"),
		"prefix": p.LIR("tel:+4420"), "wildcard": p.LIR("sip:chat7@example.com"), "domain": p.LIR("sip:x@example.org"),
		"callee":       p.SIP(wire.MultimediaAuth, wire.Text(wire.SIPAOR, "sip:far@away"), wire.Text(wire.SIPMethod, "INVITE")),
		"IMSI rule":    p.Request(wire.AppCx, 300, wire.Text(wire.UserName, imsi), wire.Text(wire.PublicIdentity, "sip:"+imsi)),
		"digits alone": p.LIR("tel:1555"), "by its user": p.LIR("tel:0100", user), "same number": p.LIR("tel:+4930123456"),
		"Sh": p.Request(wire.AppSh, 306, wire.Group(wire.UserIdentity, wire.Text(wire.MSISDN, "\x51\x55"))),
	} {
		allocatesNothing(t, name, p, request, wire.RedirectIndication)
	}
}
