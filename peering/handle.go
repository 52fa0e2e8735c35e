package peering

import (
	"context"
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"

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

func (c *Conn) startHandler(request wire.Message) bool {
	limit := c.node.limits.InFlight
	if isLookup := c.node.config.IsLookup; isLookup != nil && isLookup(request) {
		limit *= 2
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.handlers >= limit {
		return false
	}
	c.handlers++
	return true
}

func (c *Conn) runHandler(request *Request) {
	m := request.Message
	answer := c.callHandler(c.life, request)
	c.count(Kind{m.Application(), m.Command(), answer.Result()}, 1, time.Since(request.Received))
	if tap := c.node.tap.Load(); tap != nil {
		(*tap)(c, m, answer)
	}
	_ = c.out.Queue(c.life, answer) // it fails only on a connection that has ended

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.handlers--; c.handlers == 0 && c.idle != nil {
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
