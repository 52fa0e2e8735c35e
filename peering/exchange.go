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

const forever = time.Duration(math.MaxInt64 / 2)

// Exchange sends a request and returns its answer. It overwrites the request's
// Hop-by-Hop Identifier. It fails at once if the peer becomes suspect or leaves.
func (c *Conn) Exchange(ctx context.Context, request wire.Message) (wire.Message, error) {
	return c.exchangeInService(ctx, request, nil, forever)
}

// Ask is Conn.Exchange within the node's limit on the time for an answer.
func (n *Node) Ask(ctx context.Context, conn *Conn, request wire.Message) (wire.Message, error) {
	return conn.exchangeInService(ctx, request, nil, n.limits.Answer)
}

func (c *Conn) exchangeInService(ctx context.Context, request wire.Message, host *Host, patience time.Duration) (wire.Message, error) {
	if len(request) < wire.HeaderLen || request.Length() != len(request) || !request.IsRequest() {
		return nil, errors.New("the message is not a sealed request")
	}
	if !c.InService() {
		return nil, c.outOfService()
	}
	return c.exchange(ctx, request, host, patience)
}

// waiter is the Awaiter of a caller that blocks.
type waiter struct {
	done   chan struct{}
	answer wire.Message
	err    error
}

var waiters = sync.Pool{New: func() any { return &waiter{done: make(chan struct{}, 1)} }}

func (w *waiter) Answered(_ *Conn, answer wire.Message, _ time.Time) {
	w.answer = slices.Clone(answer)
	w.done <- struct{}{}
}

func (w *waiter) Failed(err error) {
	w.err = err
	w.done <- struct{}{}
}

// exchange takes a host if the outcome counts for its health.
func (c *Conn) exchange(ctx context.Context, request wire.Message, host *Host, patience time.Duration) (wire.Message, error) {
	if ctx.Err() != nil {
		return nil, fmt.Errorf("not sent: %w", context.Cause(ctx))
	}
	w := waiters.Get().(*waiter)
	c.mu.Lock()
	err := c.addPending(request, request.Find(wire.DRMP).Priority(), c.newPending(w, host, time.Now(), patience))
	c.mu.Unlock()
	if err != nil {
		return nil, err
	}
	id := request.HopByHop()
	if err := c.out.QueueUntil(ctx, w.done, request); err != nil {
		c.takePending(id, request.Command())
		return nil, err
	}
	c.counts.sent.Add(1)
	select {
	case <-w.done:
		answer, err := w.answer, w.err
		w.answer, w.err = nil, nil
		waiters.Put(w) // only now is it sure that nothing more is sent to it
		return answer, err
	case <-ctx.Done():
		if host == nil { // a host's answer still says how well it is
			c.takePending(id, request.Command())
		}
		return nil, fmt.Errorf("no answer: %w", context.Cause(ctx))
	}
}
