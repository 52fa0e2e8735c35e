package peering

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"time"
)

const (
	// Beyond so many hosts, those that are idle are forgotten.
	maxHosts     = 4096
	firstBackoff = 100 * time.Millisecond
	// A waiting request may start a new attempt this soon after a failed one.
	demandBackoff = time.Second
	// A connection that ends sooner counts as a failed attempt.
	stableAfter = time.Second
)

// route is how dialling a host has gone, guarded by Node.mu.
type route struct {
	// A static peer, and a host of Node.Watch, are kept connected.
	isStatic, isWatched bool
	hasKeeper           bool

	attempt   chan struct{} // open while we dial
	attemptAt time.Time
	failure   error
	failedAt  time.Time
	backoff   time.Duration
	wasDown   bool // the last connection broke, so the next must prove itself
	declined  bool // the peer's DPR asked us to stay away
	// isVacant says that nobody answered the last attempt, so the host may be one that only dials us.
	isVacant bool
	// addresses are the last that were resolved. They serve while the DNS is down.
	addresses []netip.AddrPort
}

func (r *route) isKept() bool { return r.isStatic || r.isWatched }

func (r *route) fail(cause error, limit time.Duration) {
	r.failure, r.failedAt = cause, time.Now()
	r.backoff = min(max(2*r.backoff, firstBackoff), limit)
}

func (r *route) connectionEnded(cause error, lifetime, limit time.Duration) {
	if lifetime >= stableAfter {
		r.backoff = 0
	}
	r.fail(cause, limit)
	var leave *DisconnectError
	r.wasDown = !errors.As(cause, &leave)
	r.declined = declines(cause)
	if lifetime >= stableAfter && !r.declined {
		r.failedAt = time.Time{} // the next request may dial at once
	}
}

// declines reports whether the peer asked us not to come back (RFC 6733 §5.4.3).
func declines(cause error) bool {
	var leave *DisconnectError
	return errors.As(cause, &leave) && leave.ByPeer && leave.Cause != Rebooting
}

// hostAt is Host for a caller that holds n.mu.
func (n *Node) hostAt(uri URI) *Host {
	if h := n.hosts[uri]; h != nil {
		return h
	}
	if len(n.hosts) >= maxHosts {
		maps.DeleteFunc(n.hosts, func(_ URI, h *Host) bool { return !h.isKept() && h.attempt == nil && h.conn.Load() == nil })
	}
	h := n.newHost(uri)
	if len(n.hosts) < maxHosts {
		n.hosts[uri] = h
	}
	return h
}

// enlist makes sure that a host which was forgotten, or found no room, is known before it is dialled.
func (n *Node) enlist(h *Host) error {
	switch {
	case n.stopping.Err() != nil:
		return ErrStopped
	case h.uri == URI{}:
		return errors.New("the peer has gone")
	case n.hosts[h.uri] != nil:
		return nil
	case len(n.hosts) >= maxHosts:
		return fmt.Errorf("%d peers are already dialled", maxHosts)
	}
	n.hosts[h.uri] = h
	return nil
}

// Connect returns a connection to the peer at uri that is in service, and dials
// if there is none. Shortly after a failure it returns that failure again.
func (n *Node) Connect(ctx context.Context, uri URI) (*Conn, error) { return n.Host(uri).Connect(ctx) }

// Connect is Node.Connect. Only as many may wait for a host as it may have requests in flight.
func (h *Host) Connect(ctx context.Context) (conn *Conn, err error) {
	defer h.waiting.Add(-1)
	if int(h.waiting.Add(1)) > h.node.limits.InFlight {
		return nil, fmt.Errorf("%s: %w", h.uri, ErrTooManyPending)
	}
	conn, err = h.connect(ctx)
	if err == nil {
		err = conn.awaitService(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", h.uri, err)
	}
	return conn, nil
}

func (h *Host) connect(ctx context.Context) (*Conn, error) {
	n := h.node
	n.mu.Lock()
	defer n.mu.Unlock()
	if conn := h.conn.Load(); conn != nil {
		return conn, nil
	}
	if err := n.enlist(h); err != nil {
		return nil, err
	}
	h.dialIfDue(min(h.backoff/2, demandBackoff))
	if attempt := h.attempt; attempt != nil {
		n.mu.Unlock()
		select {
		case <-attempt:
		case <-ctx.Done():
		}
		n.mu.Lock()
	}
	if conn := h.conn.Load(); conn != nil {
		return conn, nil
	}
	return nil, cmp.Or(ctx.Err(), h.failure, errors.New("the connection closed at once"))
}

// dialIfDue starts an attempt unless one runs or failed less than wait ago. The caller holds Node.mu.
func (h *Host) dialIfDue(wait time.Duration) {
	n := h.node
	if h.attempt != nil || time.Since(h.failedAt) < wait || n.enlist(h) != nil {
		return
	}
	h.attempt, h.attemptAt = make(chan struct{}), time.Now()
	n.running.Go(func() {
		err := n.dial(h)
		n.mu.Lock()
		defer n.mu.Unlock()
		if h.conn.Load() == nil && err != nil {
			h.fail(err, n.limits.Reconnect)
		}
		close(h.attempt)
		h.attempt = nil
	})
}

// isDown is for a host that has no connection in service. The caller holds Node.mu.
func (h *Host) isDown() bool {
	takesLong := h.attempt != nil && time.Since(h.attemptAt) > h.health.Silence
	return h.conn.Load() != nil || h.failure != nil || takesLong
}

// isMissed is isDown, and looks for such a host in the background.
func (h *Host) isMissed() bool {
	h.node.mu.Lock()
	defer h.node.mu.Unlock()
	switch {
	case h.conn.Load() != nil:
	case h.declined:
		h.dialIfDue(h.node.limits.Reconnect)
	case h.failure != nil:
		h.dialIfDue(h.backoff)
	}
	return h.isDown()
}
