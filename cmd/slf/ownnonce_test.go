package main

import (
	"net"
	"regexp"
	"strings"
	"testing"

	"layeh.com/radius"
	"layeh.com/radius/rfc2865"
	"layeh.com/radius/rfc2869"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/message"
)

const openSIPSHost, callID = "opensips.example.com", "a Call-ID"

func ownNonceCredentials(name, password string) message.Credentials {
	return Must(digest.Answer(message.Challenge{Realm: Realm, Nonce: "not the server's", Qop: digest.Auth}, name, password, "REGISTER", "sip:example.com"))
}

// openSIPS connects as the auth_aaa of OpenSIPS 3.6 does, and returns a function that sends its MAR.
func openSIPS(t *testing.T, host string, node *harness.Node) func(name, password string) wire.Message {
	p := DialRaw(t, node.Diameter, host)
	cer := p.CER(wire.Uint32(wire.AcctApplicationID, wire.AppAccounting), wire.Uint32(wire.AcctApplicationID, wire.AppSIP))
	Equal(t, "CEA", p.Ask(cer).Result(), wire.Success)
	return func(name, password string) wire.Message {
		const serviceType wire.Code = 6
		user, _, _ := strings.Cut(name, "@")
		answer := p.Ask(p.SIP(wire.MultimediaAuth, append(message.Encode(new(ownNonceCredentials(user, password))),
			wire.Text(wire.SIPMethod, "opensips-auth"), wire.Text(wire.SIPAOR, name), wire.Text(wire.UserName, name),
			wire.Text(wire.RouteRecord, node.Host), wire.Text(wire.VendorCode(9, 1), "call-id="+callID),
			wire.Uint32(serviceType, uint32(15)), wire.Text(wire.SIPURIUser, user), wire.Text(wire.AcctSessionID, callID))...))
		Equal(t, "the echo, which OpenSIPS takes for success", answer.Find(wire.AcctSessionID).Text() == callID, answer.Result() == wire.Success)
		return answer
	}
}

func TestOpenSIPSAtAServer(t *testing.T) {
	t.Parallel()
	node := harness.Server(t, "--own-nonce-peer", openSIPSHost)
	node.AddSubscriber("alice")
	node.AddSubscriber("barred", "--barred")
	node.AddSubscriber("bob")
	node.Feed("his own", "subscriber", "add", "bob@example.com", "--aor", "sip:bob@example.net", "--password-stdin").OK()
	ask := openSIPS(t, openSIPSHost, node)
	for _, c := range []struct {
		name, password string
		want           wire.Result
	}{
		{aliceIMPI, harness.Password, wire.Success},
		{aliceIMPI, harness.Password, wire.Success},
		{aliceIMPI, "wrong", wire.AuthenticationRejected},
		{"alice@example.org", harness.Password, wire.UserUnknown},
		{"barred@example.com", harness.Password, wire.AuthorizationRejected},
		{"bob@example.com", harness.Password, wire.AuthenticationRejected},
		{"bob@example.com", "his own", wire.Success},
	} {
		Equal(t, c.name+" with "+c.password, ask(c.name, c.password).Result(), c.want)
	}
	Equal(t, "another peer", openSIPS(t, "other.example.com", node)(aliceIMPI, harness.Password).Result(), wire.AuthorizationRejected)
	node.Log.Await(t, "--own-nonce-peer")
}

