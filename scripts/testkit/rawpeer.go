package testkit

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
)

// Realm is the realm of all test peers.
const Realm = "example.com"

// RawPeer is a Diameter peer that does only what the test tells it to.
type RawPeer struct {
	net.Conn
	Host   string
	t      testing.TB
	reader *bufio.Reader
	ids    uint32
}

// NewRawPeer wraps a connection, and closes it when the test ends.
func NewRawPeer(t testing.TB, conn net.Conn, host string) *RawPeer {
	t.Cleanup(func() { _ = conn.Close() })
	return &RawPeer{Conn: conn, Host: host, t: t, reader: bufio.NewReader(conn)}
}

// DialRaw connects over TCP and sends nothing.
func DialRaw(t testing.TB, address, host string) *RawPeer {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	Check(t, err)
	return NewRawPeer(t, conn, host)
}

// OpenRaw connects and exchanges capabilities.
func OpenRaw(t testing.TB, address, host string) *RawPeer {
	t.Helper()
	return DialRaw(t, address, host).Open()
}

// Open sends a CER and expects success.
func (p *RawPeer) Open() *RawPeer {
	p.t.Helper()
	Equal(p.t, "CEA", p.Ask(p.CER(wire.Uint32(wire.AuthApplicationID, wire.AppRelay))).Result(), wire.Success)
	return p
}

// AcceptRaw waits for a connection.
func AcceptRaw(t testing.TB, listener *net.TCPListener, host string) *RawPeer {
	t.Helper()
	Check(t, listener.SetDeadline(time.Now().Add(Patience)))
	conn, err := listener.Accept()
	Check(t, err)
	return NewRawPeer(t, conn, host)
}

// Welcome reads a CER and answers it with success.
func (p *RawPeer) Welcome(extra ...wire.AVP) *RawPeer {
	p.t.Helper()
	avps := append(p.capabilities(), wire.Uint32(wire.AuthApplicationID, wire.AppRelay))
	p.Reply(p.Expect(wire.CapabilitiesExchange), wire.Success, append(avps, extra...)...)
	return p
}

func (p *RawPeer) capabilities() []wire.AVP {
	return []wire.AVP{
		wire.Address(wire.HostIPAddress, netip.MustParseAddr("127.0.0.1")),
		wire.Uint32(wire.VendorID, wire.Vendor(0)), wire.Text(wire.ProductName, "raw"),
	}
}

// CER builds a CER that names no application but those given.
func (p *RawPeer) CER(avps ...wire.AVP) wire.Message {
	return p.Request(wire.AppBase, wire.CapabilitiesExchange, append(p.capabilities(), avps...)...)
}

// Request builds a request with an origin and, outside the base protocol, a Session-Id.
func (p *RawPeer) Request(app wire.Application, command wire.Command, avps ...wire.AVP) wire.Message {
	p.ids++
	header := wire.Header{Flags: wire.FlagRequest, Command: command, Application: app, HopByHop: p.ids, EndToEnd: ^p.ids}
	var session wire.AVP
	if app != wire.AppBase {
		header.Flags |= wire.FlagProxiable
		session = wire.Text(wire.SessionID, p.Host+";1;1")
	}
	return wire.NewMessage(header, append([]wire.AVP{session, wire.Text(wire.OriginHost, p.Host), wire.Text(wire.OriginRealm, Realm)}, avps...)...)
}

// SIP builds a stateless request of application 6 for the test realm.
func (p *RawPeer) SIP(command wire.Command, avps ...wire.AVP) wire.Message {
	return p.Request(wire.AppSIP, command, append([]wire.AVP{
		wire.Uint32(wire.AuthApplicationID, wire.AppSIP), wire.Uint32(wire.AuthSessionState, wire.NoStateMaintained),
		wire.Text(wire.DestinationRealm, Realm),
	}, avps...)...)
}

// Cx builds a request of that application for the test realm.
func (p *RawPeer) Cx(command wire.Command, avps ...wire.AVP) wire.Message {
	return p.Request(wire.AppCx, command, append([]wire.AVP{
		wire.Group(wire.VendorSpecificApplicationID, wire.Uint32(wire.VendorID, wire.Vendor3GPP), wire.Uint32(wire.AuthApplicationID, wire.AppCx)),
		wire.Uint32(wire.AuthSessionState, wire.NoStateMaintained), wire.Text(wire.DestinationRealm, Realm),
	}, avps...)...)
}

// LIR builds a Location-Info-Request.
func (p *RawPeer) LIR(aor string, avps ...wire.AVP) wire.Message {
	return p.SIP(wire.LocationInfo, append([]wire.AVP{wire.Text(wire.SIPAOR, aor)}, avps...)...)
}

// Reply answers a request.
func (p *RawPeer) Reply(request wire.Message, result wire.Result, avps ...wire.AVP) {
	p.t.Helper()
	header := request.Header()
	if header.Flags &= wire.FlagProxiable; result.IsProtocolError() {
		header.Flags |= wire.FlagError
	}
	p.Send(wire.NewMessage(header, append([]wire.AVP{
		request.Find(wire.SessionID), wire.Uint32(wire.ResultCode, result),
		wire.Text(wire.OriginHost, p.Host), wire.Text(wire.OriginRealm, Realm),
	}, avps...)...))
}

// Send writes bytes.
func (p *RawPeer) Send(b []byte) {
	p.t.Helper()
	_, err := p.Write(b)
	Check(p.t, err)
}

// Next reads one message, or returns why it could not within patience.
func (p *RawPeer) Next(patience time.Duration) (wire.Message, error) {
	if err := p.SetReadDeadline(time.Now().Add(patience)); err != nil {
		return nil, err
	}
	header, err := p.reader.Peek(wire.HeaderLen)
	if err != nil {
		return nil, err
	}
	m := make(wire.Message, wire.Message(header).Length())
	_, err = io.ReadFull(p.reader, m)
	return m, err
}

// Expect returns the next message with this command. It answers watchdog
// requests on the way, unless it is one that it waits for.
func (p *RawPeer) Expect(command wire.Command) wire.Message {
	p.t.Helper()
	for {
		m, err := p.Next(Patience)
		Check(p.t, err)
		if m.Command() == wire.DeviceWatchdog && m.IsRequest() && command != wire.DeviceWatchdog {
			p.Reply(m, wire.Success)
			continue
		}
		Equal(p.t, "command", m.Command(), command)
		return m
	}
}

// Ask sends a request and returns its answer.
func (p *RawPeer) Ask(request wire.Message) wire.Message {
	p.t.Helper()
	p.Send(request)
	answer := p.Expect(request.Command())
	Equal(p.t, "Hop-by-Hop Identifier", answer.HopByHop(), request.HopByHop())
	return answer
}

// ExpectClose reads until the other side closes.
func (p *RawPeer) ExpectClose() {
	p.t.Helper()
	for {
		if _, err := p.Next(Patience); errors.Is(err, os.ErrDeadlineExceeded) {
			p.t.Fatal("the connection stayed open")
		} else if err != nil {
			return
		}
	}
}

// Listen opens a loopback listener for the length of the test.
func Listen(t testing.TB) *net.TCPListener {
	t.Helper()
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}
