package peering

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
)

// A peer has one connection (RFC 6733 §2.1), but several hosts may lead to it, and it may have
// dialled us. A name alone is no proof that a connection leads to a host: two servers may have been
// given one name. So a host is bound to a connection only on the evidence below, and until that ends.
// The callers of all these hold Node.mu.

var errAlreadyConnected = errors.New("the peer is already connected another way")

// bind takes for TLS only a connection whose certificate we have checked.
func (n *Node) bind(h *Host, c *Conn) bool {
	if c == nil {
		return false
	}
	isOpen := n.peers[c.key] != nil && n.peers[c.key].open == c
	if !isOpen || h.uri.Transport == TLS && c.dialled != h && !c.Authenticated() {
		return false
	}
	if h.conn.Swap(c) != c {
		c.hosts = append(c.hosts, h)
	}
	h.identity.Store(&c.key)
	h.failure, h.declined = nil, false
	return true
}

func (n *Node) unbind(c *Conn, cause error) {
	for _, h := range c.hosts {
		if h.conn.CompareAndSwap(c, nil) {
			h.health.Disconnected()
			h.connectionEnded(cause, time.Since(c.since), n.limits.Reconnect)
		}
	}
	c.hosts = nil
}

func (n *Node) openConn(name string) *Conn {
	if p := n.peers[strings.ToLower(name)]; p != nil {
		return p.open
	}
	return nil
}

// bindWithoutDialling takes a peer that has proved the host's name, or that we have dialled at its address.
func (n *Node) bindWithoutDialling(h *Host, addresses []netip.AddrPort) bool {
	if named := n.openConn(h.uri.Host); named != nil && named.dialled == nil && named.Authenticated() {
		return n.bind(h, named)
	}
	for _, other := range n.hosts {
		c := other.conn.Load()
		if c != nil && c.dialled != nil && c.transport == h.uri.Transport && slices.Contains(addresses, c.remote) {
			return c.certificateCovers(h.uri.Host) && n.bind(h, c)
		}
	}
	return false
}

// bindAfterFailure takes a peer that has refused a second connection, and so says which is its
// first. Where nobody has answered, it takes the peer that has dialled us under the host's name.
func (n *Node) bindAfterFailure(h *Host, cause error) {
	refused, isRefusal := errors.AsType[*RefusedError](cause)
	h.isVacant = !isRefusal
	switch {
	case !isRefusal:
		n.bindToCaller(h)
	case refused.Result == wire.UnableToComply, refused.Result == wire.ElectionLost:
		n.bind(h, n.openConn(refused.OriginHost))
	}
}

func (n *Node) bindToCaller(h *Host) {
	if named := n.openConn(h.uri.Host); named != nil && named.dialled == nil {
		n.bind(h, named)
	}
}

// bindVacant is for a peer that has just dialled us.
func (n *Node) bindVacant(c *Conn) {
	for uri, h := range n.hosts {
		if uri.Host == c.key && h.isVacant && h.conn.Load() == nil {
			n.bind(h, c)
		}
	}
}

// isOnePeer reports whether a connection that we have just dialled leads to the peer of an open one with its name.
func isOnePeer(dialled, open *Conn) bool {
	if open.dialled != nil {
		return open.remote == dialled.remote
	}
	sharesAddress := open.remote.Addr() == dialled.remote.Addr() || slices.Contains(open.peer.Addresses, dialled.remote.Addr())
	return sharesAddress && open.peer.OriginStateID == dialled.peer.OriginStateID
}

func errCollision(dialled, open *Conn) error {
	return fmt.Errorf("its Origin-Host %s is also that of the peer at %s; give each server a name of its own",
		dialled.peer.OriginHost, open.remote)
}
