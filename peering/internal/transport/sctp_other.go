//go:build !linux

package transport

import (
	"context"
	"net"
	"net/netip"
)

// ListenSCTP needs Linux.
func ListenSCTP([]netip.AddrPort) (net.Listener, error) { return nil, ErrNoSCTP }

// DialSCTP needs Linux.
func DialSCTP(context.Context, []netip.Addr, []netip.AddrPort) (net.Conn, error) {
	return nil, ErrNoSCTP
}
