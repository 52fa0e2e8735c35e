package peering

import (
	"context"
	"errors"
	"time"

	"github.com/diameter-slf/slf/peering/internal/peerstate"
	"github.com/diameter-slf/slf/peering/wire"
)

// How long an open connection has to show life when its peer connects again.
const duplicateGrace = time.Second

var errLostElection = errors.New("the peer's other connection won the election")

// peer is an entry of the peer table (RFC 6733 §2.6), guarded by Node.mu.
type peer struct {
	key     string // empty while we dial an address whose identity is unknown
	state   peerstate.State
	open    *Conn
	dialing *dialing
	held    *candidate
}

// dialing is the initiator's side of an election.
type dialing struct {
	cancel context.CancelCauseFunc
	conn   *Conn
}

// candidate is the responder's side: a connection whose CER awaits its CEA.
type candidate struct {
	conn    *Conn
	cea     wire.Message
	verdict chan bool
}

// Peer returns the open connection to the host, or nil.
func (n *Node) Peer(originHost string) *Conn {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.openConn(originHost)
}

func (n *Node) peerEntry(key string) *peer {
	if p := n.peers[key]; p != nil {
		return p
	}
	p := &peer{key: key}
	if key != "" {
		n.peers[key] = p
	}
	return p
}

// step runs one transition. The caller holds n.mu.
func (n *Node) step(p *peer, event peerstate.Event, arriving *candidate) {
	var action peerstate.Action
	p.state, action = peerstate.Step(p.state, event, n.key > p.key)
	if action&peerstate.RReject != 0 {
		arriving.verdict <- false
	} else if arriving != nil {
		p.held = arriving
	}
	if action&peerstate.IDisc != 0 {
		p.dialing.cancel(errLostElection)
		p.dialing = nil
	}
	if action&peerstate.IOpen != 0 {
		p.open, p.dialing = p.dialing.conn, nil
		p.open.begin(nil)
	}
	if action&peerstate.ROpen != 0 {
		p.open = p.held.conn
		p.open.begin(p.held.cea)
		n.bindVacant(p.open)
	}
	if action&(peerstate.ROpen|peerstate.RDisc) != 0 {
		p.held.verdict <- action&peerstate.ROpen != 0
		p.held = nil
	}
	if p.state == peerstate.Closed {
		p.open = nil
		delete(n.peers, p.key)
	}
}

// admit runs R-Conn-CER. It sends cea if the connection is the one to keep.
func (n *Node) admit(c *Conn, cea wire.Message) *wire.Fault {
	if old := n.Peer(c.key); old != nil {
		old.yieldIfDead()
	}
	arriving := &candidate{conn: c, cea: cea, verdict: make(chan bool, 1)}
	n.mu.Lock()
	p := n.peerEntry(c.key)
	duplicate := p.state == peerstate.Open
	n.step(p, peerstate.RConnCER, arriving)
	n.mu.Unlock()

	timeout := time.AfterFunc(n.limits.Handshake, func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		if p.held == arriving {
			n.step(p, peerstate.RFailed, nil)
		}
	})
	defer timeout.Stop()
	switch {
	case <-arriving.verdict:
		return nil
	case duplicate:
		return wire.NewFault(wire.UnableToComply, "a peer with this Origin-Host is already connected")
	default:
		return wire.NewFault(wire.ElectionLost, errLostElection.Error())
	}
}

// yieldIfDead closes c if its peer has evidently left it behind. A peer that reconnects may be here
// before the end of its old connection is, and many send no Origin-State-Id to tell of a restart.
func (c *Conn) yieldIfDead() {
	select {
	case <-c.probe():
	case <-c.Done():
	case <-time.After(duplicateGrace):
		c.close(errors.New("the peer has connected again, and is silent here"))
	}
}

// forget removes a closed connection from the node.
func (n *Node) forget(c *Conn, key string, cause error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if _, known := n.conns[c]; known && c.dialled == nil {
		n.accepted--
	}
	delete(n.conns, c)
	if p := n.peers[key]; p != nil && p.open == c {
		n.step(p, peerstate.Disconnected, nil)
	}
	n.unbind(c, cause)
}
