package peering

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net/netip"

	"github.com/diameter-slf/slf/peering/internal/peerstate"
	"github.com/diameter-slf/slf/peering/internal/transport"
)

// dial is the initiator's side of the peer state machine, for one attempt.
func (n *Node) dial(h *Host) error {
	ctx, cancel := context.WithCancelCause(n.stopping)
	defer cancel(nil)
	ctx, stopTimer := context.WithTimeout(ctx, n.limits.Handshake)
	defer stopTimer()
	attempt := &dialing{cancel: cancel}

	addresses, err := h.resolve(ctx)
	p := n.startDialing(h, addresses, attempt)
	if p == nil {
		return nil
	}
	var conn *Conn
	if err == nil {
		conn, err = n.openSocket(ctx, h, addresses)
	}
	if err == nil {
		err = n.exchangeCapabilities(ctx, p, attempt, conn)
	}
	err = n.finishDialing(h, p, attempt, conn, err)
	switch {
	case err == nil:
		n.running.Go(conn.receive)
	case conn != nil:
		conn.close(err)
	case n.stopping.Err() == nil && h.conn.Load() == nil:
		n.log(slog.LevelWarn, "cannot reach a peer", slog.String("peer", h.uri.String()), slog.String("error", err.Error()))
	}
	return err
}

// startDialing returns nil if the host has a connection without it.
func (n *Node) startDialing(h *Host, addresses []netip.AddrPort, attempt *dialing) *peer {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.bindWithoutDialling(h, addresses) {
		return nil
	}
	// Only a name that is free can enter the election now. Otherwise the CEA must say who is there.
	p := &peer{}
	if _, err := netip.ParseAddr(h.uri.Host); err != nil && n.peers[h.uri.Host] == nil {
		p = n.peerEntry(h.uri.Host)
	}
	p.dialing = attempt
	n.step(p, peerstate.Start, nil)
	return p
}

func (n *Node) openSocket(ctx context.Context, h *Host, addresses []netip.AddrPort) (*Conn, error) {
	dial := transport.DialTCP
	if h.uri.Transport == SCTP {
		dial = transport.DialSCTP
	}
	socket, err := dial(ctx, n.config.SourceAddresses, addresses)
	if err != nil {
		return nil, err
	}
	if h.uri.Transport == TLS {
		config := &tls.Config{MinVersion: tls.VersionTLS12}
		if n.config.TLS != nil {
			config = n.config.TLS().Clone()
		}
		config.ServerName = h.uri.Host
		socket = tls.Client(socket, config)
	}
	return n.newConn(socket, h.uri.Transport, h)
}

func (n *Node) exchangeCapabilities(ctx context.Context, p *peer, attempt *dialing, conn *Conn) error {
	interrupt := context.AfterFunc(ctx, func() { conn.close(context.Cause(ctx)) })
	err := conn.secure(ctx, conn.dialled.uri)
	if err == nil {
		n.mu.Lock()
		if p.dialing == attempt {
			n.step(p, peerstate.IConnAck, nil)
		}
		n.mu.Unlock()
		err = ctx.Err()
	}
	if err == nil {
		err = conn.initiate()
	}
	if !interrupt() {
		return context.Cause(ctx)
	}
	return err
}

// finishDialing returns nil if conn is now the peer's open connection.
func (n *Node) finishDialing(h *Host, p *peer, attempt *dialing, conn *Conn, err error) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if p.dialing != attempt {
		n.bindToCaller(h)
		return errLostElection
	}
	if err == nil && conn.key == p.key {
		attempt.conn = conn
		n.step(p, peerstate.IRcvCEA, nil)
		n.bind(h, conn)
		return nil
	}
	n.step(p, peerstate.IFailed, nil)
	if err != nil {
		n.bindAfterFailure(h, err)
		return err
	}
	h.isVacant = false
	return n.electLate(h, attempt, conn)
}

// electLate is for a peer that only its CEA has named.
func (n *Node) electLate(h *Host, attempt *dialing, conn *Conn) error {
	if old := n.peers[conn.key]; old != nil {
		loser := old.open
		switch {
		case loser == nil:
			return errAlreadyConnected
		case !isOnePeer(conn, loser):
			return errCollision(conn, loser)
		case loser.dialled != nil || n.key > conn.key:
			n.bind(h, loser)
			return errAlreadyConnected
		}
		n.step(old, peerstate.Disconnected, nil)
		n.running.Go(func() { loser.close(errLostElection) })
	}
	p := n.peerEntry(conn.key)
	p.dialing, attempt.conn = attempt, conn
	for _, event := range []peerstate.Event{peerstate.Start, peerstate.IConnAck, peerstate.IRcvCEA} {
		n.step(p, event, nil)
	}
	n.bind(h, conn)
	return nil
}
