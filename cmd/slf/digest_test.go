package main

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/certs"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

func TestDigestAlgorithmsAndQualities(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	node.AddSubscriber("alice")
	s := newSIPServer(t, "registrar", node)
	mar := s.registerMAR("alice")
	Equal(t, "the default", s.mar(mar, wire.MultiRoundAuth).Challenge().Algorithm, "MD5")
	for _, algorithm := range []digest.Algorithm{digest.MD5, digest.MD5Sess, digest.SHA256, digest.SHA512256} {
		node.CLI("subscriber", "set", "alice", "--algorithm", string(algorithm)).OK()
		for _, qop := range []string{digest.Auth, digest.AuthInt} {
			challenge := s.mar(mar, wire.MultiRoundAuth)
			Equal(t, "the terms", challenge.Challenge().Algorithm+" "+challenge.Challenge().Qop, string(algorithm)+" auth,auth-int")
			challenge.Challenge().Qop = qop
			s.mar(answering(mar, challenge, "wrong"), wire.AuthenticationRejected)
			right := answering(mar, challenge, harness.Password)
			info := s.mar(right, wire.Success).Item.Info
			if qop == digest.Auth {
				Equal(t, "rspauth", info.ResponseAuth, algorithm.ResponseAuth(algorithm.HA1("alice", Realm, harness.Password), *right.Item.Credentials))
			}
			challenge.Challenge().Nonce = info.NextNonce
			s.mar(answering(mar, challenge, harness.Password), wire.Success)
		}
	}
	p := OpenRaw(t, node.Diameter, "client.example.com")
	items, _ := p.Ask(p.SIP(wire.MultimediaAuth, append(message.Encode(&mar), wire.Uint32(wire.SIPNumberAuthItems, uint32(5)))...)).Find(wire.SIPNumberAuthItems).Uint32()
	Equal(t, "items in the answer", items, 1)
	mar.Item = &message.AuthItem{Scheme: 1}
	s.mar(mar, wire.AuthSchemeNotSupported)
}

func TestNoncesAcrossReplicasAndShards(t *testing.T) {
	t.Parallel()
	shard, otherShard := shardOf(t, 3), harness.Server(t)
	shard[0].AddSubscriber("alice")
	otherShard.AddSubscriber("alice")
	first, second, elsewhere := newSIPServer(t, "registrar", shard[0]), newSIPServer(t, "registrar", shard[1]), newSIPServer(t, "registrar", otherShard)
	mar := first.registerMAR("alice")
	right := answering(mar, first.mar(mar, wire.MultiRoundAuth), harness.Password)
	second.mar(right, wire.Success)
	for _, s := range []*sipServer{first, second, elsewhere} {
		Equal(t, "a replay is stale", s.mar(right, wire.MultiRoundAuth).Challenge().Stale, "true")
	}
	c := right.Item.Credentials
	c.NonceCount = "00000002"
	c.Response = digest.MD5.Response(digest.MD5.HA1("alice", Realm, harness.Password), *c)
	Equal(t, "another shard's nonce is stale", elsewhere.mar(right, wire.MultiRoundAuth).Challenge().Stale, "true")
	first.mar(right, wire.Success)
}

func TestNoncesExpire(t *testing.T) {
	t.Parallel()
	node := harness.Server(t, "--nonce-lifetime", "1s")
	node.AddSubscriber("alice")
	s := newSIPServer(t, "registrar", node)
	mar, count := s.registerMAR("alice"), 0
	right := answering(mar, s.mar(mar, wire.MultiRoundAuth), harness.Password)
	Eventually(t, "a stale challenge", func() error {
		c := right.Item.Credentials
		count++
		c.NonceCount = fmt.Sprintf("%08x", count)
		c.Response = digest.MD5.Response(digest.MD5.HA1("alice", Realm, harness.Password), *c)
		maa := Must(s.Authenticate(t.Context(), right))
		return Want(maa.Challenge() != nil && maa.Challenge().Stale == "true", true)
	})
}

func TestOnlyAnAuthenticatedUserChangesServer(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	node.AddSubscriber("alice")
	old, next := newSIPServer(t, "old", node), newSIPServer(t, "next", node)
	old.enrol("alice")
	mar := next.registerMAR("alice")
	challenge := next.mar(mar, wire.MultiRoundAuth)
	node.CLI("subscriber", "get", "alice").OK("pending at", next.URI)
	next.mar(answering(mar, challenge, "wrong"), wire.AuthenticationRejected)
	next.sar(next.SAR(message.AuthenticationFailure, "alice"), wire.Success)
	next.finds("alice", old.URI)
	Equal(t, "the pending flag is set", strings.Contains(node.CLI("subscriber", "get", "alice").OK(), "pending at"), false)

	next.enrol("alice")
	next.finds("alice", next.URI)
	Equal(t, "the RTR's reason", Receive(t, "the RTR", old.terminations).Reason.Code, message.NewSIPServerAssigned)
}

func TestDelegationNeedsLeaveAndASecuredPeer(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	own, peers := Must(certs.Issue(dir, "hss.example.com", nil, time.Hour)), Must(certs.Issue(dir, "registrar.example.com", nil, time.Hour))
	for _, delegate := range []bool{false, true} {
		secured := FreeAddress()
		node := harness.Server(t, fmt.Sprint("--delegate=", delegate), "--listen", "tls://"+secured, "--diameter-cert", own.Certificate, "--diameter-key", own.Key, "--diameter-ca", own.Authority)
		node.AddSubscriber("alice")
		plain := newSIPServer(t, "plain", node)
		Equal(t, "H(A1) over TCP", plain.mar(plain.registerMAR("alice"), wire.MultiRoundAuth).Challenge().HA1, "")
		overTLS := harness.NewSIPServerWith(t, peering.Config{
			OriginHost: "registrar.example.com", TLS: Must(certs.Watch(peers, slog.Default())), Hosts: map[string][]string{node.Host: {secured}},
		}, sipclient.Options{}, "aaas://"+node.Host)
		Equal(t, "H(A1) is sent over TLS", Must(overTLS.Authenticate(t.Context(), plain.registerMAR("alice"))).Challenge().HA1 != "", delegate)
	}
}
