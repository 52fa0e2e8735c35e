package main

import (
	"strings"
	"testing"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/message"
)

const aliceIMPI, aliceTel, scscf = "alice@example.com", "tel:+15550100", "sip:scscf.example.com"

func proxiedShards(t *testing.T, serverArgs ...string) (sl, east, west *harness.Node) {
	sl, east, west = harness.Sharded(t, append(serverArgs, securedLoopback...)...)
	sl.Stop()
	return sl.Start("--proxy").Ready(), east, west
}

func TestCxRegistration(t *testing.T) {
	t.Parallel()
	node := harness.Server(t, securedLoopback...)
	node.AddSubscriber("alice", "--aor", aliceTel, "--accounting-server", "aaa://cdf.example.com", "--mandatory-capability", "7")
	node.AddSubscriber("bob")
	c := newCSCF(t, "scscf", node)
	c.uar("nobody@example.com", harness.AOR("nobody"), "x5001")
	c.uar("alice@example.org", alice, "x5001")
	c.uar(aliceIMPI, harness.AOR("bob"), "x5002")
	c.lir(alice, "x5003")
	c.expect("x2003", wire.CxLocationInfo, wire.Text(wire.PublicIdentity, alice), wire.Uint32(wire.CxOriginatingRequest, uint32(0)))
	c.expect("5005", wire.CxLocationInfo)
	c.expect("5004", wire.CxLocationInfo, wire.Text(wire.PublicIdentity, "no URI"))
	c.sar(12, aliceIMPI, alice, "5004")
	uaa := c.expect("x2001", wire.CxUserAuthorization, append(c.identities(aliceIMPI, alice)[:2], wire.Text(wire.VendorCode(wire.Vendor3GPP, 699), "later"))...)
	Equal(t, "a capability", uaa.Find(wire.CxServerCapabilities).Members().Find(wire.CxMandatoryCapability).Text(), "\x00\x00\x00\x07")

	c.mar(aka, aliceIMPI, alice, "x5006")
	for _, name := range []string{aliceIMPI, "alice"} {
		ha1 := c.mar(sipDigest, name, alice, "2001").Find(wire.CxDigestAuthenticate).Members().Find(wire.DigestHA1).Text()
		Equal(t, "H(A1) for "+name, ha1, digest.MD5.HA1(name, Realm, harness.Password))
	}
	c.uar(aliceIMPI, alice, "x2002 "+scscf)
	saa := c.sar(message.Registration, aliceIMPI, alice, "2001")
	Contains(t, saa.Find(wire.CxUserData).Text(), "<PrivateID>"+aliceIMPI+"<", "<Identity>"+alice+"<", "<Identity>"+aliceTel+"<")
	Contains(t, saa.Find(wire.CxChargingInformation).Members().Find(wire.CxPrimaryCollection).Text(), "cdf.example.com")
	c.lir("sip:+15550100@example.com;user=phone", "2001 "+scscf)

	s := newSIPServer(t, "registrar", node)
	s.finds("alice", scscf)
	s.enrol("bob")
	c.lir(harness.AOR("bob"), "2001 "+s.URI)
	c.sar(message.Registration, "bob", harness.AOR("bob"), "x5005 "+s.URI)
	s.enrol("alice")
	rtr := c.receive(wire.CxRegistrationTermination)
	Equal(t, "the name that the S-CSCF knows", rtr.Find(wire.UserName).Text(), aliceIMPI)
	Contains(t, string(rtr), alice, aliceTel)

	c.mar(sipDigest, "bob", harness.AOR("bob"), "2001")
	c.sar(message.Registration, "bob", harness.AOR("bob"), "2001")
	Equal(t, "the reason", Receive(t, "an RTR", s.terminations).Reason.Code, message.NewSIPServerAssigned)
	c.sar(message.UserDeregistration, "bob", harness.AOR("bob"), "2001")
	c.sar(message.UnregisteredUser, "", harness.AOR("bob"), "2001")
}

func TestCxSecretsGoOnlyToASecuredPeer(t *testing.T) {
	t.Parallel()
	node := harness.Server(t, "--secured-peer", "scscf.example.com", "--delegate")
	node.AddSubscriber("alice")
	node.Feed(simKeys, "subscriber", "set", "alice", "--keys-stdin").OK()
	trace := harness.Start(t, harness.Binary, "trace", alice, "--api", node.API)
	trace.Log.Await(t, "tracing")
	stranger, c := newCSCF(t, "stranger", node), newCSCF(t, "scscf", node)
	stranger.Host = c.Host
	for _, scheme := range []string{sipDigest, aka} {
		Equal(t, "what a stranger gets", len(stranger.mar(scheme, "alice", alice, "5003")), 0)
	}
	node.Log.Await(t, "--secured-peer")
	c.uar("alice", alice, "x2001")
	c.mar(sipDigest, "alice", alice, "2001")
	c.mar(aka, "alice", alice, "2001")
	trace.Log.Await(t, "Integrity-Key")
	for line := range strings.Lines(trace.Log.String()) {
		if strings.Contains(line, "HA1") || strings.Contains(line, "-Key") || strings.Contains(line, "SIP-Authorization") {
			Contains(t, line, "********")
		}
	}
}

