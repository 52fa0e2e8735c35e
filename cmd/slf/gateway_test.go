package main

import (
	"crypto/hmac"
	"crypto/md5"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"layeh.com/radius"
	"layeh.com/radius/rfc2865"
	"layeh.com/radius/rfc2869"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

const radiusSecret = "a-secret-of-some-length"

// withDigest adds RFC 5090's attributes, whose numbers are the AVPs', and Message-Authenticator.
func withDigest(p *radius.Packet, group message.Body) *radius.Packet {
	for _, avp := range message.Encode(group) {
		p.Add(radius.Type(avp.Code()), avp.Data())
	}
	p.Add(rfc2869.MessageAuthenticator_Type, make([]byte, md5.Size))
	mac := hmac.New(md5.New, p.Secret)
	mac.Write(Must(p.MarshalBinary()))
	p.Set(rfc2869.MessageAuthenticator_Type, mac.Sum(nil))
	return p
}

func digestOf(p *radius.Packet, group message.Body) {
	var avps []byte
	for _, attribute := range p.Attributes {
		avps = wire.AppendText(avps, wire.Code(attribute.Type), []byte(attribute.Attribute))
	}
	message.Decode(avps, group)
}

// radiusClient returns a function that sends a request, and expects a reply with that code.
func radiusClient(t *testing.T, socket net.Conn) func(p *radius.Packet, want radius.Code) *radius.Packet {
	t.Cleanup(func() { _ = socket.Close() })
	return func(p *radius.Packet, want radius.Code) *radius.Packet {
		t.Helper()
		sent, reply := Must(p.Encode()), make([]byte, radius.MaxPacketLength)
		Must(socket.Write(sent))
		Check(t, socket.SetReadDeadline(time.Now().Add(Patience)))
		reply = reply[:Must(socket.Read(reply))]
		Equal(t, "the reply is to this request", radius.IsAuthenticResponse(reply, sent, p.Secret), true)
		Equal(t, "the reply", radius.Code(reply[0]), want)
		return Must(radius.Parse(reply, p.Secret))
	}
}

func accessRequest(secret, userName, aor string, credentials message.Credentials) *radius.Packet {
	p := radius.New(radius.CodeAccessRequest, []byte(secret))
	if userName != "" {
		p.Add(rfc2865.UserName_Type, []byte(userName))
	}
	if aor != "" {
		p.Add(radius.Type(wire.SIPAOR), []byte(aor))
	}
	return withDigest(p, &credentials)
}

func attributesOf(p *radius.Packet) string {
	var kinds []radius.Type
	for _, attribute := range p.Attributes {
		kinds = append(kinds, attribute.Type)
	}
	slices.Sort(kinds)
	return fmt.Sprint(slices.Compact(kinds))
}

func TestGatewayTakesSIPAORForTheCaller(t *testing.T) {
	t.Parallel()
	sl, _, _ := harness.Sharded(t)
	sl.AddSubscriber("alice", "--shard", "east", "--prohibited-callee", "tel:+1900*")
	sl.AddSubscriber("bob", "--shard", "east")
	sl.AddSubscriber("carol", "--shard", "west")
	address, _ := sl.Gateway(radiusSecret)
	ask := radiusClient(t, Must(net.Dial("udp", address)))
	for _, c := range []struct {
		from, to string
		want     radius.Code
	}{
		{alice, "tel:+15550100", radius.CodeAccessAccept},
		{"", "tel:+15550100", radius.CodeAccessAccept},
		{alice, "tel:+19005550100", radius.CodeAccessReject},
		{harness.AOR("bob"), "tel:+15550100", radius.CodeAccessReject},
		{harness.AOR("carol"), harness.AOR("carol"), radius.CodeAccessReject},
		{harness.AOR("nobody"), "tel:+15550100", radius.CodeAccessReject},
	} {
		var challenge message.Challenge
		bare := message.Credentials{Method: "INVITE", URI: c.to}
		digestOf(ask(accessRequest(radiusSecret, "alice", "", bare), radius.CodeAccessChallenge), &challenge)
		credentials := Must(digest.Answer(challenge, "alice", harness.Password, bare.Method, bare.URI))
		ask(accessRequest(radiusSecret, "alice", c.from, credentials), c.want)
	}
}

func TestGatewayGivesANonceToAnybodyAndOnlyTheAttributesAllowed(t *testing.T) {
	t.Parallel()
	sl, _, _ := harness.Sharded(t)
	sl.AddSubscriber("alice")
	address, _ := sl.Gateway(radiusSecret)
	ask := radiusClient(t, Must(net.Dial("udp", address)))
	bare := message.Credentials{Method: "REGISTER", URI: "sip:example.com"}
	challenged := ask(accessRequest(radiusSecret, "", "", bare), radius.CodeAccessChallenge)
	Equal(t, "the challenge's attributes", attributesOf(challenged), "[24 80 104 105 110 111]")

	var challenge message.Challenge
	digestOf(challenged, &challenge)
	credentials := Must(digest.Answer(challenge, "alice", harness.Password, bare.Method, bare.URI))
	ask(accessRequest(radiusSecret, "", "", credentials), radius.CodeAccessReject)
	accepted := ask(accessRequest(radiusSecret, "alice", alice, credentials), radius.CodeAccessAccept)
	Equal(t, "the acceptance's attributes", attributesOf(accepted), "[80 106 107]")
}

func TestGatewayFromRADIUS(t *testing.T) {
	t.Parallel()
	sl, _, _ := harness.Sharded(t)
	sl.AddSubscriber("alice")
	address, gateway := sl.Gateway(radiusSecret)
	socket := Must(net.Dial("udp", address))
	ask := radiusClient(t, socket)
	request := func(secret string, credentials message.Credentials) *radius.Packet {
		return accessRequest(secret, "alice", "", credentials)
	}
	bare := message.Credentials{Method: "REGISTER", URI: "sip:example.com"}
	unsigned := request(radiusSecret, bare)
	unsigned.Del(rfc2869.MessageAuthenticator_Type)
	for _, dropped := range []*radius.Packet{unsigned, request("another-secret-entirely", bare)} {
		Must(socket.Write(Must(dropped.Encode())))
	}
	gateway.Log.Await(t, "Message-Authenticator")

	var challenge message.Challenge
	digestOf(ask(request(radiusSecret, bare), radius.CodeAccessChallenge), &challenge)
	ask(request(radiusSecret, Must(digest.Answer(challenge, "alice", "wrong", bare.Method, bare.URI))), radius.CodeAccessReject)
	credentials := Must(digest.Answer(challenge, "alice", harness.Password, bare.Method, bare.URI))
	right := request(radiusSecret, credentials)
	accepted := ask(right, radius.CodeAccessAccept)
	Equal(t, "the reply to a retransmission", ask(right, radius.CodeAccessAccept).Authenticator, accepted.Authenticator)
	ask(request(radiusSecret, credentials), radius.CodeAccessChallenge) // a new request with them is a replay
	Equal(t, "the secret is logged", strings.Contains(gateway.Log.String(), radiusSecret), false)
}

func TestGatewayToRADIUS(t *testing.T) {
	t.Parallel()
	socket := Must(net.ListenPacket("udp", "127.0.0.1:0"))
	server := radius.PacketServer{SecretSource: radius.StaticSecretSource([]byte(radiusSecret)), Handler: radius.HandlerFunc(func(w radius.ResponseWriter, r *radius.Request) {
		var c message.Credentials
		digestOf(r.Packet, &c)
		reply, ha1 := r.Response(radius.CodeAccessReject), digest.MD5.HA1(c.Username, Realm, harness.Password)
		var group message.Body = &message.AuthenticationInfo{}
		switch {
		case rfc2865.UserName_GetString(r.Packet) == "forged":
			_ = w.Write(r.Response(radius.CodeAccessAccept))
			return
		case c.Nonce == "":
			reply.Code, group = radius.CodeAccessChallenge, &message.Challenge{Realm: Realm, Nonce: "n", Qop: digest.Auth}
			reply.Add(rfc2865.State_Type, []byte("state"))
		case c.Response == digest.MD5.Response(ha1, c) && rfc2865.State_GetString(r.Packet) == "state":
			reply.Code, group = radius.CodeAccessAccept, &message.AuthenticationInfo{ResponseAuth: "proof"}
		}
		_ = w.Write(withDigest(reply, group))
	})}
	go func() { _ = server.Serve(socket) }()
	t.Cleanup(func() { _ = socket.Close() })
	address := FreeAddress()
	harness.Start(t, harness.Binary, "gateway", "to-radius", "--radius-server", socket.LocalAddr().String(),
		"--secret-file", harness.WriteFile(t, "secret", radiusSecret+"\n"), "--listen", "tcp://"+address).Log.Await(t, "gateway started")

	s, mar := harness.NewSIPServer(t, "registrar", sipclient.Options{}, address), message.MAR{AOR: alice, Method: "REGISTER", UserName: "alice"}
	maa := Must(s.Login(t.Context(), mar, harness.Password))
	Equal(t, "the right password", maa.Result, wire.Success)
	Equal(t, "rspauth", maa.Item.Info.ResponseAuth, "proof")
	Equal(t, "a wrong password", Must(s.Login(t.Context(), mar, "wrong")).Result, wire.IdentitiesDontMatch)
	Equal(t, "a LIR", s.Where(t.Context(), "alice"), wire.CommandUnsupported.String())
	mar.UserName = "forged"
	Equal(t, "a reply without Message-Authenticator", Must(s.Authenticate(t.Context(), mar)).Result, wire.UnableToDeliver)
}
