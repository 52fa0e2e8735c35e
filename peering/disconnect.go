package peering

import (
	"context"
	"fmt"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/peering/wire"
)

// How long the Closing state lasts at most, once the DPR or DPA is sent.
const closingTime = 2 * time.Second

// DisconnectCause is the reason in a DPR (RFC 6733 §5.4.3).
type DisconnectCause uint32

// The causes. After any but Rebooting, the peer should not reconnect.
const (
	Rebooting DisconnectCause = iota
	Busy
	DoNotWantToTalkToYou
)

func (c DisconnectCause) String() string {
	switch c {
	case Rebooting:
		return "REBOOTING"
	case Busy:
		return "BUSY"
	case DoNotWantToTalkToYou:
		return "DO_NOT_WANT_TO_TALK_TO_YOU"
	default:
		return fmt.Sprint(uint32(c))
	}
}

// DisconnectError is the end of a connection that a DPR announced.
type DisconnectError struct {
	Cause  DisconnectCause
	ByPeer bool
}

func (e *DisconnectError) Error() string {
	if e.ByPeer {
		return "the peer disconnected: " + e.Cause.String()
	}
	return "we disconnected: " + e.Cause.String()
}

// Disconnect lets running handlers answer, sends a DPR, waits for the DPA and
// closes. It closes early if ctx ends.
func (c *Conn) Disconnect(ctx context.Context, cause DisconnectCause) {
	defer c.close(ErrStopped)
	if !c.enterClosing(&DisconnectError{Cause: cause}) {
		return
	}
	c.awaitHandlers(ctx)
	ctx, cancel := context.WithTimeout(ctx, closingTime)
	defer cancel()
	dpr := c.node.NewRequest(wire.AppBase, wire.DisconnectPeer, "", wire.Uint32(wire.DisconnectCause, cause))
	if _, err := c.exchange(ctx, dpr, nil, forever); err == nil {
		c.awaitHandlers(ctx) // for requests that crossed the DPR
		_ = c.out.Flush(ctx) // we are leaving either way
	}
}

// enterClosing reports whether the connection was open.
func (c *Conn) enterClosing(reason *DisconnectError) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open && c.leaving == nil {
		c.leaving = reason
		c.isLeaving.Store(true)
	}
	return c.open
}

// acceptDisconnect sends dpa after the answers that we still owe. The peer
// then closes (RFC 6733 §5.4); we do only if it does not.
func (c *Conn) acceptDisconnect(dpa wire.Message) {
	ctx, cancel := context.WithTimeout(c.life, c.node.limits.Answer)
	defer cancel()
	c.awaitHandlers(ctx)
	if c.out.Queue(c.life, dpa) == nil && c.out.Flush(c.life) == nil {
		pace.Pause(c.life, closingTime)
	}
	c.close(ErrStopped)
}

// awaitHandlers returns once no handler is running, if only for a moment.
func (c *Conn) awaitHandlers(ctx context.Context) {
	c.mu.Lock()
	if c.handlers > 0 && c.idle == nil {
		c.idle = make(chan struct{})
	}
	idle := c.idle
	c.mu.Unlock()
	if idle == nil {
		return
	}
	// Under steady load there may never be such a moment.
	select {
	case <-idle:
	case <-time.After(c.node.limits.Answer):
	case <-ctx.Done():
	case <-c.Done():
	}
}