func TestFilterSetsAndOwnSubscriptions(t *testing.T) {
	t.Parallel()
	sl, east, west := proxiedShards(t)
	sl.CLI("subscriber", "add", "alice", "--aor", alice, "--filter-set", "mmtel").Fails("no filter set mmtel", "slf filter set")
	legacy := `<?xml version="1.0" encoding="windows-1252"?>` + strings.Replace(criterion(1, "sip:as"), "</ServerName>", "</ServerName><ServiceInfo>caf\xe9</ServiceInfo>", 1)
	sl.Feed(legacy, "filter", "set", "legacy", "-").OK()
	sl.CLI("filter", "get", "legacy").OK("café")
	sl.CLI("filter", "delete", "legacy").OK()
	sl.Feed("<InitialFilterCriteria/>", "filter", "set", "mmtel", "-").Fails("needs a Priority")
	sl.Feed(criterion(10, "sip:mmtel.example.com"), "filter", "set", "mmtel", "-").OK("created")
	west.Feed(criterion(5, "sip:smsc.example.com"), "filter", "set", "sms", "-").OK("created")
	sl.CLI("filter", "list").OK("mmtel  1         east west", "sms    1         west")
	sl.AddSubscriber("alice", "--shard", "west", "--filter-set", "mmtel,sms")
	c := newCSCF(t, "scscf", sl)
	subscription := c.sar(message.Registration, aliceIMPI, alice, "2001").Find(wire.CxUserData).Text()
	Contains(t, subscription, criterion(5, "sip:smsc.example.com")+criterion(10, "sip:mmtel.example.com"))
	sl.CLI("filter", "delete", "mmtel").Fails("in use", "alice")
	east.CLI("filter", "get", "mmtel").OK(criterion(10, "sip:mmtel.example.com"))

	sl.CLI("move", "alice", "--to", "east").OK()
	c.lir(alice, "2001 "+scscf)
	east.CLI("filter", "get", "sms").OK("smsc")
	Must(sl.Client().SetFilterSet(t.Context(), "sms", api.FilterSetChange{XML: criterion(5, "sip:quiet.example.com"), NoPush: true}))
	Must(sl.Client().SetFilterSet(t.Context(), "mmtel", api.FilterSetChange{XML: criterion(10, "sip:next.example.com")}))
	Contains(t, c.receive(wire.CxPushProfile).Find(wire.CxUserData).Text(), "sip:next.example.com", "sip:quiet.example.com", aliceIMPI)

	const own = "<?xml version='1.0'?>\n<IMSSubscription><PrivateID>her own</PrivateID></IMSSubscription>"
	sl.CLI("subscriber", "set", "alice", "--profile", "ims-subscription="+harness.WriteFile(t, "cut", own[:50])).Fails("XML syntax error")
	sl.CLI("subscriber", "set", "alice", "--filter-set", "", "--profile", "ims-subscription="+harness.WriteFile(t, "own", own)).OK()
	Equal(t, "the pushed profile", c.receive(wire.CxPushProfile).Find(wire.CxUserData).Text(), own)
	sl.CLI("filter", "delete", "mmtel").OK("deleted")
	sl.CLI("filter", "get", "mmtel").Fails("no filter set")
	sl.CLI("subscriber", "deregister", "alice", "--outcome-wait", "0").OK("RTR")
	c.receive(wire.CxRegistrationTermination)
	soonPrints(t, sl, "RTR to scscf.example.com: delivered", "notices")
}

func TestCxNeedsLevel2(t *testing.T) {
	t.Parallel()
	node := harness.Server(t, append(securedLoopback, "--max-feature-level", "1")...)
	node.AddSubscriber("alice")
	node.Feed(simKeys, "subscriber", "set", "alice", "--keys-stdin").Fails("SIM", "feature level 2")
	node.Feed(criterion(1, "sip:as"), "filter", "set", "one", "-").Fails("feature level 2")
	newCSCF(t, "scscf", node).sar(message.Registration, "alice", alice, "5012")
}
