package main

import (
	"slices"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func TestSubscriberIsFoundOverEveryInterface(t *testing.T) {
	t.Parallel()
	const imsi, home = "001010000000001", "@ims.mnc001.mcc001.3gppnetwork.org"
	node := harness.Locator(t)
	node.Feed(`aor,server
imsi:00101*,aaa://hss1.example.com
tel:15550100,aaa://hss1.example.com
user:alice,aaa://hss1.example.com
tel:+1555*,aaa://hss2.example.com
default,aaa://hss2.example.com
`, "map", "import", "-").OK()
	p := OpenRaw(t, node.Diameter, "client.example.com")
	user := func(name string) wire.AVP { return wire.Text(wire.UserName, name) }
	public := func(uri string) wire.AVP { return wire.Text(wire.PublicIdentity, uri) }
	msisdn := wire.Text(wire.MSISDN, "\x51\x55\x10\x00")
	unknown := slices.Repeat([]wire.AVP{wire.Text(wire.VendorCode(9, 9), "x")}, 20)
	const lcsRoutingInfo, meIdentityCheck wire.Command = 8388622, 324
	for name, request := range map[string]wire.Message{
		"Cx UAR":             p.Request(wire.AppCx, 300, user(imsi+home), public("sip:"+imsi+home)),
		"Cx SAR":             p.Request(wire.AppCx, 301, user(imsi+home)),
		"Cx, a new identity": p.Request(wire.AppCx, 301, user("alice"), public("sip:new@example.com")),
		"Cx LIR":             p.Request(wire.AppCx, 302, public("sip:+15550100@ims.example.com")),
		"Cx, digits alone":   p.Request(wire.AppCx, 302, public("tel:15550100")),
		"Cx, a local number": p.Request(wire.AppCx, 302, public("tel:0100;phone-context=+1555")),
		"Sh":                 p.Request(wire.AppSh, 306, wire.Group(wire.UserIdentity, public("sip:"+imsi+home))),
		"Sh, a new number":   p.Request(wire.AppSh, 306, wire.Group(wire.UserIdentity, wire.Text(wire.MSISDN, "\x94\x03")), user(imsi+home)),
		"S6d":                p.Request(wire.AppS6a, 316, user(imsi)),
		"S13":                p.Request(wire.AppS13, meIdentityCheck, user(imsi)),
		"SWx":                p.Request(wire.AppSWx, 303, user(imsi)),
		"SWx, a root NAI":    p.Request(wire.AppSWx, 303, user("0"+imsi+"@nai.epc.mnc001.mcc001.3gppnetwork.org")),
		"SLh":                p.Request(wire.AppSLh, lcsRoutingInfo, user(imsi)),
		"SLh by number":      p.Request(wire.AppSLh, lcsRoutingInfo, msisdn),
		"Zh":                 p.Request(wire.AppZh, 303, user(imsi+home)),
		"Zh by number":       p.Request(wire.AppZh, 303, public("tel:+15550100")),
		"after many others":  p.Request(wire.AppSWx, 303, append(unknown, user(imsi))...),
	} {
		Equal(t, name, outcome(p.Ask(request)), hss1+" ALL_USER")
	}
	Equal(t, "another's number", outcome(p.Ask(p.Request(wire.AppCx, 300, user(imsi+home), public("tel:+15550101")))), hss2+" DONT_CACHE")
	Equal(t, "a local number", outcome(p.Ask(p.Request(wire.AppCx, 302, public("tel:0100")))), hss2+" ALL_USER")
	Equal(t, "S13 with an IMEI alone", outcome(p.Ask(p.Request(wire.AppS13, meIdentityCheck))), wire.MissingAVP.String())

	node.CLI("map", "get", "sip:"+imsi+home).OK("sip:"+imsi+home+": no entry", "imsi:"+imsi+": no entry", "imsi:00101* (prefix)")
	node.CLI("map", "get", "tel:+4930", "--user-name", "alice").OK("tel:+4930: no prefix or range rule", "user:alice (user)")
	node.CLI("map", "get", "tel:0100").OK("default (default)")
	node.CLI("map", "list", "--prefix", "+1 555").OK("tel:+15550100", "tel:+1555*")
	node.CLI("map", "delete", "default").OK()
	node.CLI("map", "get", "sip:+4930@example.com").Fails("also tried as tel:+4930")
}

func TestVoLTESubscribersAreImportedAndAskedFor(t *testing.T) {
	t.Parallel()
	node, volte := harness.Locator(t), []string{"bench", "--volte", "--count", "3000"}
	awaitLevel2(t, node)
	file := harness.Run(t, append(volte, "--print-table")...).OK()
	node.Feed(file, "map", "import", "-").OK("imported 3000 rows: of their 12000 identities, 12000 created")
	harness.Run(t, append(volte, "--peer", node.URI(), "--duration", "120ms")...).OK("120 with 3006")

	var listed int
	for query := (locator.ListQuery{Limit: 4000}); listed == 0 || query.After != ""; {
		page := Must(node.Client().ListMappings(t.Context(), query))
		listed, query.After = listed+len(page.Entries), page.Next
	}
	Equal(t, "listed entries", listed, 5*3000)
	Equal(t, "exported rows", strings.Count(node.CLI("map", "export").OK(), "\n"), 1+4*3000)
}
