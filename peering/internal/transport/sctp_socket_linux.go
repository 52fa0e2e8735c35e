package transport

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"
)

const (
	sctpStreams = 16

	// The kernel's retransmission timer (1 s to 60 s) would stall calls for
	// seconds when one address is lost.
	rtoInitial = 500 * time.Millisecond
	rtoMin     = 200 * time.Millisecond
	rtoMax     = 2 * time.Second
)

// socket is a non-blocking SCTP socket in Go's poller. The library's own
// connections block a thread each, have no deadlines, and cannot be woken by
// Close, so the library only makes its calls on our descriptor.
type socket struct {
	*os.File
	raw syscall.RawConn
}

func adopt(fd int) (socket, error) {
	file := os.NewFile(uintptr(fd), "sctp")
	raw, err := file.SyscallConn()
	return socket{file, raw}, err
}

func openSocket(addresses []netip.AddrPort) (socket, error) {
	family := unix.AF_INET
	for _, address := range addresses {
		if !address.Addr().Is4() {
			family = unix.AF_INET6
		}
	}
	fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_SCTP)
	if errors.Is(err, unix.EPROTONOSUPPORT) || errors.Is(err, unix.ESOCKTNOSUPPORT) {
		return socket{}, ErrNoSCTP
	} else if err != nil {
		return socket{}, os.NewSyscallError("sctp socket", err)
	}
	rto := make([]byte, 4) // struct sctp_rtoinfo, after its association id
	for _, d := range []time.Duration{rtoInitial, rtoMax, rtoMin} {
		rto = binary.NativeEndian.AppendUint32(rto, uint32(d.Milliseconds()))
	}
	if err := errors.Join(
		sctp.NewSCTPConn(fd, nil).SetInitMsg(sctpStreams, sctp.SCTP_MAX_STREAM, 0, 0),
		unix.SetsockoptInt(fd, sctp.SOL_SCTP, sctp.SCTP_NODELAY, 1),
		unix.SetsockoptString(fd, sctp.SOL_SCTP, sctp.SCTP_RTOINFO, string(rto)),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
	); err != nil {
		return socket{}, errors.Join(fmt.Errorf("sctp options: %w", err), unix.Close(fd))
	}
	return adopt(fd)
}

func (s socket) control(f func(fd int) error) (err error) {
	if closed := s.raw.Control(func(fd uintptr) { err = f(int(fd)) }); closed != nil {
		return closed
	}
	return err
}

func sctpAddr(addresses []netip.AddrPort) *sctp.SCTPAddr {
	addr := &sctp.SCTPAddr{Port: int(addresses[0].Port())}
	for _, address := range addresses {
		addr.IPAddrs = append(addr.IPAddrs, net.IPAddr{IP: address.Addr().AsSlice(), Zone: address.Addr().Zone()})
	}
	return addr
}

// firstOf gives one address, in the form that AddrPort reads.
func firstOf(addr *sctp.SCTPAddr) net.Addr {
	return &sctp.SCTPAddr{IPAddrs: addr.IPAddrs[:min(1, len(addr.IPAddrs))], Port: addr.Port}
}

type sctpListener struct {
	socket
	addr net.Addr
}

// ListenSCTP listens on one port at all the addresses.
func ListenSCTP(addresses []netip.AddrPort) (net.Listener, error) {
	s, err := openSocket(addresses)
	if err != nil {
		return nil, err
	}
	l := &sctpListener{socket: s}
	err = s.control(func(fd int) error {
		if err := sctp.SCTPBind(fd, sctpAddr(addresses), sctp.SCTP_BINDX_ADD_ADDR); err != nil {
			return os.NewSyscallError("sctp bind", err)
		}
		bound, err := sctp.NewSCTPConn(fd, nil).SCTPLocalAddr(0)
		if err != nil {
			return os.NewSyscallError("sctp local address", err)
		}
		l.addr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(addresses[0].Addr(), uint16(bound.Port)))
		return os.NewSyscallError("sctp listen", unix.Listen(fd, unix.SOMAXCONN))
	})
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return l, nil
}

func (l *sctpListener) Addr() net.Addr { return l.addr }

func (l *sctpListener) Accept() (net.Conn, error) {
	var fd int
	var err error
	if closed := l.raw.Read(func(listening uintptr) bool {
		fd, _, err = unix.Accept4(int(listening), unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC)
		return !errors.Is(err, unix.EAGAIN)
	}); closed != nil {
		return nil, net.ErrClosed
	}
	if err != nil {
		return nil, os.NewSyscallError("sctp accept", err)
	}
	s, err := adopt(fd)
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return newAssociation(s)
}

// DialSCTP opens one association to all the addresses.
func DialSCTP(ctx context.Context, sources []netip.Addr, addresses []netip.AddrPort) (net.Conn, error) {
	var local []netip.AddrPort
	for _, ip := range sources {
		local = append(local, netip.AddrPortFrom(ip, 0))
	}
	s, err := openSocket(slices.Concat(local, addresses))
	if err != nil {
		return nil, err
	}
	if len(local) > 0 {
		err := s.control(func(fd int) error { return sctp.SCTPBind(fd, sctpAddr(local), sctp.SCTP_BINDX_ADD_ADDR) })
		if err != nil {
			return nil, errors.Join(os.NewSyscallError("sctp bind", err), s.Close())
		}
	}
	stop := context.AfterFunc(ctx, func() { _ = s.Close() })
	started := false
	closed := s.raw.Write(func(fd uintptr) bool {
		if !started {
			started = true
			if _, err = sctp.SCTPConnect(int(fd), sctpAddr(addresses)); !errors.Is(err, unix.EINPROGRESS) {
				return true
			}
		}
		err = connectResult(int(fd))
		return !errors.Is(err, unix.EINPROGRESS)
	})
	if !stop() || closed != nil {
		return nil, fmt.Errorf("dial sctp %v: %w", addresses, context.Cause(ctx))
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("dial sctp %v: %w", addresses, err), s.Close())
	}
	return newAssociation(s)
}

// connectResult is EINPROGRESS until the association is up or has failed.
func connectResult(fd int) error {
	if errno, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ERROR); err != nil {
		return err
	} else if errno != 0 {
		return syscall.Errno(errno)
	}
	if _, err := unix.Getpeername(fd); err != nil {
		return unix.EINPROGRESS
	}
	return nil
}
