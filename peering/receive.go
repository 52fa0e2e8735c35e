package peering

import (
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/peering/internal/framer"
	"github.com/diameter-slf/slf/peering/internal/overload"
	"github.com/diameter-slf/slf/peering/wire"
)

// Answers are written once this many bytes have gathered, even mid-read.
const flushAt = 128 << 10

var (
	overRate         = wire.NewFault(wire.TooBusy, "this peer is over its request rate")
	overInFlight     = wire.NewFault(wire.TooBusy, "this peer has too many requests in flight")
	otherApplication = wire.NewFault(wire.ApplicationUnsupported, "")

	watchdogGrammar   = wire.Grammar{{Code: wire.OriginStateID, Max: 1}}
	disconnectGrammar = wire.Grammar{{Code: wire.DisconnectCause, Min: 1, Max: 1}}
)

// batch is what a connection borrows while it has messages to handle.
type batch struct {
	requests [64]Request
	gathered int
	answers  []byte
}

var batches = sync.Pool{New: func() any { return new(batch) }}

// receiver is the state of a connection's reading goroutine.
type receiver struct {
	*Conn
	*batch
	now        time.Time
	tally      tally
	tokens     float64
	refilled   time.Time
	leaveAsked bool
	// hasDeferred says that answers are queued from elsewhere, which only this goroutine can hold back.
	hasDeferred bool
}

func (c *Conn) receive() {
	c.node.log(slog.LevelInfo, "peer connected", slog.String("peer", c.peer.OriginHost),
		slog.String("address", c.remote.String()), slog.String("transport", string(c.transport)))
	if onOpen := c.node.config.OnOpen; onOpen != nil {
		go onOpen(c)
	}
	c.in.TakeDeadline()
	r := &receiver{Conn: c}
	var err error
	var pacer pace.Pacer
	for err == nil && c.Err() == nil {
		if err = r.serveBuffered(); err != nil {
			break
		}
		pacer.Served(time.Since(r.now)) // a peer may never let its socket run dry
		err = c.in.Fill()
	}
	c.close(err)
	c.node.forget(c, c.key, c.Err()) // in case it closed just before it entered the table
	c.stopWatchdog()
}

// serveBuffered handles all the messages that have arrived, and answers them
// in one write.
func (r *receiver) serveBuffered() error {
	r.batch = batches.Get().(*batch)
	defer func() {
		batches.Put(r.batch)
		r.batch = nil
	}()
	r.now = time.Now()
	rate := float64(r.node.limits.Rate)
	r.tokens, r.refilled = min(rate, r.tokens+rate*r.now.Sub(r.refilled).Seconds()), r.now

	for heard := false; ; heard = true {
		m, status := r.in.Next()
		if status == framer.Incomplete {
			return r.flush()
		}
		if !heard {
			r.heardFrom(r.now, false)
		}
		if status == framer.Broken {
			if m.IsRequest() && m.Version() == wire.Version {
				r.serveRequest(m)
			}
			_ = r.flush() // a courtesy before the close
			return fmt.Errorf("%w: a header claims %d bytes", errCompromised, m.Length())
		}
		if !m.IsRequest() {
			r.receiveAnswer(m, r.now)
		} else if r.serveRequest(m); len(r.answers) >= flushAt {
			if err := r.flush(); err != nil {
				return err
			}
		}
	}
}

func (r *receiver) flush() error {
	r.serveGathered()
	if r.hasDeferred {
		r.hasDeferred = false
		_ = r.out.Queue(r.life, nil) // which waits for room; a failure has closed the connection
	}
	if len(r.answers) == 0 {
		return nil
	}
	r.tally.flush(r.Conn, time.Since(r.now))
	err := r.out.Write(r.answers)
	r.answers = r.answers[:0]
	return err
}

