package dictionary_test

import (
	"testing"

	"github.com/fiorix/go-diameter/v4/diam/datatype"

	"github.com/diameter-slf/slf/peering/dictionary"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestDictionaryAndScannerKnowTheSameGroups(t *testing.T) {
	groups := 0
	for _, app := range dictionary.Parser().Apps()[1:] {
		for _, avp := range app.AVP {
			code := wire.VendorCode(wire.Vendor(avp.VendorID), avp.Code)
			Equal(t, avp.Name+" is grouped", code.Grouped(), avp.Data.Type == datatype.GroupedType)
			if code.Grouped() {
				groups++
			}
		}
	}
	Equal(t, "groups", groups, 19)
}

func TestDescribe(t *testing.T) {
	m := wire.NewMessage(wire.Header{Flags: wire.FlagError, Command: wire.LocationInfo, Application: wire.AppSIP},
		wire.Uint32(wire.ResultCode, wire.RedirectIndication), wire.Uint32(wire.RedirectHostUsage, wire.AllUser),
		wire.Text(wire.UserName, "\x1b[2J"), wire.Text(wire.VendorCode(7, 1), "other"), wire.Text(wire.PublicIdentity, "tel:+1"),
		wire.Group(wire.FailedAVP, wire.Example(wire.SIPAOR)))
	Contains(t, Must(dictionary.Describe(m)).String(), "LIA", "--E-", "3006 DIAMETER_REDIRECT_INDICATION", "6 ALL_USER",
		"0x1b5b324a", "AVP 1 of vendor 7", "Public-Identity", "    SIP-AOR")
	_, err := dictionary.Describe(m[:len(m)-4])
	Fails(t, err, "length")
}
