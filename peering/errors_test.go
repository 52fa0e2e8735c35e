package peering

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering/dictionary"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

func edited(m wire.Message, edit func(wire.Message)) wire.Message {
	edit(m)
	return m
}

func TestProtocolErrorsKeepTheLink(t *testing.T) {
	_, addr := serve(t, Config{Limits: Limits{MessageSize: 4096, Nesting: 3}})
	p := OpenRaw(t, addr, "client.example.com")
	nested := wire.Text(wire.ProxyHost, "p")
	for range 4 {
		nested = wire.Group(wire.ProxyInfo, nested)
	}
	base := func(command wire.Command, avps ...wire.AVP) wire.Message {
		return p.Request(wire.AppBase, command, avps...)
	}
	for name, c := range map[string]struct {
		request wire.Message
		result  wire.Result
		failed  wire.Code
	}{
		"unknown command":      {p.SIP(9999), wire.CommandUnsupported, 0},
		"unknown base command": {base(9999), wire.CommandUnsupported, 0},
		"unknown application":  {p.Request(77, wire.LocationInfo), wire.ApplicationUnsupported, 0},
		"E bit":                {edited(p.LIR("a"), func(m wire.Message) { m.SetFlags(m.Flags() | wire.FlagError) }), wire.InvalidHeaderBits, 0},
		"proxiable DWR":        {edited(base(wire.DeviceWatchdog), func(m wire.Message) { m.SetFlags(m.Flags() | wire.FlagProxiable) }), wire.InvalidHeaderBits, 0},
		"vendor zero":          {p.LIR("a", wire.AVP{0, 0, 0, 1, 0x80, 0, 0, 12, 0, 0, 0, 0}), wire.InvalidAVPBits, wire.UserName},
		"version":              {edited(p.LIR("a"), func(m wire.Message) { m[0] = 2 }), wire.UnsupportedVersion, 0},
		"AVP too long":         {p.LIR("a", wire.AVP{0, 0, 0, 1, 0x40, 0, 1, 0}), wire.InvalidAVPLength, wire.UserName},
		"AVP too short":        {p.LIR("a", wire.AVP{0, 0, 0, 1, 0x40, 0, 0, 4}), wire.InvalidAVPLength, wire.UserName},
		"bad member":           {p.LIR("a", wire.Text(wire.ProxyInfo, []byte{0, 0, 1, 24, 0x40, 0, 0, 99})), wire.InvalidAVPLength, wire.ProxyHost},
		"short Unsigned32":     {p.LIR("a", wire.Text(wire.AuthSessionState, "x")), wire.InvalidAVPLength, wire.AuthSessionState},
		"nesting":              {p.LIR("a", nested), wire.InvalidAVPValue, wire.ProxyInfo},
		"unpadded":             {wire.Seal(append(p.LIR("a"), 0)), wire.InvalidMessageLength, 0},
		"over the size limit":  {p.LIR(strings.Repeat("a", 200_000)), wire.InvalidMessageLength, 0},
		"two origins":          {p.LIR("a", wire.Text(wire.OriginHost, "twin")), wire.AVPOccursTooManyTimes, wire.OriginHost},
		"no origin":            {wire.NewMessage(p.LIR("a").Header()), wire.MissingAVP, wire.OriginHost},
		"DPR without cause":    {base(wire.DisconnectPeer), wire.MissingAVP, wire.DisconnectCause},
		"DPR with bad cause":   {base(wire.DisconnectPeer, wire.Uint32(wire.DisconnectCause, DisconnectCause(9))), wire.InvalidAVPValue, wire.DisconnectCause},
	} {
		answer := p.Ask(c.request)
		Equal(t, name, answer.Result(), c.result)
		Equal(t, name+": E bit", answer.Flags()&wire.FlagError != 0, c.result.IsProtocolError())
		if failed, _ := answer.Find(wire.FailedAVP).Members().Next(); c.failed != 0 && (failed == nil || failed.Code() != c.failed) {
			t.Errorf("%s: Failed-AVP holds %x", name, []byte(failed))
		}
		if _, err := dictionary.Describe(answer); err != nil {
			t.Errorf("%s: go-diameter cannot read the answer: %v", name, err)
		}
		stillServes(t, p)
	}
}

func TestAnswerRepeatsWhatItMust(t *testing.T) {
	_, addr := serve(t, Config{})
	p := OpenRaw(t, addr, "client.example.com")
	proxies := []wire.AVP{wire.Group(wire.ProxyInfo, wire.Text(wire.ProxyHost, "one")), wire.Group(wire.ProxyInfo, wire.Text(wire.ProxyHost, "two"))}
	request := p.LIR("a", proxies...)
	request.SetFlags(request.Flags() | wire.FlagRetransmitted | 0x01) // reserved bits are ignored (RFC 6733 §3)
	request.SetHopByHop(0)
	request.SetEndToEnd(0)
	answer := p.Ask(request)
	Equal(t, "header", answer.Header(), wire.Header{Flags: wire.FlagProxiable, Command: wire.LocationInfo, Application: wire.AppSIP})
	first, _ := answer.AVPs().Next()
	Equal(t, "first AVP", first.Text(), request.Find(wire.SessionID).Text())
	if got := slices.Collect(answer.AVPs().Each(wire.ProxyInfo)); !slices.EqualFunc(got, proxies, func(a, b wire.AVP) bool { return bytes.Equal(a, b) }) {
		t.Errorf("Proxy-Info came back as %x", got)
	}
}

