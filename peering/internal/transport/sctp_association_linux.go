package transport

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net"
	"net/netip"
	"os"
	"sync/atomic"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"

	"github.com/diameter-slf/slf/peering/wire"
)

// diameterPPID marks clear-text Diameter in DATA chunks (RFC 6733 §2.1.1).
const diameterPPID = 46

// association reads as a byte stream, and writes one SCTP message for each
// Diameter message.
type association struct {
	socket
	local, remote *sctp.SCTPAddr
	streams       uint16

	// Until the peer has answered our first message, another stream could
	// overtake the capabilities exchange (RFC 6733 §2.1.1).
	wrote, mayUseAllStreams atomic.Bool
}

func newAssociation(s socket) (net.Conn, error) {
	a := &association{socket: s}
	err := s.control(func(fd int) error {
		conn := sctp.NewSCTPConn(fd, nil)
		status, err := conn.GetStatus()
		if err != nil {
			return err
		}
		a.streams = status.Ostreams
		if a.local, err = conn.SCTPLocalAddr(0); err != nil {
			return err
		}
		a.remote, err = conn.SCTPGetPrimaryPeerAddr()
		return err
	})
	if err != nil {
		return nil, errors.Join(fmt.Errorf("sctp association ended while it was set up: %w", err), s.Close())
	}
	return a, nil
}

func (a *association) LocalAddr() net.Addr  { return firstOf(a.local) }
func (a *association) RemoteAddr() net.Addr { return firstOf(a.remote) }

func (a *association) LocalIPs() []netip.Addr {
	var ips []netip.Addr
	for _, addr := range a.local.IPAddrs {
		if ip, ok := netip.AddrFromSlice(addr.IP); ok {
			ips = append(ips, ip.Unmap())
		}
	}
	return ips
}

func (a *association) SetLinger(seconds int) error {
	return a.control(func(fd int) error {
		return unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1, Linger: int32(seconds)})
	})
}

// Read gathers all the messages that are waiting. The kernel does not
// interleave the parts of different messages on a one-to-one socket.
func (a *association) Read(b []byte) (total int, err error) {
	waitErr := a.raw.Read(func(fd uintptr) bool {
		for total < len(b) {
			n, readErr := unix.Read(int(fd), b[total:])
			switch {
			case errors.Is(readErr, unix.EINTR):
			case errors.Is(readErr, unix.EAGAIN):
				return total > 0
			case readErr != nil:
				err = os.NewSyscallError("sctp read", readErr)
				return true
			case n == 0:
				err = io.EOF
				return true
			default:
				total += n
			}
		}
		return true
	})
	if total > 0 && a.wrote.Load() {
		a.mayUseAllStreams.Store(true)
	}
	if waitErr != nil {
		return total, waitErr
	}
	return total, err
}

// Write takes whole Diameter messages.
func (a *association) Write(b []byte) (total int, err error) {
	a.wrote.Store(true)
	waitErr := a.raw.Write(func(fd uintptr) bool {
		conn := sctp.NewSCTPConn(int(fd), nil)
		for total < len(b) {
			m := wire.Message(b[total:])
			m = m[:m.Length()]
			_, err = conn.SCTPWrite(m, &sctp.SndRcvInfo{Stream: a.streamFor(m), PPID: diameterPPID})
			switch {
			case err == nil:
				total += len(m)
			case errors.Is(err, unix.EMSGSIZE):
				err = makeRoom(int(fd), len(m))
				if err != nil {
					return true
				}
			case !errors.Is(err, unix.EINTR):
				return !errors.Is(err, unix.EAGAIN)
			}
		}
		return true
	})
	if waitErr != nil {
		return total, waitErr
	}
	return total, os.NewSyscallError("sctp write", err)
}

// makeRoom grows the send buffer, in which a message must fit whole. Beyond twice
// net.core.wmem_max, only a privileged process may.
func makeRoom(fd, size int) error {
	before, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF) // zero fails below
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, size) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, size) // the next line tells
	}
	after, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF)
	if err != nil || after <= before {
		return fmt.Errorf("a message of %d bytes does not fit the send buffer; raise net.core.wmem_max", size)
	}
	return nil
}

// streamFor keeps each session in order, while a lost packet delays few others.
func (a *association) streamFor(m wire.Message) uint16 {
	if m.Application() == wire.AppBase || !a.mayUseAllStreams.Load() {
		return 0
	}
	return uint16(crc32.ChecksumIEEE(m.Find(wire.SessionID).Data()) % uint32(a.streams))
}
