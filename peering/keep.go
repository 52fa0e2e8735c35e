package peering

import (
	"math/rand/v2"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
)

// Keep makes uri a static peer: the node connects to it, and reconnects with
// back-off, unless the peer leaves with BUSY or DO_NOT_WANT_TO_TALK_TO_YOU.
// Then only a request for it brings the connection back.
func (n *Node) Keep(uri URI) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	h := n.hostAt(uri)
	if err := n.enlist(h); err != nil {
		return err
	}
	h.isStatic = true
	h.startKeeping()
	return nil
}

// Release undoes Keep. Its connection is closed, unless Watch keeps the host.
func (n *Node) Release(uri URI) {
	n.mu.Lock()
	defer n.mu.Unlock()
	h := n.hostAt(uri)
	h.isStatic = false
	if conn := h.conn.Load(); conn != nil && !h.isKept() && n.stopping.Err() == nil {
		n.running.Go(func() { conn.Disconnect(n.stopping, DoNotWantToTalkToYou) })
	}
}

// Watch keeps these hosts connected as Keep does, in place of those of the last call. With probe
// set they are probed all the time, and not only once requests have shown them to be unwell.
func (n *Node) Watch(hosts []*Host, probe bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.probesWatched = probe
	for _, h := range n.watched {
		h.isWatched = false
	}
	n.watched = n.watched[:0]
	for _, h := range hosts {
		if n.enlist(h) != nil { // its requests will say why
			continue
		}
		h.isWatched, n.watched = true, append(n.watched, h)
		h.startKeeping()
		if probe {
			h.startProbing()
		}
	}
}

// The caller of startKeeping holds Node.mu.
func (h *Host) startKeeping() {
	if !h.hasKeeper {
		h.hasKeeper = true
		h.node.running.Go(h.keep)
	}
}

func (h *Host) keep() {
	n := h.node
	for welcome := true; ; {
		conn := h.conn.Load()
		if conn == nil && welcome {
			conn, _ = h.connect(n.stopping) // dial has logged the failure
		}
		if conn != nil {
			<-conn.Done()
			welcome = !declines(conn.Err())
		}
		if !pace.Pause(n.stopping, h.pauseBeforeDialling()) || !h.goesOnBeingKept() {
			return
		}
	}
}

func (h *Host) pauseBeforeDialling() time.Duration {
	h.node.mu.RLock()
	defer h.node.mu.RUnlock()
	backoff := max(h.backoff, firstBackoff)
	return backoff - rand.N(backoff/4+1)
}

func (h *Host) goesOnBeingKept() bool {
	h.node.mu.Lock()
	defer h.node.mu.Unlock()
	h.hasKeeper = h.isKept()
	return h.hasKeeper
}