func TestVendorAVPWithABaseCodeIsIgnored(t *testing.T) {
	_, addr := serve(t, Config{})
	p := DialRaw(t, addr, "client.example.com")
	impostor := wire.Text(wire.VendorCode(99, wire.OriginHost.Number()), "not a host!")
	Equal(t, "CEA", p.Ask(p.CER(impostor, ApplicationAVP(wire.AppSIP))).Result(), wire.Success)
	Equal(t, "LIA", p.Ask(p.LIR("a", impostor, wire.Text(wire.VendorCode(99, wire.ProxyInfo.Number()), "x"))).Result(), wire.Success)
}

func TestStrayAnswersAreDropped(t *testing.T) {
	_, addr := serve(t, Config{})
	p := OpenRaw(t, addr, "client.example.com")
	for _, command := range []wire.Command{wire.DeviceWatchdog, wire.DisconnectPeer, wire.CapabilitiesExchange, wire.LocationInfo} {
		p.Reply(p.Request(wire.AppBase, command), wire.Success)
	}
	stillServes(t, p)
}

func TestBrokenFramingCloses(t *testing.T) {
	_, addr := serve(t, Config{})
	for i, garbage := range [][]byte{make([]byte, 20), []byte("GET / HTTP/1.1\r\nHost: x\r\n\r\n"), append([]byte{1, 0, 0, 8, 0x80}, make([]byte, 15)...)} {
		p := OpenRaw(t, addr, strings.Repeat("c", i+1))
		p.Send(garbage)
		p.ExpectClose()
	}
}

func TestFirstMessageMustBeACER(t *testing.T) {
	_, addr := serve(t, Config{Limits: Limits{Handshake: time.Hour}})
	p := DialRaw(t, addr, "client.example.com")
	p.Send(p.LIR("a")[:wire.HeaderLen])
	p.ExpectClose()

	p = DialRaw(t, addr, "client.example.com")
	p.Send(edited(p.CER(), func(m wire.Message) { m[1] = 0xff })[:wire.HeaderLen])
	p.ExpectClose()
}

func TestRefusedCERs(t *testing.T) {
	_, addr := serve(t, Config{Allow: Must(ParsePeerSet("*.example.com@127.0.0.0/8", "far.example.net@192.0.2.0/24"))})
	sip := ApplicationAVP(wire.AppSIP)
	for name, c := range map[string]struct {
		host   string
		avps   []wire.AVP
		result wire.Result
	}{
		"other name":        {"a.example.org", []wire.AVP{sip}, wire.UnknownPeer},
		"other network":     {"far.example.net", []wire.AVP{sip}, wire.UnknownPeer},
		"our own name":      {"SERVER.example.com", []wire.AVP{sip}, wire.UnknownPeer},
		"other application": {"a.example.com", []wire.AVP{ApplicationAVP(wire.AppCx)}, wire.NoCommonApplication},
		"in-band TLS only":  {"a.example.com", []wire.AVP{sip, wire.Uint32(wire.InbandSecurityID, uint32(1))}, wire.NoCommonSecurity},
		"bad name":          {"a\nb.example.com", []wire.AVP{sip}, wire.InvalidAVPValue},
		"empty vendor app":  {"a.example.com", []wire.AVP{wire.Group(wire.VendorSpecificApplicationID)}, wire.MissingAVP},
		"cut-off AVP":       {"a.example.com", []wire.AVP{{0, 0, 1, 2, 0x40, 0, 9, 9}}, wire.InvalidAVPLength},
	} {
		p := DialRaw(t, addr, c.host)
		Equal(t, name, p.Ask(p.CER(c.avps...)).Result(), c.result)
		p.ExpectClose()
	}
	p := DialRaw(t, addr, "a.example.com")
	Equal(t, "bare CER", p.Ask(p.Request(wire.AppBase, wire.CapabilitiesExchange)).Result(), wire.MissingAVP)
	stillServes(t, OpenRaw(t, addr, "a.example.com"))
}

func TestMessagesSplitAndJoinedAnyhow(t *testing.T) {
	_, addr := serve(t, Config{})
	p := OpenRaw(t, addr, "client.example.com")
	var stream []byte
	sizes := []int{1, 1900, 2048, 3, 70_000, 5, 200_000, 7}
	for _, size := range sizes {
		stream = append(stream, p.LIR(strings.Repeat("a", size))...)
	}
	go func() {
		for part := range slices.Chunk(stream, 1013) {
			_, _ = p.Write(part) // a failure shows as a missing answer
		}
	}()
	for _, size := range sizes {
		Equal(t, "AOR length", len(p.Expect(wire.LocationInfo).Find(wire.SIPAOR).Data()), size)
	}
}
