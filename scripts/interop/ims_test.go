//go:build interop

package interop

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/scripts/peers"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/message"
)

// sipp takes keys as text.
const (
	simK, simOP = "0123456789abcdef", "fedcba9876543210"
	bobIMPI     = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org"
	bob         = "sip:+15550100@example.com"
)

func inHex(text string) string { return hex.EncodeToString([]byte(text)) }

func addBob(node *harness.Node, args ...string) {
	node.Feed("k="+inHex(simK)+" op="+inHex(simOP), append([]string{
		"subscriber", "add", bobIMPI, "--aor", "sip:" + bobIMPI, "--aor", bob, "--aor", "tel:+15550100", "--amf", inHex("AM"), "--keys-stdin",
	}, args...)...).OK()
}

// everyElement has each that a filter set may have, and text that looks like markup.
const everyElement = `<InitialFilterCriteria><Priority>1</Priority><TriggerPoint><ConditionTypeCNF>true</ConditionTypeCNF>
<SPT><ConditionNegated>0</ConditionNegated><Group>0</Group><Group>1</Group><Method>MESSAGE</Method>
<Extension><RegistrationType>0</RegistrationType></Extension></SPT>
<SPT><Group>2</Group><RequestURI>&lt;/SPT&gt;</RequestURI></SPT><SPT><Group>3</Group><SessionCase>3</SessionCase></SPT>
<SPT><Group>4</Group><SIPHeader><Header>From</Header><Content>a&amp;b</Content></SIPHeader></SPT>
<SPT><Group>5</Group><SessionDescription><Line>m</Line><Content>video</Content></SessionDescription></SPT></TriggerPoint>
<ApplicationServer><ServerName>sip:as.example.com:5060;lr</ServerName><DefaultHandling>0</DefaultHandling><ServiceInfo>]]&gt;</ServiceInfo>
<Extension><IncludeRegisterRequest/><IncludeRegisterResponse/></Extension></ApplicationServer>
<ProfilePartIndicator>0</ProfilePartIndicator></InitialFilterCriteria>`

func TestPhonesRegisterAndCallThroughKamailio(t *testing.T) {
	east := harness.NewNode(t, "server", "east.example.com", "--secured-peer", "localhost").Start()
	west := harness.NewNode(t, "server", "west.example.com", "--secured-peer", "localhost").Start()
	sl := harness.NewNode(t, "locator", "localhost", "--proxy").Start().Ready()
	sl.AddShard("east", east.Ready())
	sl.AddShard("west", west.Ready())
	sl.Feed(everyElement, "filter", "set", "services", "-").OK()
	sl.Feed("wonderland", "subscriber", "add", "alice", "--aor", alice, "--password-stdin", "--shard", "east",
		"--accounting-server", "aaa://cdf.example.com").OK()
	addBob(sl, "--shard", "west", "--filter-set", "services")
	judge, core := capture(t, sl), peers.StartIMS(t, sl.Diameter)
	for _, host := range []string{"icscf.example.com", "scscf.example.com"} {
		awaitPeer(t, sl, host, "to be open", func(p api.Peer) bool { return p.State == "r-open" })
	}
	const akaCredentials = "username=" + bobIMPI + " aka_K=" + simK + " aka_OP=" + simOP + " aka_AMF=AM"
	alicesPhone := peers.NewPhone(t, "alice@example.com", "username=alice@example.com password=wonderland")
	bobsPhone := peers.NewPhone(t, bobIMPI, akaCredentials)

	registerBob := func() { // sipp ends a RES at a zero byte, which one in thirty has
		t.Helper()
		Eventually(t, "a registration with AKA", func() error { return bobsPhone.Register(core.ICSCF, "200") })
	}

	guesser := peers.NewPhone(t, "alice@example.com", "username=alice@example.com password=wrong")
	Eventually(t, "a wrong password to be refused", func() error { return guesser.Register(core.ICSCF, "403") }) // Kamailio may not have read the CEA yet
	Check(t, alicesPhone.Register(core.ICSCF, "200"))
	registerBob()
	sl.CLI("subscriber", "get", bobIMPI).OK("(scscf.example.com)", "registered", "tel:+15550100")
	call := func(caller, callee peers.Phone, uri string) {
		t.Helper()
		answered := make(chan error, 1)
		go func() { answered <- callee.Answer() }()
		Check(t, caller.Call(core.ICSCF, uri, "200"))
		Check(t, <-answered)
	}
	call(alicesPhone, bobsPhone, bob)

	sl.CLI("move", bobIMPI, "--to", "east").OK()
	registerBob()
	call(bobsPhone, alicesPhone, alice)
	sl.CLI("subscriber", "deregister", "alice", "--outcome-wait", "30s").OK("RTR to scscf.example.com: delivered")
	// Kamailio goes on using the contact until its timer has run.
	Within(t, time.Minute, "the S-CSCF to forget the phone", func() error { return bobsPhone.Call(core.SCSCF, alice, "480") })

	sl.Feed("k="+inHex(strings.ToUpper(simK))+" op="+inHex(simOP), "subscriber", "set", bobIMPI, "--keys-stdin").OK()
	Fails(t, bobsPhone.Register(core.ICSCF, "200"), "MAC") // a USIM with another key does not answer
	guess := fmt.Sprintf(`Authorization: Digest username=%q,realm=%q,uri="sip:x",[$nonce],algorithm=AKAv1-MD5,qop=auth,nc=00000001,cnonce="1",response="%032d"`,
		bobIMPI, bobsPhone.Domain, 0)
	Check(t, bobsPhone.RegisterWith(core.ICSCF, guess, "403"))
	judge(40)
}

