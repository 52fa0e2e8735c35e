package peering

import (
	"cmp"
	"slices"
	"time"

	"github.com/diameter-slf/slf/peering/internal/peerstate"
	"github.com/diameter-slf/slf/peering/internal/watchdog"
)

// PeerStatus is one row of the peer table.
type PeerStatus struct {
	Host, Realm, Product string
	// State is that of RFC 6733 §5.6, such as "i-open", "r-open" or "closed".
	State string
	// Watchdog is that of RFC 3539: "okay", "suspect", "reopen" or "down".
	Watchdog      string
	Transport     string
	Address       string
	Applications  []uint32
	OriginStateID uint32
	Since         time.Time
	// Answered counts the peer's requests, and Refused those of them that got an
	// error other than a redirect. Sent counts ours, Pending those still unanswered.
	Answered, Refused, Sent, Pending uint64
	// LastError says why a peer that we dial is not connected.
	LastError string
}

// Peers lists the connected peers, and those that we dial but have not reached.
func (n *Node) Peers() []PeerStatus {
	var list []PeerStatus
	var conns []*Conn
	n.mu.RLock()
	for _, p := range n.peers {
		if p.open != nil {
			conns = append(conns, p.open)
		}
	}
	for _, h := range n.hosts {
		if h.conn.Load() == nil && (h.attempt != nil || h.failure != nil || h.isKept()) {
			list = append(list, n.routeStatus(h))
		}
	}
	n.mu.RUnlock()
	for _, conn := range conns {
		list = append(list, conn.status())
	}
	slices.SortFunc(list, func(a, b PeerStatus) int {
		return cmp.Or(cmp.Compare(a.Host, b.Host), cmp.Compare(a.Address, b.Address))
	})
	return list
}

func (n *Node) routeStatus(r *Host) PeerStatus {
	state := peerstate.Closed
	if p := n.peers[r.uri.Host]; p != nil && p.open == nil {
		state = p.state
	} else if r.attempt != nil {
		state = peerstate.WaitConnAck
	}
	status := PeerStatus{
		Host: cmp.Or(r.Identity(), r.uri.Host), State: state.String(), Watchdog: watchdog.Down.String(),
		Transport: string(r.uri.Transport), Address: r.uri.String(), Applications: []uint32{}, Since: r.failedAt,
	}
	if r.failure != nil {
		status.LastError = r.failure.Error()
	}
	return status
}

func (c *Conn) status() PeerStatus {
	status := PeerStatus{
		Host: c.peer.OriginHost, Realm: c.peer.OriginRealm, Product: c.peer.ProductName, State: "r-open",
		Transport: string(c.transport), Address: c.remote.String(), Applications: []uint32{},
		OriginStateID: c.peer.OriginStateID, Since: c.since,
		Answered: c.counts.answered.Load(), Refused: c.counts.refused.Load(), Sent: c.counts.sent.Load(),
	}
	if c.isLeaving.Load() {
		status.State = "closing"
	} else if c.dialled != nil {
		status.State = "i-open"
	}
	for _, app := range c.peer.Applications {
		status.Applications = append(status.Applications, uint32(app))
	}
	c.watchdog.mu.Lock()
	status.Watchdog = c.watchdog.machine.State.String()
	c.watchdog.mu.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	status.Pending = uint64(len(c.pending))
	return status
}
