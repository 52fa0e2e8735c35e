package peering

import (
	"context"
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"

	"github.com/diameter-slf/slf/peering/internal/overload"
	"github.com/diameter-slf/slf/peering/wire"
)

// workerLife is how long a goroutine goes on taking requests. One that has
// handled a request has the stack for the next, which a new one must grow.
const workerLife = time.Second

func (n *Node) dispatch(request *Request) {
	select {
	case n.idleWorkers <- request:
	default:
		go n.work(request)
	}
}

func (n *Node) work(request *Request) {
	for retire := time.After(workerLife); ; {
		request.Conn.runHandler(request)
		select {
		case request = <-n.idleWorkers:
		case <-retire:
			return
		}
	}
}

// startHandler reports false if the connection has no room for the request.
func (c *Conn) startHandler(request *Request) bool {
	limit := c.node.limits.InFlight
	if isLookup := c.node.config.IsLookup; isLookup != nil && isLookup(request.Message) {
		limit *= 2
	}
	arrival := overload.Admitted
	c.mu.Lock()
	switch {
	case c.handlers >= roomAt(limit, request.Priority()):
		arrival = overload.Refused
	case c.handlers >= c.node.limits.InFlight*crowdedAt/100:
		arrival = overload.Crowded
	}
	if arrival != overload.Refused {
		c.handlers++
	}
	c.mu.Unlock()
	if reporting := c.node.reporting; reporting != nil {
		reporting.Note(arrival, c.node.momentOf(request.Received))
	}
	return arrival != overload.Refused
}

// crowdedAt is in percent of Limits.InFlight.
const crowdedAt = 90

func (c *Conn) runHandler(request *Request) {
	answer := c.callHandler(c.life, request)
	c.noteAnswer(request.Message, answer, answer.Result(), time.Since(request.Received))
	_ = c.out.Queue(c.life, answer) // it fails only on a connection that has ended
	c.endHandler()
}

func (c *Conn) noteAnswer(request, answer wire.Message, result wire.Result, latency time.Duration) {
	c.count(kindOf(request, answer, result), 1, latency)
	if tap := c.node.tap.Load(); tap != nil {
		(*tap)(c, request, answer)
	}
}

func (c *Conn) endHandler() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.handlers--
	if c.handlers == 0 && c.idle != nil {
		close(c.idle)
		c.idle = nil
	}
}

func (c *Conn) callHandler(ctx context.Context, request *Request) (answer wire.Message) {
	defer func() {
		if failure := recover(); failure != nil {
			c.node.log(slog.LevelError, "handler panicked", slog.String("panic", fmt.Sprint(failure)), slog.String("stack", string(debug.Stack())))
			answer = request.Answer(wire.UnableToComply)
		}
	}()
	if handler := c.node.config.Handler; handler != nil {
		answer = handler.ServeDiameter(ctx, request)
	}
	if answer == nil {
		return request.Answer(wire.CommandUnsupported)
	}
	return answer
}
