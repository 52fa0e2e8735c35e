package load

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"strconv"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/peering/wire"
)

const maxAnswer = 256 << 10

// link is one connection. It frames its own messages, since a peering.Node,
// with a goroutine for each request, cannot keep up with a locator.
type link struct {
	net.Conn
	socket *socket
	config Config
	in     *bufio.Reader
	host   string
	origin []byte
	// common has, for each kind of request, the AVPs that never change.
	common   []wire.AVPs
	text     []byte
	endToEnd uint32

	start   time.Time
	due     int64
	results map[wire.Result]*int64
	latency *hdrhistogram.Histogram
}

func dial(ctx context.Context, config Config, number int) (*link, error) {
	conn, err := (&net.Dialer{Timeout: drainTime}).DialContext(ctx, "tcp", config.Peer.HostPort())
	if err != nil {
		return nil, err
	}
	local, _ := netip.ParseAddrPort(conn.LocalAddr().String()) // it is a TCP address
	s := &socket{TCPConn: conn.(*net.TCPConn)}
	s.raw, _ = s.SyscallConn() // it fails only for a nil connection
	if conn = s; config.TLS != nil {
		conn = tls.Client(conn, config.TLS)
	}
	l := &link{Conn: conn, socket: s, config: config, in: bufio.NewReaderSize(conn, maxAnswer), host: config.OriginHost,
		endToEnd: rand.Uint32(), results: map[wire.Result]*int64{}, latency: newHistogram()}
	if number > 0 {
		l.host = fmt.Sprintf("c%d.%s", number+1, l.host)
	}
	l.text = make([]byte, 0, 2*identity.MaxInput)
	l.origin = wire.Join(wire.Text(wire.OriginHost, l.host), wire.Text(wire.OriginRealm, config.Realm))
	capabilities := []wire.AVP{
		wire.Address(wire.HostIPAddress, local.Addr()), wire.Uint32(wire.VendorID, wire.Vendor(0)), wire.Text(wire.ProductName, "slf bench"),
	}
	for i, kind := range config.Workload {
		application := applicationAVP(kind.Application)
		common := wire.Join(application, wire.Uint32(wire.AuthSessionState, wire.NoStateMaintained), wire.Text(wire.DestinationRealm, config.Realm))
		l.common = append(l.common, append(common, l.origin...))
		if i == 0 || kind.Application != config.Workload[i-1].Application {
			capabilities = append(capabilities, application)
		}
	}
	if err := l.ask(wire.CapabilitiesExchange, capabilities...); err != nil {
		_ = conn.Close() // err says what matters
		return nil, fmt.Errorf("the capabilities exchange: %w", err)
	}
	return l, nil
}

func (l *link) close() {
	const doNotWantToTalk uint32 = 2
	_, _ = l.ask(wire.DisconnectPeer, wire.Uint32(wire.DisconnectCause, doNotWantToTalk)), l.Close() // the run is over
}

func (l *link) baseMessage(header wire.Header, avps ...wire.AVP) wire.Message {
	return wire.Seal(append(wire.NewMessage(header, avps...), l.origin...))
}

// ask sends a request of the base protocol, and expects success.
func (l *link) ask(command wire.Command, avps ...wire.AVP) error {
	l.endToEnd++
	_ = l.SetDeadline(time.Now().Add(drainTime)) // a closed connection fails the Write
	_, err := l.Write(l.baseMessage(wire.Header{Flags: wire.FlagRequest, Command: command, EndToEnd: l.endToEnd}, avps...))
	for err == nil {
		var answer wire.Message
		if answer, err = l.nextAnswer(); err == nil && answer.Command() == command {
			if answer.Result().IsSuccess() {
				return nil
			}
			err = fmt.Errorf("the answer is %s", answer.Result())
		}
	}
	return err
}

func (l *link) appendRequest(dst []byte, hopByHop uint32) []byte {
	start := len(dst)
	l.endToEnd++
	turn := l.endToEnd % uint32(len(l.common))
	kind := &l.config.Workload[turn]
	dst = wire.AppendHeader(dst, wire.Header{
		Flags: wire.FlagRequest | wire.FlagProxiable, Command: kind.Command, Application: kind.Application, HopByHop: hopByHop, EndToEnd: l.endToEnd,
	})
	l.text = strconv.AppendUint(append(append(l.text[:0], l.host...), ";1;"...), uint64(l.endToEnd), 10)
	dst = append(wire.AppendText(dst, wire.SessionID, l.text), l.common[turn]...)
	dst = kind.AppendAVPs(dst, l.text[:0])
	wire.Seal(dst[start:])
	return dst
}

// nextAnswer answers the peer's watchdog on the way. The message is good until the next call.
func (l *link) nextAnswer() (wire.Message, error) {
	for {
		header, err := l.in.Peek(wire.HeaderLen)
		if err != nil {
			return nil, err
		}
		length := wire.Message(header).Length()
		if length < wire.HeaderLen || length > maxAnswer {
			return nil, fmt.Errorf("a header claims %d bytes", length)
		}
		whole, err := l.in.Peek(length)
		m := wire.Message(whole)
		if _, _ = l.in.Discard(len(m)); err != nil || !m.IsRequest() {
			return m, err
		} else if m.Command() != wire.DeviceWatchdog {
			return nil, fmt.Errorf("the peer has sent the request %d", m.Command())
		}
		m.SetFlags(0)
		if _, err := l.Write(l.baseMessage(m.Header(), wire.Uint32(wire.ResultCode, wire.Success))); err != nil {
			return nil, err
		}
	}
}

// receive waits for an answer, and counts all that came with it. since returns
// the moment that a request's latency counts from.
func (l *link) receive(since func(hopByHop uint32) time.Duration) error {
	for now := time.Duration(0); now == 0 || l.in.Buffered() > 0; {
		answer, err := l.nextAnswer()
		if err != nil {
			return err
		}
		if now == 0 || l.config.Rate > 0 {
			now = time.Since(l.start)
		}
		result := answer.Result()
		if l.results[result] == nil {
			l.results[result] = new(int64)
		}
		*l.results[result]++
		_ = l.latency.RecordValue(max(1, (now - since(answer.HopByHop())).Microseconds())) // no run lasts longer than its range
	}
	return nil
}
