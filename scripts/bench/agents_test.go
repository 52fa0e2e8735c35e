//go:build bench

package bench

import (
	"bufio"
	"net"
	"net/netip"
	"os"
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

const floorHost = "sl.example.com"

func startAgent(b *testing.B, name, address string, want wire.Result, command ...string) target {
	t := target{name: name, address: address, want: want, Process: harness.Start(b, slices.Concat(measured, command)...)}
	Within(b, 20*Patience, name+" to listen", func() error {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	})
	return t
}

func startSelf(b *testing.B, name string, want wire.Result, argument string) target {
	address := FreeAddress()
	return startAgent(b, name, address, want, Must(os.Executable()), name, address, argument)
}

// serveFloor is the cost of I/O: it frames requests, and copies their header and
// first AVP in front of a canned answer.
func serveFloor(address string, result wire.Result) {
	answer := func(result wire.Result, avps ...wire.AVP) wire.AVPs {
		return wire.Join(append([]wire.AVP{
			wire.Uint32(wire.ResultCode, result), wire.Text(wire.OriginHost, floorHost), wire.Text(wire.OriginRealm, Realm), wire.Uint32(wire.AuthApplicationID, wire.AppSIP),
		}, avps...)...)
	}
	base := answer(wire.Success, wire.Address(wire.HostIPAddress, netip.MustParseAddr("127.0.0.1")), wire.Uint32(wire.VendorID, wire.Vendor(0)), wire.Text(wire.ProductName, "floor"))
	canned, flags := answer(result, wire.Uint32(wire.AuthSessionState, wire.NoStateMaintained)), wire.FlagProxiable
	if result == wire.RedirectIndication {
		canned, flags = append(canned, wire.Join(wire.Text(wire.RedirectHost, serverOf(0)), wire.Uint32(wire.RedirectHostUsage, wire.AllUser),
			wire.Uint32(wire.RedirectMaxCacheTime, uint32(300)))...), flags|wire.FlagError
	}
	for listener := Must(net.Listen("tcp", address)); ; {
		go func(conn net.Conn) {
			defer func() { _ = conn.Close() }()
			in, out, held := make([]byte, 64<<10), []byte{}, 0
			for {
				n, err := conn.Read(in[held:])
				rest := wire.Message(in[:held+n])
				for out = out[:0]; len(rest) >= wire.HeaderLen && len(rest) >= rest.Length(); rest = rest[rest.Length():] {
					start := len(out)
					if out = append(out, rest[:wire.HeaderLen]...); rest.Application() == wire.AppBase {
						out = append(out, base...)
						wire.Seal(out[start:]).SetFlags(0)
					} else {
						session, _ := rest.AVPs().Next()
						out = append(wire.AppendAVP(out, session), canned...)
						wire.Seal(out[start:]).SetFlags(flags)
					}
				}
				if held = copy(in, rest); err == nil {
					_, err = conn.Write(out)
				}
				if err != nil {
					return
				}
			}
		}(Must(listener.Accept()))
	}
}

// serveGoDiameter is a redirect agent as that library's documentation would have it written, on a map.
func serveGoDiameter(address, tablePath string) {
	if err := dict.Default.Load(strings.NewReader(dictionary.SIP)); err != nil {
		panic(err)
	}
	table := map[string]string{}
	for rows := bufio.NewScanner(Must(os.Open(tablePath))); rows.Scan(); {
		aor, server, _ := strings.Cut(rows.Text(), ",")
		table[aor] = server
	}
	settings := &sm.Settings{OriginHost: "stock.example.com", OriginRealm: Realm, ProductName: "go-diameter"}
	mux := sm.New(settings)
	mux.HandleFunc("LIR", func(conn diam.Conn, request *diam.Message) {
		aor := Must(request.FindAVP(wire.SIPAOR.Number(), 0)).Data.(datatype.UTF8String)
		answer := request.Answer(uint32(wire.RedirectIndication))
		answer.Header.CommandFlags |= diam.ErrorFlag
		answer.InsertAVP(Must(request.FindAVP(avp.SessionID, 0)))
		Must(answer.NewAVP(avp.OriginHost, avp.Mbit, 0, settings.OriginHost))
		Must(answer.NewAVP(avp.OriginRealm, avp.Mbit, 0, settings.OriginRealm))
		Must(answer.NewAVP(avp.RedirectHost, avp.Mbit, 0, datatype.DiameterURI(table[string(aor)])))
		Must(answer.NewAVP(avp.RedirectHostUsage, avp.Mbit, 0, datatype.Enumerated(wire.AllUser)))
		Must(answer.NewAVP(avp.RedirectMaxCacheTime, avp.Mbit, 0, datatype.Unsigned32(300)))
		_, _ = answer.WriteTo(conn) // the load counts what is missing
	})
	mux.HandleFunc("DPR", func(conn diam.Conn, _ *diam.Message) { conn.Close() })
	panic(diam.ListenAndServe(address, mux, nil))
}
