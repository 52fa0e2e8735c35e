package main

import (
	"bytes"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
	"github.com/fiorix/go-diameter/v4/diam/sm"

	"github.com/diameter-slf/slf/peering/dictionary"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

// Not parallel: it changes go-diameter's global dictionary, as that library's users do.
func TestGoDiameterClientGetsRightAnswers(t *testing.T) {
	node := harness.Locator(t)
	node.CLI("pool", "set", "east", "aaa://hss1.example.com", "aaa://hss2.example.com").OK()
	node.CLI("map", "set", alice, "east").OK()
	if _, err := dict.Default.App(6); err != nil {
		Check(t, dict.Default.Load(strings.NewReader(dictionary.SIP)))
	}
	mux, answers := sm.New(&sm.Settings{
		OriginHost: "client.example.com", OriginRealm: Realm, ProductName: "go-diameter", HostIPAddresses: []datatype.Address{datatype.Address(net.IPv4(127, 0, 0, 1))},
	}), make(chan *diam.Message, 1)
	mux.HandleFunc("ALL", func(_ diam.Conn, m *diam.Message) { answers <- m })
	conn := Must((&sm.Client{
		Handler: mux, RetransmitInterval: Patience, AuthApplicationID: []*diam.AVP{diam.NewAVP(avp.AuthApplicationID, avp.Mbit, 0, datatype.Unsigned32(6))},
	}).Dial(node.Diameter))
	defer conn.Close()

	for _, command := range []wire.Command{wire.UserAuthorization, wire.ServerAssignment, wire.LocationInfo, wire.MultimediaAuth} {
		for aor, want := range map[string]string{alice: fmt.Sprintf("{s;1 3006 [%s %s] 6 300} true", hss1, hss2), "sip:nobody@example.com": "{s;1 5032 [] 0 0} false"} {
			request := diam.NewRequest(uint32(command), 6, dict.Default)
			Check(t, request.Marshal(&struct {
				Session string `avp:"Session-Id"`
				Host    string `avp:"Origin-Host"`
				Realm   string `avp:"Origin-Realm"`
				To      string `avp:"Destination-Realm"`
				AOR     string `avp:"SIP-AOR"`
			}{"s;1", "client.example.com", Realm, Realm, aor}))
			Must(request.WriteTo(conn))
			var got struct {
				Session string   `avp:"Session-Id"`
				Result  uint32   `avp:"Result-Code"`
				Hosts   []string `avp:"Redirect-Host"`
				Usage   int32    `avp:"Redirect-Host-Usage"`
				Seconds uint32   `avp:"Redirect-Max-Cache-Time"`
			}
			answer := Receive(t, "the answer", answers)
			Check(t, answer.Unmarshal(&got))
			Equal(t, aor, fmt.Sprint(got, answer.Header.CommandFlags&diam.ErrorFlag != 0), want)
		}
	}
}

func TestRedirectIsBuiltAsPromised(t *testing.T) {
	t.Parallel()
	node := harness.Locator(t)
	node.CLI("map", "set", alice, "aaa://HSS1.example.com", "--user", "alice").OK()
	p := OpenRaw(t, node.Diameter, "client.example.com")
	proxy := wire.Group(wire.ProxyInfo, wire.Text(wire.ProxyHost, "p"), wire.Text(wire.ProxyState, "s"))
	const acctSessionID wire.Code = 44 // OpenSIPS takes any answer that repeats it for a success
	request := p.LIR(alice, proxy, wire.Text(wire.UserName, "alice"), wire.Text(acctSessionID, "x"), wire.Text(wire.VendorCode(9, 9), "unknown and mandatory"))
	request.SetFlags(request.Flags() | wire.FlagRetransmitted)
	header := request.Header()
	header.Flags = wire.FlagProxiable | wire.FlagError
	want := wire.NewMessage(header, request.Find(wire.SessionID), wire.Text(wire.OriginHost, node.Host), wire.Text(wire.OriginRealm, Realm),
		wire.Uint32(wire.ResultCode, wire.RedirectIndication), wire.Uint32(wire.AuthApplicationID, wire.AppSIP), wire.Uint32(wire.AuthSessionState, wire.NoStateMaintained),
		wire.Text(wire.RedirectHost, hss1), wire.Uint32(wire.RedirectHostUsage, wire.AllUser), wire.Uint32(wire.RedirectMaxCacheTime, uint32(300)),
		wire.Text(wire.UserName, "alice"), proxy)
	if got := p.Ask(request); !bytes.Equal(got, want) {
		t.Errorf("got\n%vwant\n%v", Must(dictionary.Describe(got)), Must(dictionary.Describe(want)))
	}

	other := DialRaw(t, node.Diameter, "other.example.com")
	cea := Must(dictionary.Describe(other.Ask(other.CER(wire.Uint32(wire.AuthApplicationID, wire.AppSIP))))).String()
	Contains(t, strings.Join(strings.Fields(cea), " "), "Id 4294967295", "Auth-Application-Id 6", "16777216", "16777217", "16777251", "Supported-Vendor-Id 10415")
	node.CLI("peers").OK("client.example.com  r-open  okay      tcp", "relay")
}

func TestWhatIsLocatedAndHow(t *testing.T) {
	t.Parallel()
	node := harness.Locator(t)
	node.Feed(`aor,server,user
sip:alice@example.com,aaa://hss1.example.com,alice
tel:+15550100,aaa://hss1.example.com,alice
sip:bob@example.com,aaa://hss2.example.com,bob
imsi:001010000000001,aaa://hss2.example.com
imsi:00102*,aaa://hss1.example.com
tel:+1555*,aaa://hss2.example.com
`, "map", "import", "-").OK()
	node.CLI("route", "set", "Local.example", "locate").OK()
	node.CLI("route", "set", "far.example", "redirect", "aaa://hss2.example.com", "--application", "6").OK()

	p := OpenRaw(t, node.Diameter, "client.example.com")
	aor := func(text string) wire.AVP { return wire.Text(wire.SIPAOR, text) }
	user := func(name string) wire.AVP { return wire.Text(wire.UserName, name) }
	method := func(name string) wire.AVP { return wire.Text(wire.SIPMethod, name) }
	realm := func(name string) wire.AVP { return wire.Text(wire.DestinationRealm, name) }
	const one, two = hss1 + " ALL_USER", hss2 + " ALL_USER"
	for name, c := range map[string]struct {
		request wire.Message
		want    string
	}{
		"respelt":              {p.LIR(`"Alice" <SIP:%61lice@EXAMPLE.com;transport=tcp>`), one},
		"user part's case":     {p.LIR("sip:Alice@example.com"), wire.UserUnknown.String()},
		"tel form":             {p.LIR("sip:+1-555-0100@example.org;user=phone"), one},
		"prefix":               {p.LIR("tel:+15550101"), two},
		"unreadable":           {p.LIR("mailto:alice@example.com"), wire.UserUnknown.String()},
		"a rule's own text":    {p.LIR("rule:tel:+1555*"), wire.UserUnknown.String()},
		"User-Name alone":      {p.SIP(wire.ServerAssignment, user("bob")), two},
		"AOR before User-Name": {p.SIP(wire.UserAuthorization, user("stranger"), aor(alice)), one},
		"somebody else's AOR":  {p.SIP(wire.UserAuthorization, user("bob"), aor(alice)), hss1 + " DONT_CACHE"},
		"MAR REGISTER":         {p.SIP(wire.MultimediaAuth, aor(alice), method("REGISTER")), one},
		"MAR INVITE":           {p.SIP(wire.MultimediaAuth, aor(alice), method("INVITE"), user("bob")), two},
		"MAR INVITE, no user":  {p.SIP(wire.MultimediaAuth, aor(alice), method("INVITE")), hss1 + " DONT_CACHE"},
		"any other command":    {p.SIP(9999, user("alice")), one},
		"no identity":          {p.SIP(wire.LocationInfo), wire.MissingAVP.String()},
		"a vendor's AVP 122":   {p.SIP(wire.LocationInfo, wire.Text(wire.VendorCode(9, 122), alice)), wire.MissingAVP.String()},
		"loop":                 {p.LIR(alice, wire.Text(wire.RouteRecord, "relay"), wire.Text(wire.RouteRecord, "SL.example.com")), wire.LoopDetected.String()},
		"foreign realm":        {p.Request(wire.AppSIP, wire.LocationInfo, realm("example.net"), aor(alice)), wire.RealmNotServed.String()},
		"second local realm":   {p.Request(wire.AppSIP, wire.LocationInfo, realm("LOCAL.example"), aor(alice)), one},
		"redirected realm":     {p.Request(wire.AppSIP, wire.LocationInfo, realm("far.example")), hss2 + " REALM_AND_APPLICATION"},
		"its other app":        {p.Request(wire.AppCx, 302, realm("far.example")), wire.RealmNotServed.String()},
		"other application":    {p.Request(4, 272, realm(Realm), user("alice")), wire.ApplicationUnsupported.String()},
		"Cx":                   {p.Request(wire.AppCx, 302, wire.Text(wire.PublicIdentity, alice)), one},
		"Cx by User-Name":      {p.Request(wire.AppCx, 301, user("bob")), two},
		"Sh":                   {p.Request(wire.AppSh, 306, wire.Group(wire.UserIdentity, wire.Text(wire.PublicIdentity, alice))), one},
		"Sh by MSISDN":         {p.Request(wire.AppSh, 306, wire.Group(wire.UserIdentity, wire.Text(wire.MSISDN, "\x51\x55\x10\x00"))), one},
		"S6a":                  {p.Request(wire.AppS6a, 316, user("001010000000001")), two},
		"S6a by prefix":        {p.Request(wire.AppS6a, 318, user("001020000000009")), one},
		"accounting":           {p.Request(wire.AppAccounting, wire.Accounting, user("bob")), two},
	} {
		Equal(t, name, outcome(p.Ask(c.request)), c.want)
	}

	failed, _ := p.Ask(p.SIP(wire.LocationInfo)).Find(wire.FailedAVP).Members().Next()
	Equal(t, "Failed-AVP", failed.Code(), wire.SIPAOR)
	unknown := p.Ask(p.Request(wire.AppCx, 302, wire.Text(wire.PublicIdentity, "sip:nobody@example.com")))
	Contains(t, strings.Join(strings.Fields(Must(dictionary.Describe(unknown)).String()), " "), "flags -P--", "Vendor-Id 10415 Experimental-Result-Code 5001")
	Equal(t, "Result-Code beside it", unknown.Result(), 0)

	var pools []string
	for i := range 20 {
		pools = append(pools, outcome(p.Ask(p.SIP(wire.MultimediaAuth, aor(fmt.Sprintf("sip:%d@far.example", i)), method("INVITE")))))
	}
	slices.Sort(pools)
	Equal(t, "pools for unknown callees", strings.Join(slices.Compact(pools), ", "), hss1+" DONT_CACHE, "+hss2+" DONT_CACHE")

	node.CLI("route", "set", "default", "redirect", "aaa://hss1.example.com").OK()
	Equal(t, "default route", outcome(p.Ask(p.Request(wire.AppCx, 302, realm("far.example")))), hss1+" REALM_AND_APPLICATION")
	Equal(t, "own realm beside it", outcome(p.Ask(p.LIR("sip:bob@example.com"))), two)
	node.CLI("route", "list").OK("*  ", "far.example    6")
	node.CLI("route", "delete", "local.example").OK()
	node.CLI("route", "delete", "local.example").Fails("no route")
}

func TestRedirectSettings(t *testing.T) {
	t.Parallel()
	node := harness.Locator(t, "--redirect-usage", "all-session", "--redirect-cache-time", "1m", "--bare-host-peer", "*.jdiameter.example")
	node.CLI("map", "set", alice, hss1).OK()
	for host, want := range map[string]string{"a.jdiameter.example": "hss1.example.com", "other.example": hss1} {
		p := OpenRaw(t, node.Diameter, host)
		answer := p.Ask(p.LIR(alice))
		seconds, _ := answer.Find(wire.RedirectMaxCacheTime).Uint32()
		Equal(t, host, fmt.Sprint(outcome(answer), " ", seconds), want+" ALL_SESSION 60")
	}
}
