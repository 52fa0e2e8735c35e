package peering

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
)

const (
	maxRoutes    = 4096
	firstBackoff = 100 * time.Millisecond
	// A waiting request may start a new attempt this soon after a failed one.
	demandBackoff = time.Second
	// A connection that ends sooner counts as a failed attempt.
	stableAfter = time.Second
)

// route is what we know about reaching one URI, guarded by Node.mu.
type route struct {
	uri      URI
	identity string // the Origin-Host expected there, if known
	kept     bool

	attempt  chan struct{} // open while we dial
	failure  error
	failedAt time.Time
	backoff  time.Duration
	wasDown  bool // the last connection broke, so the next must prove itself
	declined bool // the peer's DPR asked us to stay away
}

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

func (n *Node) routeTo(uri URI) (*route, error) {
	if n.stopping.Err() != nil {
		return nil, ErrStopped
	}
	if r := n.routes[uri]; r != nil {
		return r, nil
	}
	if len(n.routes) >= maxRoutes {
		for uri, r := range n.routes {
			if !r.kept && r.attempt == nil && n.openConn(r) == nil {
				delete(n.routes, uri)
			}
		}
	}
	if len(n.routes) >= maxRoutes {
		return nil, fmt.Errorf("%d peers are already dialled", maxRoutes)
	}
	r := &route{uri: uri}
	if _, err := netip.ParseAddr(uri.Host); err != nil {
		r.identity = uri.Host
	}
	n.routes[uri] = r
	return r, nil
}

// openConn returns the connection that serves the route, whoever dialled it.
// For TLS that is only one whose certificate we have checked.
func (n *Node) openConn(r *route) *Conn {
	if r == nil {
		return nil
	}
	if p := n.peers[r.identity]; p != nil && p.open != nil && (r.uri.Transport != TLS || p.open.Authenticated()) {
		return p.open
	}
	return nil
}

// Connect returns a connection to the peer at uri that is in service, and dials
// if there is none. Shortly after a failure it returns that failure again.
func (n *Node) Connect(ctx context.Context, uri URI) (*Conn, error) {
	conn, err := n.connect(ctx, uri)
	if err == nil {
		err = conn.awaitService(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", uri, err)
	}
	return conn, nil
}

func (n *Node) connect(ctx context.Context, uri URI) (*Conn, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	r, err := n.routeTo(uri)
	if err != nil {
		return nil, err
	}
	if conn := n.openConn(r); conn != nil {
		return conn, nil
	}
	n.dialIfDue(r, min(r.backoff/2, demandBackoff))
	if attempt := r.attempt; attempt != nil {
		n.mu.Unlock()
		select {
		case <-attempt:
		case <-ctx.Done():
		}
		n.mu.Lock()
	}
	if conn := n.openConn(r); conn != nil {
		return conn, nil
	} else if ctx.Err() != nil {
		return nil, ctx.Err()
	} else if r.failure != nil {
		return nil, r.failure
	}
	return nil, errors.New("the connection closed at once")
}

// dialIfDue starts an attempt unless one runs or failed less than wait ago.
func (n *Node) dialIfDue(r *route, wait time.Duration) {
	if r.attempt != nil || time.Since(r.failedAt) < wait || n.stopping.Err() != nil {
		return
	}
	r.attempt = make(chan struct{})
	n.running.Go(func() {
		err := n.dial(r)
		n.mu.Lock()
		defer n.mu.Unlock()
		if n.openConn(r) != nil {
			r.failure, r.declined = nil, false
		} else if err != nil {
			r.fail(err, n.limits.Reconnect)
		}
		close(r.attempt)
		r.attempt = nil
	})
}

// reach returns the connection to uri if it is in service. Otherwise it says
// whether the peer is known to be down, and if so looks for it in the background.
func (n *Node) reach(uri URI) (conn *Conn, down bool) {
	n.mu.RLock()
	r := n.routes[uri]
	conn = n.openConn(r)
	n.mu.RUnlock()
	if conn != nil && conn.InService() {
		return conn, false
	} else if conn != nil || r == nil {
		return nil, conn != nil
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if r.declined {
		n.dialIfDue(r, n.limits.Reconnect)
	} else if r.failure != nil {
		n.dialIfDue(r, r.backoff)
	}
	return nil, r.failure != nil
}

// Keep makes uri a static peer: the node connects to it, and reconnects with
// back-off, unless the peer leaves with BUSY or DO_NOT_WANT_TO_TALK_TO_YOU.
// Then only a request for it brings the connection back.
func (n *Node) Keep(uri URI) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	r, err := n.routeTo(uri)
	if err == nil && !r.kept {
		r.kept = true
		n.running.Go(func() { n.keep(r) })
	}
	return err
}

func (n *Node) keep(r *route) {
	for welcome := true; ; {
		n.mu.RLock()
		conn := n.openConn(r)
		n.mu.RUnlock()
		if conn == nil && welcome {
			conn, _ = n.connect(n.stopping, r.uri) // dial has logged the failure
		}
		if conn != nil {
			<-conn.Done()
			welcome = !declines(conn.Err())
		}
		n.mu.RLock()
		backoff := max(r.backoff, firstBackoff)
		n.mu.RUnlock()
		if !pace.Pause(n.stopping, backoff-rand.N(backoff/4+1)) {
			return
		}
	}
}
