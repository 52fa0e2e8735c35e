package peering

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"strings"

	"github.com/diameter-slf/slf/peering/internal/peerstate"
	"github.com/diameter-slf/slf/peering/internal/transport"
	"github.com/diameter-slf/slf/peering/wire"
)

var errAlreadyConnected = errors.New("the peer is already connected another way")

// dial is the initiator's side of the peer state machine, for one attempt.
func (n *Node) dial(r *route) error {
	ctx, cancel := context.WithCancelCause(n.stopping)
	defer cancel(nil)
	ctx, stopTimer := context.WithTimeout(ctx, n.limits.Handshake)
	defer stopTimer()
	attempt := &dialing{cancel: cancel, done: make(chan struct{})}
	defer close(attempt.done)

	p, err := n.startDialing(r, attempt)
	if err != nil {
		return err
	}
	conn, err := n.openSocket(ctx, r)
	if err == nil {
		err = n.exchangeCapabilities(ctx, p, attempt, conn)
	}
	if err = n.finishDialing(r, p, attempt, conn, err); err == nil {
		n.running.Go(conn.receive)
	} else if conn != nil {
		conn.close(err)
	} else if n.stopping.Err() == nil {
		n.log(slog.LevelWarn, "cannot reach a peer", slog.String("peer", r.uri.String()), slog.String("error", err.Error()))
	}
	return err
}

func (n *Node) startDialing(r *route, attempt *dialing) (*peer, error) {
	for {
		n.mu.Lock()
		p := n.peerEntry(r.identity)
		state, other := p.state, p.dialing
		if state == peerstate.Closed {
			p.dialing = attempt
			n.step(p, peerstate.Start, nil)
		}
		n.mu.Unlock()
		switch {
		case state == peerstate.Closed:
			return p, nil
		case other == nil:
			return nil, errAlreadyConnected
		}
		<-other.done // another URI with the same host
	}
}

func (n *Node) openSocket(ctx context.Context, r *route) (*Conn, error) {
	addresses, err := n.resolve(ctx, r.uri)
	if err != nil {
		return nil, err
	}
	var socket net.Conn
	if r.uri.Transport == SCTP {
		socket, err = transport.DialSCTP(ctx, addresses)
	} else {
		socket, err = transport.DialTCP(ctx, addresses)
	}
	if err != nil {
		return nil, err
	}
	if r.uri.Transport == TLS {
		config := &tls.Config{MinVersion: tls.VersionTLS12}
		if n.config.TLS != nil {
			config = n.config.TLS().Clone()
		}
		config.ServerName = r.uri.Host
		socket = tls.Client(socket, config)
	}
	return n.newConn(socket, r.uri.Transport, r)
}

func (n *Node) exchangeCapabilities(ctx context.Context, p *peer, attempt *dialing, conn *Conn) error {
	interrupt := context.AfterFunc(ctx, func() { conn.close(context.Cause(ctx)) })
	err := conn.secure(ctx, conn.route.uri)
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
func (n *Node) finishDialing(r *route, p *peer, attempt *dialing, conn *Conn, err error) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if p.dialing != attempt {
		return errLostElection
	}
	if err == nil && conn.key == p.key {
		attempt.conn = conn
		n.step(p, peerstate.IRcvCEA, nil)
		return nil
	}
	n.step(p, peerstate.IFailed, nil)
	if err != nil {
		// A peer that has dialled us first refuses a second connection, and so
		// tells us which of our connections leads to this address.
		var refused *RefusedError
		if errors.As(err, &refused) && (refused.Result == wire.UnableToComply || refused.Result == wire.ElectionLost) {
			if key := strings.ToLower(refused.OriginHost); n.peers[key] != nil {
				r.identity = key
			}
		}
		return err
	}

	// Only the CEA has told us who this is, so the election comes late.
	r.identity = conn.key
	if old := n.peers[conn.key]; old != nil {
		if old.open == nil || old.open.route != nil || n.key > conn.key {
			return errAlreadyConnected
		}
		loser := old.open
		n.step(old, peerstate.Disconnected, nil)
		n.running.Go(func() { loser.close(errLostElection) })
	}
	p = n.peerEntry(conn.key)
	p.dialing, attempt.conn = attempt, conn
	for _, event := range []peerstate.Event{peerstate.Start, peerstate.IConnAck, peerstate.IRcvCEA} {
		n.step(p, event, nil)
	}
	return nil
}
