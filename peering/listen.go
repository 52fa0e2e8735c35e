package peering

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/peering/internal/transport"
)

// ErrOpenListener refuses a listener that anyone on the network could use.
var ErrOpenListener = errors.New("a Diameter listener off loopback needs an allow-list, client certificates, or leave to accept any peer")

// ErrNoSCTP is returned where the operating system has no SCTP.
var ErrNoSCTP = transport.ErrNoSCTP

const acceptRetry = 50 * time.Millisecond

// Listen accepts peers at tcp://HOST:PORT, tls://HOST:PORT or
// sctp://HOST[/HOST...]:PORT, and returns the address that it bound.
func (n *Node) Listen(address string) (URI, error) {
	kind, addresses, err := n.config.listenAddresses(address)
	if err != nil {
		return URI{}, err
	}
	var listener net.Listener
	if kind == SCTP {
		listener, err = transport.ListenSCTP(addresses)
	} else {
		listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addresses[0]))
	}
	if err != nil {
		return URI{}, fmt.Errorf("listen on %s: %w", address, err)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.stopping.Err() != nil {
		return URI{}, errors.Join(ErrStopped, listener.Close())
	}
	n.listeners = append(n.listeners, listener)
	n.running.Go(func() { n.acceptLoop(listener, kind) })
	return URI{Host: addresses[0].Addr().String(), Port: transport.AddrPort(listener.Addr()).Port(), Transport: kind}, nil
}

// CheckListener reports why Listen would refuse the address, without binding it.
func (c Config) CheckListener(address string) error {
	_, _, err := c.listenAddresses(address)
	return err
}

func (c Config) listenAddresses(address string) (Transport, []netip.AddrPort, error) {
	kind, addresses, err := parseListener(address)
	if err == nil {
		err = c.checkExposure(kind, addresses)
	}
	if err != nil {
		return "", nil, fmt.Errorf("listen on %s: %w", address, err)
	}
	return kind, addresses, nil
}

func parseListener(address string) (Transport, []netip.AddrPort, error) {
	scheme, rest, _ := strings.Cut(address, "://")
	kind := Transport(scheme)
	if kind != TCP && kind != TLS && kind != SCTP {
		return "", nil, errors.New("the address must start with tcp://, tls:// or sctp://")
	}
	hosts, port, err := splitPort(rest, kind.DefaultPort())
	if err != nil {
		return "", nil, err
	}
	var addresses []netip.AddrPort
	for host := range strings.SplitSeq(hosts, "/") {
		if host = strings.Trim(host, "[]"); host == "" {
			host = netip.IPv4Unspecified().String()
		}
		found, err := lookupHost(context.Background(), host, port)
		if err != nil {
			return "", nil, err
		}
		addresses = append(addresses, found[0])
	}
	if len(addresses) > 1 && kind != SCTP {
		return "", nil, errors.New("only SCTP takes several addresses")
	}
	return kind, addresses, nil
}

func (c Config) checkExposure(kind Transport, addresses []netip.AddrPort) error {
	guarded := len(c.Allow) > 0 || c.AllowAny
	if kind == TLS {
		if c.TLS == nil || len(c.TLS().Certificates) == 0 && c.TLS().GetCertificate == nil {
			return errors.New("TLS needs a certificate and its key")
		}
		guarded = guarded || c.TLS().ClientAuth == tls.RequireAndVerifyClientCert
	}
	if !guarded && slices.ContainsFunc(addresses, func(a netip.AddrPort) bool { return !a.Addr().IsLoopback() }) {
		return ErrOpenListener
	}
	return nil
}

func (n *Node) acceptLoop(listener net.Listener, kind Transport) {
	for {
		socket, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil { // such as running out of descriptors
			n.log(slog.LevelWarn, "cannot accept a connection", slog.String("error", err.Error()))
			pace.Pause(n.stopping, acceptRetry)
			continue
		}
		if kind == TLS {
			socket = tls.Server(socket, n.config.TLS())
		}
		conn, err := n.newConn(socket, kind, nil)
		if err != nil {
			n.log(slog.LevelWarn, "connection refused", slog.String("error", err.Error()))
			continue
		}
		n.running.Go(func() {
			if err := conn.respond(); err != nil {
				conn.close(err)
				return
			}
			// A fresh goroutine: the handshake's stack would stay with an idle peer.
			n.running.Go(conn.receive)
		})
	}
}
