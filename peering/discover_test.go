package peering

import (
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

// serveDNS answers from the records, and counts the questions.
func serveDNS(t *testing.T, records ...string) ([]string, *atomic.Int32) {
	t.Helper()
	return serveDNSAt(udpSocket(t), records...)
}

func udpSocket(t *testing.T) net.PacketConn {
	socket := Must(net.ListenPacket("udp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = socket.Close() })
	return socket
}

func serveDNSAt(socket net.PacketConn, records ...string) ([]string, *atomic.Int32) {
	var asked atomic.Int32
	server := &dns.Server{PacketConn: socket, Handler: dns.HandlerFunc(func(w dns.ResponseWriter, question *dns.Msg) {
		asked.Add(1)
		reply := new(dns.Msg).SetReply(question)
		for _, text := range records {
			if record := Must(dns.NewRR(text)); record.Header().Name == question.Question[0].Name && record.Header().Rrtype == question.Question[0].Qtype {
				reply.Answer = append(reply.Answer, record)
			}
		}
		_ = w.WriteMsg(reply) // the client times out
	})}
	go func() { _ = server.ActivateAndServe() }() // it ends with the socket
	return []string{socket.LocalAddr().String()}, &asked
}

func TestDiscovery(t *testing.T) {
	servers, _ := serveDNS(t,
		`extended.test. NAPTR 20 1 "a" "aaa+ap6:diameter.tls.tcp" "" b.test.`,
		`extended.test. NAPTR 10 1 "s" "AAA+ap6:diameter.sctp" "" _sl.test.`,
		`extended.test. NAPTR 5 1 "a" "aaa+ap4:diameter.tcp" "" c.test.`,
		`extended.test. NAPTR 1 1 "a" "aaa:diameter.tcp" "" c.test.`,
		`_sl.test. SRV 2 1 3002 b.test.`, `_sl.test. SRV 1 1 3001 a.test.`,
		`legacy.test. NAPTR 1 1 "a" "aaa" "" a.test.`,
		`chain.test. NAPTR 1 1 "" "aaa:diameter.tcp" "" srv2.test.`, `srv2.test. NAPTR 1 1 "a" "aaa:diameter.tcp" "" c.test.`,
		`loop.test. NAPTR 1 1 "" "aaa" "" loop.test.`,
		`other.test. NAPTR 1 1 "a" "aaa+ap4" "" a.test.`, `_diameter._tcp.other.test. SRV 1 1 1 a.test.`,
		`_diameter._tcp.srv.test. SRV 1 1 3003 c.test.`, `_diameters._tcp.srv.test. SRV 1 1 3004 c.test.`,
		`a.test. A 127.0.0.1`, `b.test. AAAA ::1`, `c.test. A 127.0.0.1`)
	node := newNode(t, "client", Config{DNSServers: servers})
	for realm, want := range map[string]string{
		"extended.test": "[aaa://a.test:3001;transport=sctp aaa://b.test:3002;transport=sctp aaas://b.test:5868;transport=tcp]",
		"legacy.test":   "[aaas://a.test:5868;transport=tcp aaa://a.test:3868;transport=tcp aaa://a.test:3868;transport=sctp]",
		"chain.test":    "[aaa://c.test:3868;transport=tcp]",
		"srv.test":      "[aaas://c.test:3004;transport=tcp aaa://c.test:3003;transport=tcp]",
	} {
		Equal(t, realm, fmt.Sprint(Must(node.Discover(t.Context(), realm, wire.AppSIP))), want)
	}
	for _, realm := range []string{"other.test", "loop.test", "empty.test"} {
		_, err := node.Discover(t.Context(), realm, wire.AppSIP)
		Fails(t, err, "names no peer", realm)
	}
}

func TestDiscoveredPeerIsDialledAndKeptForItsTTL(t *testing.T) {
	_, addr := serve(t, Config{})
	servers, asked := serveDNS(t, fmt.Sprintf(`_diameter._tcp.example.com. 1 SRV 1 1 %d server.example.com.`, Must(ParsePeer(addr)).Port), `server.example.com. A 127.0.0.1`)
	node := newNode(t, "client", Config{DNSServers: servers})
	hop := Must(deliver(t.Context(), node, Must(node.Discover(t.Context(), Realm, wire.AppSIP))...))
	Equal(t, "result", hop.Answer.Result(), wire.Success)
	perSearch, searches := asked.Load(), int32(1)
	Eventually(t, "the TTL to run out", func() error {
		searches++
		Must(node.Discover(t.Context(), Realm, wire.AppSIP))
		return Want(asked.Load(), 2*perSearch)
	})
	if searches == 2 {
		t.Error("nothing was cached")
	}
}

func TestDiscoveredTLSPeerMustBelongToTheRealm(t *testing.T) {
	dir := t.TempDir()
	_, uri := serveTLS(t, "host.elsewhere.test", tlsFor(t, dir, "host.elsewhere.test", "hosted.test"))
	srv := fmt.Sprintf(" SRV 1 1 %d host.elsewhere.test.", uri.Port)
	servers, _ := serveDNS(t, "_diameters._tcp.hosted.test."+srv, "_diameters._tcp.forged.test."+srv, `host.elsewhere.test. A 127.0.0.1`)
	ask := func(host, realm string) error {
		node := newNode(t, host, Config{DNSServers: servers, TLS: tlsFor(t, dir, host)})
		_, err := deliver(t.Context(), node, Must(node.Discover(t.Context(), realm, wire.AppSIP))...)
		return err
	}
	Check(t, ask("one", "hosted.test"))
	Fails(t, ask("two", "forged.test"), "does not name the realm forged.test")
}

func TestDiscoveryOutlivesItsDNSServers(t *testing.T) {
	_, addr := serve(t, Config{})
	silent, socket := udpSocket(t), udpSocket(t)
	servers, _ := serveDNSAt(socket,
		fmt.Sprintf(`_diameter._tcp.example.com. 1 SRV 1 1 %d server.example.com.`, Must(ParsePeer(addr)).Port), `server.example.com. A 127.0.0.1`)
	node := newNode(t, "client", Config{DNSServers: []string{silent.LocalAddr().String(), servers[0]}})
	ask := func() { Must(deliver(t.Context(), node, Must(node.Discover(t.Context(), Realm, wire.AppSIP))...)) }
	search := func() *discoveredPeers {
		node.mu.RLock()
		defer node.mu.RUnlock()
		return node.discovered[discoveryKey{Realm, wire.AppSIP}]
	}
	ask()
	Check(t, socket.Close())
	first := search()
	Eventually(t, "the TTL to run out", func() error {
		ask()
		return Want(search() != first, true)
	})
	Receive(t, "the new search to fail", search().done)
	ask()
}

func TestHostIsFoundInTheGivenDNSAndDialledFromTheGivenAddress(t *testing.T) {
	listener := Listen(t)
	servers, _ := serveDNS(t, `hss.test. A 127.0.0.1`)
	node := newNode(t, "client", Config{DNSServers: servers, SourceAddresses: []netip.Addr{netip.IPv6Loopback(), netip.MustParseAddr("127.0.0.9")}})
	Check(t, node.Keep(named("hss.test", listener)))
	Contains(t, AcceptRaw(t, listener, "hss.test").RemoteAddr().String(), "127.0.0.9:")
}