func TestKamailiosAuthRADIUS(t *testing.T) {
	const secret = "a-secret-of-some-length"
	sl, _, _ := harness.Sharded(t, "--own-nonce-peer", "gateway.example.com")
	sl.Feed("wonderland", "subscriber", "add", "alice", "--aor", alice, "--password-stdin").OK()
	address := FreeAddress()
	harness.Start(t, harness.Binary, "gateway", "from-radius", "--origin-host", "gateway.example.com", "--peer", sl.URI(), "--radius-listen", address,
		"--clients-file", harness.WriteFile(t, "clients", "legacy 127.0.0.1 "+secret)).Log.Await(t, "gateway started")
	registrar := peers.StartRADIUSRegistrar(t, address, secret)
	Check(t, peers.NewPhone(t, "alice@example.com", "username=alice password=wonderland").Register(registrar, "200"))
	Check(t, peers.NewPhone(t, "alice@example.com", "username=alice password=wrong").Register(registrar, "401"))
	Check(t, peers.NewPhone(t, "bob@example.com", "username=alice password=wonderland").Register(registrar, "401"))
}

func askCx(p *RawPeer, command wire.Command, private, public string, avps ...wire.AVP) wire.Message {
	return p.Ask(p.Cx(command, append(avps,
		wire.Text(wire.UserName, private), wire.Text(wire.PublicIdentity, public), wire.Text(wire.CxServerName, "sip:scscf.example.com"))...))
}

func TestVectorsAgreeWithOsmocom(t *testing.T) {
	const scheme = "Digest-AKAv1-MD5"
	node := harness.Server(t, "--secured-peer", "scscf.example.com")
	addBob(node, "--sqn", "1000")
	p := OpenRaw(t, node.Diameter, "scscf.example.com")
	maa := askCx(p, wire.CxMultimediaAuth, bobIMPI, bob,
		wire.Uint32(wire.CxNumberAuthItems, uint32(5)), wire.Group(wire.CxAuthDataItem, wire.Text(wire.CxAuthenticationScheme, scheme)))
	sqn := 1000
	for item := range maa.AVPs().Each(wire.CxAuthDataItem) {
		sqn += 32
		value := func(code wire.Code) string { return inHex(item.Members().Find(code).Text()) }
		rand, autn := value(wire.CxAuthenticate)[:32], value(wire.CxAuthenticate)[32:]
		theirs := harness.Tool(t, "osmo-auc-gen", "-3", "-a", "milenage", "-k", inHex(simK), "-O", inHex(simOP), "-f", inHex("AM"), "-r", rand, "-s", fmt.Sprint(sqn))
		Contains(t, regexp.MustCompile(`\s+`).ReplaceAllString(theirs, " "), "AUTN: "+autn, "RES: "+value(wire.CxAuthorization),
			"CK: "+value(wire.CxConfidentialityKey), "IK: "+value(wire.CxIntegrityKey))
	}
	Equal(t, "the last number", sqn, 1000+5*32)

	// Osmocom reads this AUTS, and then both must go on from the same number.
	const rand, auts = "000102030405060708090a0b0c0d0e0f", "f006d9b087abcd4535658ebc3ea3"
	Contains(t, harness.Tool(t, "osmo-auc-gen", "-3", "-a", "milenage", "-k", inHex(simK), "-O", inHex(simOP), "-r", rand, "-A", auts), "SQN.MS:\t65536")
	resync := wire.Text(wire.CxAuthorization, Must(hex.DecodeString(rand+auts)))
	askCx(p, wire.CxMultimediaAuth, bobIMPI, bob, wire.Group(wire.CxAuthDataItem, wire.Text(wire.CxAuthenticationScheme, scheme), resync))
	node.CLI("subscriber", "get", bobIMPI).OK("sqn 000000010020")
}

func TestSubscriptionIsValidByKamailiosSchemas(t *testing.T) {
	const name, aor = `<a href="#x#">&[%:`, "sip:a&b'c%3C@example.com"
	node := harness.Server(t)
	node.Feed(everyElement, "filter", "set", "one", "-").OK()
	node.Feed(everyElement, "filter", "set", "two", "-").OK()
	node.CLI("subscriber", "add", name, "--aor", aor, "--aor", "tel:+15550100", "--filter-set", "one,two").OK()
	p := OpenRaw(t, node.Diameter, "scscf.example.com")
	saa := askCx(p, wire.CxServerAssignment, name, aor, wire.Uint32(wire.CxServerAssignmentType, message.Registration))
	for _, release := range []string{"Rel7", "Rel8"} {
		schema := "/usr/share/doc/kamailio/examples/ims/scscf/CxDataType_" + release + ".xsd"
		harness.Tool(t, "xmllint", "--noout", "--schema", schema, harness.WriteFile(t, "subscription.xml", saa.Find(wire.CxUserData).Text()))
	}
}