func TestOpenSIPSThroughALocator(t *testing.T) {
	t.Parallel()
	sl, _, _ := harness.Sharded(t, "--own-nonce-peer", openSIPSHost)
	sl.AddSubscriber("alice", "--shard", "east")
	sl.Stop()
	sl.Start("--proxy", "--own-nonce-peer", openSIPSHost).Ready()
	ask := openSIPS(t, openSIPSHost, sl)
	Equal(t, "right", ask(aliceIMPI, harness.Password).Result(), wire.Success)
	Equal(t, "wrong", ask(aliceIMPI, "wrong").Result(), wire.AuthenticationRejected)
	Equal(t, "unknown", ask("nobody@example.com", "wrong").Result(), wire.UserUnknown)
	sl.CLI("move", "alice", "--to", "west").OK()
	Equal(t, "after a move", ask(aliceIMPI, harness.Password).Result(), wire.Success)
	sl.CLI("map", "get", "user:"+aliceIMPI).OK("user:alice (user without realm)")

	p := OpenRaw(t, sl.Diameter, "other.example.com")
	p.Host = openSIPSHost
	mar := message.MAR{AOR: aliceIMPI, Method: "INVITE", UserName: aliceIMPI, OwnNonce: new(ownNonceCredentials("alice", harness.Password))}
	Equal(t, "a peer that borrows the name", resultAndOrigin(p.Ask(p.SIP(wire.MultimediaAuth, message.Encode(&mar)...))), "5003 sl")
}

// legacyRequest is what Kamailio's auth_radius sends.
func legacyRequest(password string) *radius.Packet {
	c, p := ownNonceCredentials("alice", password), radius.New(radius.CodeAccessRequest, []byte(radiusSecret))
	p.Add(rfc2865.UserName_Type, []byte(aliceIMPI))
	p.Add(206, []byte(c.Response))
	for kind, value := range map[byte]string{1: c.Realm, 2: c.Nonce, 3: c.Method, 4: c.URI, 5: c.Qop, 8: c.CNonce, 9: c.NonceCount, 10: c.Username} {
		p.Add(207, append([]byte{kind, byte(2 + len(value))}, value...))
	}
	return p
}

func TestGatewayTakesLegacyDigestOnlyFromLegacyClients(t *testing.T) {
	t.Parallel()
	sl, _, _ := harness.Sharded(t, "--own-nonce-peer", "gateway.example.com")
	sl.AddSubscriber("alice")
	clients := harness.WriteFile(t, "clients", "legacy 127.0.0.1 "+radiusSecret+"\n127.0.0.2 "+radiusSecret+"\n")
	gateway := harness.Start(t, harness.Binary, "gateway", "from-radius", "--origin-host", "gateway.example.com",
		"--peer", sl.URI(), "--radius-listen", "127.0.0.1:0", "--clients-file", clients)
	gateway.Log.Await(t, "gateway started")
	address := Must(net.ResolveUDPAddr("udp", regexp.MustCompile(`radius=(\S+)`).FindStringSubmatch(gateway.Log.String())[1]))
	from := func(last byte) net.Conn {
		return Must(net.DialUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, last)}, address))
	}
	ask := radiusClient(t, from(1))
	ask(legacyRequest(harness.Password), radius.CodeAccessAccept)
	ask(legacyRequest("wrong"), radius.CodeAccessReject)
	overlong, forged, unsigned := legacyRequest(harness.Password), legacyRequest(harness.Password), radius.New(radius.CodeAccessRequest, []byte(radiusSecret))
	overlong.Add(207, []byte{6, 99})
	ask(overlong, radius.CodeAccessReject)

	forged.Add(rfc2869.MessageAuthenticator_Type, make([]byte, 16))
	for _, c := range []struct {
		socket net.Conn
		packet *radius.Packet
		cause  string
	}{{from(2), legacyRequest(harness.Password), "not marked as legacy"}, {from(1), forged, "Message-Authenticator"}, {from(1), unsigned, "Message-Authenticator"}} {
		before := len(gateway.Log.String())
		Eventually(t, c.cause, func() error { // the log has one such line a second
			Must(c.socket.Write(Must(c.packet.Encode())))
			return Want(strings.Contains(gateway.Log.String()[before:], c.socket.LocalAddr().String()), true)
		})
		Contains(t, gateway.Log.String()[before:], "dropped", c.cause)
		Check(t, c.socket.Close())
	}
}