// serveRequest gathers a request for the handler, or answers it for the base protocol.
func (r *receiver) serveRequest(m wire.Message) {
	request, node := &r.requests[r.gathered], r.node
	request.Conn, request.Received = r.Conn, r.now
	fault := request.scan(m)
	switch app := m.Application(); {
	case fault != nil, app == wire.AppBase:
	case r.tokens < 1 && !r.mayBorrow(request.Priority()):
		fault = overRate
	case !node.relays && !slices.Contains(node.config.Applications, app):
		r.tokens, fault = r.tokens-1, otherApplication
	default:
		r.tokens--
		if r.gathered++; r.gathered == len(r.requests) {
			r.serveGathered()
		}
		return
	}
	if r.serveGathered(); fault != nil { // so that answers keep the order of their requests
		r.answers = request.AppendRefusal(r.answers, fault)
	} else {
		r.answers = r.serveBase(r.answers, request)
	}
	r.account(request)
}

// mayBorrow lets requests of a higher priority go somewhat beyond the peer's rate.
func (r *receiver) mayBorrow(priority wire.Priority) bool {
	rate := r.node.limits.Rate
	return r.tokens-1 >= float64(rate-roomAt(rate, priority))
}

// serveGathered has the handler answer inline what it can, and starts it on the rest.
func (r *receiver) serveGathered() {
	requests := r.requests[:r.gathered]
	if r.gathered = 0; r.node.inline != nil && len(requests) > 0 {
		r.answers = r.node.inline.AppendAnswers(r.answers, requests)
	}
	for i := range requests {
		switch request := &requests[i]; {
		case request.answerEnd > 0:
			r.noteInline()
			r.account(request)
		case request.isDeferred:
			r.hasDeferred = true
		case r.startHandler(request):
			detached := *request
			detached.Message = slices.Clone(request.Message)
			r.node.dispatch(&detached)
		default:
			r.answers = request.AppendRefusal(r.answers, overInFlight)
			r.account(request)
		}
	}
}

// noteInline counts a request that took no handler towards the node's load. Such requests queue in the socket.
func (r *receiver) noteInline() {
	if r.node.reporting == nil {
		return
	}
	arrival := overload.Admitted
	if r.in.IsBehind() {
		arrival = overload.Crowded
	}
	r.node.reporting.Note(arrival, r.node.momentOf(r.now))
}

// account counts a request whose answer is in r.answers.
func (r *receiver) account(request *Request) {
	if request.answerEnd == 0 {
		return
	}
	m, answer := request.Message, wire.Message(r.answers[request.answerStart:request.answerEnd])
	r.tally.add(r.Conn, kindOf(m, answer, request.result), r.now)
	if tap := r.node.tap.Load(); tap != nil {
		(*tap)(r.Conn, m, answer)
	}
}

func (r *receiver) serveBase(dst []byte, request *Request) []byte {
	var fault *wire.Fault
	switch avps := request.Message.AVPs(); request.Message.Command() {
	case wire.DeviceWatchdog:
		if fault = watchdogGrammar.Check(avps); fault == nil {
			return request.AppendAnswer(dst, wire.Success, wire.Uint32(wire.OriginStateID, r.node.config.OriginStateID))
		}
	case wire.DisconnectPeer:
		if fault = disconnectGrammar.Check(avps); fault == nil {
			return r.serveDisconnect(dst, request)
		}
	case wire.CapabilitiesExchange: // RFC 3588 peers may repeat it; nothing changes
		return request.AppendAnswer(dst, wire.Success, r.ownCapabilities()...)
	default:
		return request.AppendAnswer(dst, wire.CommandUnsupported)
	}
	return request.AppendRefusal(dst, fault)
}

func (r *receiver) serveDisconnect(dst []byte, request *Request) []byte {
	avp := request.Message.Find(wire.DisconnectCause)
	cause, _ := avp.Uint32()
	if DisconnectCause(cause) > DoNotWantToTalkToYou {
		return request.AppendRefusal(dst, wire.NewFault(wire.InvalidAVPValue, "unknown Disconnect-Cause", avp))
	}
	if r.leaveAsked {
		return dst
	}
	r.leaveAsked = true
	r.enterClosing(&DisconnectError{Cause: DisconnectCause(cause), ByPeer: true})
	_ = r.flush() // earlier answers go before the DPA; a failure has closed the connection
	detached := *request
	dpa := detached.Answer(wire.Success)
	r.node.running.Go(func() { r.acceptDisconnect(dpa) })
	return dst[:0]
}
