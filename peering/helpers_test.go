package peering

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestMain(m *testing.M) {
	minWatchdog = time.Millisecond
	os.Exit(m.Run())
}

// echo answers LIRs inline with their own AOR, and leaves the rest to slow.
type echo struct{ slow HandlerFunc }

func (e echo) AppendAnswers(dst []byte, requests []Request) []byte {
	for i := range requests {
		if r := &requests[i]; r.Message.Command() == wire.LocationInfo {
			dst = r.AppendAnswer(dst, wire.Success, r.Message.Find(wire.SIPAOR))
		}
	}
	return dst
}

func (e echo) ServeDiameter(ctx context.Context, r *Request) wire.Message {
	if e.slow == nil {
		return nil
	}
	return e.slow(ctx, r)
}

func newNode(t testing.TB, host string, config Config) *Node {
	t.Helper()
	config.OriginHost, config.OriginRealm = host, Realm
	if config.Applications == nil {
		config.Applications = []wire.Application{wire.AppSIP}
	}
	if config.Handler == nil {
		config.Handler = echo{}
	}
	config.Resolve = func(_ context.Context, uri URI) ([]netip.AddrPort, error) {
		if config.DNSServers != nil {
			return nil, nil
		}
		return []netip.AddrPort{netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uri.Port)}, nil
	}
	node := Must(NewNode(config))
	t.Cleanup(func() { node.Shutdown(expired) })
	return node
}

// serve starts server.example.com, and returns its TCP address.
func serve(t testing.TB, config Config) (*Node, string) {
	t.Helper()
	node := newNode(t, "server.example.com", config)
	return node, address(Must(node.Listen("tcp://127.0.0.1:0")))
}

func address(uri URI) string { return fmt.Sprintf("127.0.0.1:%d", uri.Port) }

func named(host string, listener net.Listener) URI {
	return URI{Host: host, Port: listener.Addr().(*net.TCPAddr).AddrPort().Port(), Transport: TCP}
}

func lir(n *Node, aor string) wire.Message {
	return n.NewRequest(wire.AppSIP, wire.LocationInfo, n.NewSessionID(), wire.Text(wire.SIPAOR, aor))
}

func deliver(ctx context.Context, n *Node, targets ...URI) (Hop, error) {
	request := lir(n, "sip:a@b")
	return n.Deliver(ctx, Delivery{Targets: targets, Prepare: func(*Conn) wire.Message { return request }})
}

func awaitPeer(t testing.TB, n *Node, host, state, watchdog string) {
	t.Helper()
	Eventually(t, host+" to be "+state, func() error {
		for _, p := range n.Peers() {
			if p.Host == host && p.State == state && p.Watchdog == watchdog {
				return nil
			}
		}
		return fmt.Errorf("peers are %+v", n.Peers())
	})
}

func stillServes(t testing.TB, p *RawPeer) {
	t.Helper()
	Equal(t, "echo", p.Ask(p.LIR("sip:still@here")).Find(wire.SIPAOR).Text(), "sip:still@here")
}
