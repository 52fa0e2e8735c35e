package peering

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
)

// ErrTooManyPending is returned when a connection has its limit of unanswered requests.
var ErrTooManyPending = errors.New("too many requests to this peer are unanswered")

type outcome struct {
	answer wire.Message
	err    error
}

type pendingRequest struct {
	command wire.Command
	outcome chan<- outcome
}

// Exchange sends a request and returns its answer. It overwrites the request's
// Hop-by-Hop Identifier. It fails at once if the peer becomes suspect or leaves.
func (c *Conn) Exchange(ctx context.Context, request wire.Message) (wire.Message, error) {
	return c.exchangeInService(ctx, request, forever)
}

func (c *Conn) exchangeInService(ctx context.Context, request wire.Message, patience time.Duration) (wire.Message, error) {
	if len(request) < wire.HeaderLen || request.Length() != len(request) || !request.IsRequest() {
		return nil, errors.New("the message is not a sealed request")
	}
	if !c.InService() {
		return nil, c.outOfService()
	}
	return c.exchange(ctx, request, patience)
}

// waiter is what one exchange waits with. A proxy would otherwise spend much of its time making them.
type waiter struct {
	result chan outcome
	timer  *time.Timer
}

var waiters = sync.Pool{New: func() any { return &waiter{make(chan outcome, 1), time.NewTimer(forever)} }}

const forever = time.Duration(math.MaxInt64)

func (c *Conn) exchange(ctx context.Context, request wire.Message, patience time.Duration) (wire.Message, error) {
	id, w := c.hopByHop.Add(1), waiters.Get().(*waiter)
	request.SetHopByHop(id)
	if err := c.addPending(id, pendingRequest{request.Command(), w.result}); err != nil {
		return nil, err
	}
	w.timer.Reset(patience)
	err := c.out.QueueUntil(ctx, w.timer.C, request)
	if err == nil {
		c.counts.sent.Add(1)
		select {
		case o := <-w.result:
			waiters.Put(w) // only now is it sure that nothing more is sent to it
			if tap := c.node.tap.Load(); tap != nil && o.err == nil {
				(*tap)(c, request, o.answer)
			}
			return o.answer, o.err
		case <-w.timer.C:
			err = fmt.Errorf("no answer: %w", context.DeadlineExceeded)
		case <-ctx.Done():
			err = fmt.Errorf("no answer: %w", context.Cause(ctx))
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.pending, id)
	return nil, err
}

func (c *Conn) addPending(id uint32, p pendingRequest) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.life.Err() != nil:
		return c.Err()
	case len(c.pending) >= c.node.limits.InFlight && p.command != wire.DisconnectPeer:
		return ErrTooManyPending
	case c.pending == nil:
		c.pending = map[uint32]pendingRequest{}
	}
	c.pending[id] = p
	return nil
}

func (c *Conn) receiveAnswer(m wire.Message, now time.Time) {
	if m.Application() == wire.AppBase && m.Command() == wire.DeviceWatchdog {
		c.heardFrom(now, true)
		return
	}
	c.mu.Lock()
	p, awaited := c.pending[m.HopByHop()]
	if awaited = awaited && p.command == m.Command(); awaited {
		delete(c.pending, m.HopByHop())
	}
	c.mu.Unlock()
	if !awaited { // RFC 6733 §3
		return
	}
	if m.Version() != wire.Version || m.Length() != len(m) {
		p.outcome <- outcome{err: fmt.Errorf("the answer has version %d and %d bytes; the limit is %d", m.Version(), m.Length(), c.node.limits.MessageSize)}
	} else if fault := m.AVPs().Validate(c.node.limits.Nesting); fault != nil {
		p.outcome <- outcome{err: fmt.Errorf("malformed answer: %w", fault)}
	} else {
		p.outcome <- outcome{answer: slices.Clone(m)}
	}
}

func (c *Conn) failPending(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range c.pending {
		p.outcome <- outcome{err: cause}
	}
	c.pending = nil
}
