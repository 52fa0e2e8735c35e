package wire_test

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
	"pgregory.net/rapid"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

// agree compares the scanner with go-diameter's decoder, which with an empty
// dictionary leaves every payload as it is.
func agree(t interface{ Fatalf(string, ...any) }, m wire.Message) {
	decoded, err := diam.ReadMessage(bytes.NewReader(m), &dict.Parser{Strict: true})
	if err != nil {
		t.Fatalf("go-diameter refuses what the scanner accepts: %v", err)
	}
	h := decoded.Header
	if want := (wire.Header{Flags: wire.Flags(h.CommandFlags), Command: wire.Command(h.CommandCode),
		Application: wire.Application(h.ApplicationID), HopByHop: h.HopByHopID, EndToEnd: h.EndToEndID}); m.Header() != want {
		t.Fatalf("header %+v, want %+v", m.Header(), want)
	}
	if !slices.EqualFunc(slices.Collect(m.AVPs().All()), decoded.AVP, func(ours wire.AVP, theirs *diam.AVP) bool {
		return ours.Code() == wire.VendorCode(wire.Vendor(theirs.VendorID), theirs.Code) && bytes.Equal(ours.Data(), theirs.Data.Serialize())
	}) {
		t.Fatalf("the scanner and go-diameter read %x differently", []byte(m))
	}
}

func TestScannerAndBuilderAgreeWithGoDiameter(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		header := wire.Header{
			Flags: wire.Flags(rapid.Byte().Draw(t, "flags")), Command: wire.Command(rapid.Uint32Max(wire.MaxLen).Draw(t, "command")),
			Application: wire.Application(rapid.Uint32().Draw(t, "app")), HopByHop: rapid.Uint32Min(1).Draw(t, "hop"), EndToEnd: rapid.Uint32Min(1).Draw(t, "end"),
		}
		theirs := diam.NewMessage(uint32(header.Command), uint8(header.Flags), uint32(header.Application), header.HopByHop, header.EndToEnd, nil)
		ours := wire.AppendHeader(nil, header)
		for range rapid.IntRange(0, 12).Draw(t, "count") {
			number := rapid.SampledFrom([]uint32{1, 122, 263, 601, 99999}).Draw(t, "code")
			vendor := rapid.SampledFrom([]uint32{0, 10415}).Draw(t, "vendor")
			data := rapid.SliceOfN(rapid.Byte(), 0, 21).Draw(t, "data")
			theirs.AddAVP(diam.NewAVP(number, 0x40, vendor, datatype.OctetString(data)))
			ours = wire.AppendText(ours, wire.VendorCode(wire.Vendor(vendor), number), data)
		}
		if want := Must(theirs.Serialize()); !bytes.Equal(wire.Seal(ours), want) {
			t.Fatalf("built %x, go-diameter built %x", ours, want)
		}
		agree(t, ours)
	})
}

func FuzzScanner(f *testing.F) {
	f.Add([]byte(wire.NewMessage(wire.Header{}, wire.Text(wire.SessionID, "a;1"), wire.Text(wire.PublicIdentity, "sip:a@b"),
		wire.Group(wire.ProxyInfo, wire.Text(wire.ProxyHost, "p"))).AVPs()))
	f.Add([]byte{0, 0, 1, 7, 0xc0, 0, 0, 9, 0, 0, 0, 0})
	f.Fuzz(func(t *testing.T, body []byte) {
		m := wire.Seal(append(wire.AppendHeader(nil, wire.Header{Command: wire.LocationInfo}), body[:len(body)&^3]...))
		if fault := m.AVPs().Validate(8); fault == nil {
			agree(t, m)
		} else if report := wire.NewMessage(wire.Header{}, fault.AVPs()...); report.AVPs().Validate(8) != nil {
			t.Fatalf("the report of %v is itself malformed", fault)
		}
	})
}

func TestVendorAVPIsNotTheBaseAVP(t *testing.T) {
	m := wire.NewMessage(wire.Header{}, wire.Text(wire.VendorCode(99, 122), "theirs"), wire.Text(wire.SIPAOR, "ours"))
	Equal(t, "SIP-AOR", m.Find(wire.SIPAOR).Text(), "ours")
}

func TestAddressRoundTrips(t *testing.T) {
	for _, ip := range []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")} {
		got, _ := wire.Address(wire.HostIPAddress, ip).Address()
		Equal(t, "address", got, ip)
	}
}

func TestGrammarNamesTheOffendingAVP(t *testing.T) {
	grammar := wire.Grammar{{Code: wire.UserName, Min: 1, Max: 1}}
	check := func(avps ...wire.AVP) *wire.Fault {
		return grammar.Check(wire.NewMessage(wire.Header{}, avps...).AVPs())
	}
	Equal(t, "fault", check(wire.Text(wire.UserName, "a"), wire.Text(wire.SIPAOR, "unnamed")), nil)
	Equal(t, "missing", check().Failed[0].Code(), wire.UserName)
	Equal(t, "repeated", check(wire.Text(wire.UserName, "a"), wire.Text(wire.UserName, "b")).Failed[0].Text(), "b")
	Equal(t, "wrong size", check(wire.Text(wire.AuthSessionState, "x")).Result, wire.InvalidAVPLength)
}
