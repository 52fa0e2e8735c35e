package peering

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
)

// ErrTooManyPending is returned when a connection has its limit of unanswered requests.
var ErrTooManyPending = errors.New("too many requests to this peer are unanswered")

var errNoAnswer = fmt.Errorf("no answer: %w", context.DeadlineExceeded)

// Awaiter is told, once, how a request has ended. Its methods must not block.
type Awaiter interface {
	// Answered runs where the connection is read. It may change the answer, but not keep it.
	Answered(from *Conn, answer wire.Message, received time.Time)
	Failed(error)
}

// pendingRequest is an entry of the pending message queue (RFC 6733 §5.5.4).
type pendingRequest struct {
	awaiter        Awaiter
	host           *Host // nil if no host's health depends on it
	command        wire.Command
	sent, deadline moment
	tapped         wire.Message // a copy of the request, only while there is a tap
}

func (c *Conn) newPending(awaiter Awaiter, host *Host, now time.Time, patience time.Duration) pendingRequest {
	sent := c.node.momentOf(now)
	return pendingRequest{awaiter: awaiter, host: host, sent: sent, deadline: sent + patience}
}

// roomAt is how much of a limit a request may use. At the highest priority that is twice as
// much as at the default, and at the lowest half.
func roomAt(limit int, priority wire.Priority) int {
	return limit + limit*(int(wire.DefaultPriority)-int(priority))/int(wire.DefaultPriority)
}

// addPending gives the request its Hop-by-Hop Identifier. The caller holds c.mu.
func (c *Conn) addPending(request wire.Message, priority wire.Priority, p pendingRequest) error {
	p.command = request.Command()
	switch {
	case c.life.Err() != nil:
		return c.Err()
	case len(c.pending) >= roomAt(c.node.limits.InFlight, priority) && p.command != wire.DisconnectPeer:
		return ErrTooManyPending
	case c.pending == nil:
		c.pending = map[uint32]pendingRequest{}
	}
	request.SetHopByHop(c.hopByHop.Add(1))
	if c.node.tap.Load() != nil {
		p.tapped = slices.Clone(request)
	}
	c.pending[request.HopByHop()] = p
	if p.host != nil {
		p.host.health.Sent(p.sent)
	}
	c.sweepSoon()
	return nil
}

func (c *Conn) takePending(id uint32, command wire.Command) (pendingRequest, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	p, awaited := c.pending[id]
	if !awaited || p.command != command {
		return pendingRequest{}, false
	}
	delete(c.pending, id)
	return p, true
}

// Send queues a copy of a request on the host's connection, and never waits. Unless it fails,
// the awaiter is told the outcome within Limits.Answer. It overwrites the Hop-by-Hop Identifier.
func (h *Host) Send(c *Conn, request wire.Message, priority wire.Priority, now time.Time, awaiter Awaiter) error {
	limits := &c.node.limits
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.addPending(request, priority, c.newPending(awaiter, h, now, limits.Answer)); err != nil {
		return err
	}
	if !c.out.Offer(request, roomAt(limits.SendQueue, priority)) {
		delete(c.pending, request.HopByHop())
		return ErrTooManyPending
	}
	c.counts.sent.Add(1)
	return nil
}

func (c *Conn) receiveAnswer(m wire.Message, now time.Time) {
	if m.Application() == wire.AppBase && m.Command() == wire.DeviceWatchdog {
		c.heardFrom(now, true)
		return
	}
	p, awaited := c.takePending(m.HopByHop(), m.Command())
	if !awaited { // RFC 6733 §6.2.1
		return
	}
	if err := c.checkAnswer(m); err != nil {
		p.awaiter.Failed(err)
		return
	}
	if p.host != nil {
		p.host.answered(m, p.sent, c.node.momentOf(now))
	}
	if tap := c.node.tap.Load(); tap != nil && p.tapped != nil {
		(*tap)(c, p.tapped, m)
	}
	p.awaiter.Answered(c, m, now)
}

func (c *Conn) checkAnswer(m wire.Message) error {
	limits := &c.node.limits
	if m.Version() != wire.Version || m.Length() != len(m) {
		return fmt.Errorf("the answer has version %d and %d bytes; the limit is %d", m.Version(), m.Length(), limits.MessageSize)
	}
	if fault := m.AVPs().Validate(limits.Nesting); fault != nil {
		return fmt.Errorf("malformed answer: %w", fault)
	}
	return nil
}

// sweepSoon starts the one timer that ends a connection's overdue requests. The caller holds c.mu.
func (c *Conn) sweepSoon() {
	if c.isSwept {
		return
	}
	const sweepsInTimeout = 50
	pause := max(time.Millisecond, c.node.limits.Answer/sweepsInTimeout)
	c.isSwept = true
	if c.sweeper == nil {
		c.sweeper = time.AfterFunc(pause, c.sweep)
	} else {
		c.sweeper.Reset(pause)
	}
}

func (c *Conn) sweep() {
	now := c.node.momentOf(time.Now())
	var overdue []pendingRequest
	c.mu.Lock()
	for id, p := range c.pending {
		if p.deadline <= now {
			overdue = append(overdue, p)
			delete(c.pending, id)
		}
	}
	c.isSwept = false
	if len(c.pending) > 0 {
		c.sweepSoon()
	}
	c.mu.Unlock()
	for _, p := range overdue {
		if p.host != nil {
			p.host.health.TimedOut(now, now-p.sent)
		}
		p.awaiter.Failed(errNoAnswer)
	}
}

func (c *Conn) failPending(cause error) {
	c.mu.Lock()
	pending := c.pending
	c.pending = nil
	c.mu.Unlock()
	if len(pending) == 0 {
		return
	}
	go func() { // they go on to other peers, which the caller's locks must not be held for
		for _, p := range pending {
			p.awaiter.Failed(cause)
		}
	}()
}
