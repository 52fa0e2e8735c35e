// Package transport opens TCP and SCTP sockets behind the net interfaces.
package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"
)

// multihomed is a connection with several local addresses.
type multihomed interface{ LocalIPs() []netip.Addr }

// LocalIPs returns every address that the connection may send from.
func LocalIPs(conn net.Conn) []netip.Addr {
	if m, ok := conn.(multihomed); ok {
		return m.LocalIPs()
	}
	return []netip.Addr{AddrPort(conn.LocalAddr()).Addr()}
}

// AddrPort converts the address of a connection or listener of this package.
func AddrPort(addr net.Addr) netip.AddrPort {
	parsed, _ := netip.ParseAddrPort(addr.String()) // zero if the socket is already gone
	return netip.AddrPortFrom(parsed.Addr().Unmap().WithZone(""), parsed.Port())
}

// Abort closes with a TCP reset or an SCTP ABORT (RFC 6733 §2.1).
func Abort(conn net.Conn) {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	if l, ok := conn.(interface{ SetLinger(seconds int) error }); ok {
		_ = l.SetLinger(0) // without it the close is merely polite
	}
	_ = conn.Close()
}

// DialTCP tries the addresses in order, each with its share of the time left.
func DialTCP(ctx context.Context, sources []netip.Addr, addresses []netip.AddrPort) (net.Conn, error) {
	var failures []error
	for i, address := range addresses {
		var dialer net.Dialer
		isOfFamily := func(source netip.Addr) bool { return source.Is4() == address.Addr().Is4() }
		if source := slices.IndexFunc(sources, isOfFamily); source >= 0 {
			dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(sources[source], 0))
		}
		if deadline, ok := ctx.Deadline(); ok {
			dialer.Timeout = time.Until(deadline) / time.Duration(len(addresses)-i)
		}
		conn, err := dialer.DialContext(ctx, "tcp", address.String())
		if err == nil {
			return conn, nil
		}
		failures = append(failures, err)
	}
	return nil, errors.Join(failures...)
}

// ErrNoSCTP is returned where the operating system has no SCTP.
var ErrNoSCTP = errors.New("this kernel has no SCTP support (on Linux, load it with: modprobe sctp)")
