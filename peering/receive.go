package peering

import (
	"context"
	"fmt"
	"log/slog"
	"runtime"
	"runtime/debug"
	"slices"
	"time"

	"github.com/diameter-slf/slf/peering/internal/framer"
	"github.com/diameter-slf/slf/peering/internal/outbox"
	"github.com/diameter-slf/slf/peering/wire"
)

const (
	// Answers are written once this many bytes have gathered, even mid-read.
	flushAt = 128 << 10
	// A peer that never lets its socket run dry yields this often.
	timeSlice = time.Millisecond
)

var (
	overRate     = wire.NewFault(wire.TooBusy, "this peer is over its request rate").AVPs()
	overInFlight = wire.NewFault(wire.TooBusy, "this peer has too many requests in flight").AVPs()

	watchdogGrammar   = wire.Grammar{{Code: wire.OriginStateID, Max: 1}}
	disconnectGrammar = wire.Grammar{{Code: wire.DisconnectCause, Min: 1, Max: 1}}
)

// receiver is the state of a connection's reading goroutine.
type receiver struct {
	*Conn
	request    Request
	tally      tally
	tokens     float64
	refilled   time.Time
	leaveAsked bool
}

func (c *Conn) receive() {
	c.node.log(slog.LevelInfo, "peer connected", slog.String("peer", c.peer.OriginHost),
		slog.String("address", c.remote.String()), slog.String("transport", string(c.transport)))
	if onOpen := c.node.config.OnOpen; onOpen != nil {
		go onOpen(c)
	}
	c.in.TakeDeadline()
	r := &receiver{Conn: c, request: Request{Conn: c}}
	var err error
	for yielded := time.Now(); err == nil && c.Err() == nil; {
		if err = r.serveBuffered(); err != nil {
			break
		}
		if r.request.Received.Sub(yielded) > timeSlice {
			yielded = r.request.Received
			runtime.Gosched()
		}
		err = c.in.Fill()
	}
	c.close(err)
	c.node.forget(c, c.key, c.Err()) // in case it closed just before it entered the table
	c.stopWatchdog()
}

// serveBuffered handles all the messages that have arrived, and answers them
// in one write.
func (r *receiver) serveBuffered() error {
	buffer := outbox.Borrow()
	defer outbox.Return(buffer)
	now := time.Now()
	r.request.Received = now
	rate := float64(r.node.limits.Rate)
	r.tokens, r.refilled = min(rate, r.tokens+rate*now.Sub(r.refilled).Seconds()), now

	for heard := false; ; heard = true {
		m, status := r.in.Next()
		if status == framer.Incomplete {
			return r.flush(buffer)
		}
		if !heard {
			r.heardFrom(now, false)
		}
		if status == framer.Broken {
			if m.IsRequest() && m.Version() == wire.Version {
				*buffer = r.serveRequest(*buffer, m)
			}
			_ = r.flush(buffer) // a courtesy before the close
			return fmt.Errorf("%w: a header claims %d bytes", errCompromised, m.Length())
		}
		if !m.IsRequest() {
			r.receiveAnswer(m, now)
		} else if *buffer = r.serveRequest(*buffer, m); len(*buffer) >= flushAt {
			if err := r.flush(buffer); err != nil {
				return err
			}
		}
	}
}

func (r *receiver) flush(buffer *[]byte) error {
	if len(*buffer) == 0 {
		return nil
	}
	r.tally.flush(r.Conn, time.Since(r.request.Received))
	err := r.out.Write(*buffer)
	*buffer = (*buffer)[:0]
	return err
}

// serveRequest appends the answer, unless a goroutine will send it later.
func (r *receiver) serveRequest(dst []byte, m wire.Message) []byte {
	request, start := &r.request, len(dst)
	switch fault := request.scan(m); {
	case fault != nil:
		dst = request.AppendRefusal(dst, fault)
	case m.Application() == wire.AppBase:
		dst = r.serveBase(dst)
	case r.tokens < 1:
		dst = request.AppendAnswer(dst, wire.TooBusy, overRate...)
	default:
		r.tokens--
		dst = r.serveApplication(dst)
	}
	if len(dst) > start {
		r.tally.add(r.Conn, Kind{m.Application(), m.Command(), request.result}, request.Received)
		if tap := r.node.tap.Load(); tap != nil {
			(*tap)(r.Conn, m, dst[start:])
		}
	}
	return dst
}

func (r *receiver) serveApplication(dst []byte) []byte {
	node, request := r.node, &r.request
	if !node.relays && !slices.Contains(node.config.Applications, request.Message.Application()) {
		return request.AppendAnswer(dst, wire.ApplicationUnsupported)
	}
	if node.config.Handler == nil {
		return request.AppendAnswer(dst, wire.CommandUnsupported)
	}
	if node.inline != nil {
		if answered := node.inline.AppendAnswer(dst, request); len(answered) > len(dst) {
			return answered
		}
	}
	if !r.startHandler() {
		return request.AppendAnswer(dst, wire.TooBusy, overInFlight...)
	}
	detached := &Request{Conn: r.Conn, Received: request.Received}
	_ = detached.scan(slices.Clone(request.Message)) // it passed a moment ago
	go r.runHandler(detached)
	return dst
}

func (r *receiver) serveBase(dst []byte) []byte {
	request := &r.request
	var fault *wire.Fault
	switch avps := request.Message.AVPs(); request.Message.Command() {
	case wire.DeviceWatchdog:
		if fault = watchdogGrammar.Check(avps); fault == nil {
			return request.AppendAnswer(dst, wire.Success, wire.Uint32(wire.OriginStateID, r.node.config.OriginStateID))
		}
	case wire.DisconnectPeer:
		if fault = disconnectGrammar.Check(avps); fault == nil {
			return r.serveDisconnect(dst)
		}
	case wire.CapabilitiesExchange: // RFC 3588 peers may repeat it; nothing changes
		return request.AppendAnswer(dst, wire.Success, r.ownCapabilities()...)
	default:
		return request.AppendAnswer(dst, wire.CommandUnsupported)
	}
	return request.AppendRefusal(dst, fault)
}

func (r *receiver) serveDisconnect(dst []byte) []byte {
	avp := r.request.Message.Find(wire.DisconnectCause)
	cause, _ := avp.Uint32()
	if DisconnectCause(cause) > DoNotWantToTalkToYou {
		return r.request.AppendRefusal(dst, wire.NewFault(wire.InvalidAVPValue, "unknown Disconnect-Cause", avp))
	}
	if r.leaveAsked {
		return dst
	}
	r.leaveAsked = true
	r.enterClosing(&DisconnectError{Cause: DisconnectCause(cause), ByPeer: true})
	r.tally.flush(r.Conn, time.Since(r.request.Received))
	_ = r.out.Write(dst) // earlier answers go before the DPA; a failure has closed the connection
	dpa := r.request.Answer(wire.Success)
	r.node.running.Go(func() { r.acceptDisconnect(dpa) })
	return dst[:0]
}

func (c *Conn) startHandler() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.handlers >= c.node.limits.InFlight {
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
	if answer = c.node.config.Handler.ServeDiameter(ctx, request); answer == nil {
		return request.Answer(wire.CommandUnsupported)
	}
	return answer
}
