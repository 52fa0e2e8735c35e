package peering

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
)

// ErrUnreachable is returned when no target of a delivery gave an answer.
var ErrUnreachable = errors.New("no peer could be reached")

// Delivery is a request for any one of several peers.
type Delivery struct {
	// Targets are tried in the order of a Tour.
	Targets []URI
	// Prepare returns the request for a connection, or nil to pass that peer
	// over. Deliver changes the request's header.
	Prepare func(*Conn) wire.Message
	// Report, if set, is told of every target that was tried.
	Report func(Hop)
	// Request, if set, is what Prepare starts from. The targets' overload reports then count,
	// which they send once Prepare adds OverloadFeatures.
	Request wire.Message
}

// Hop is the outcome of trying one target.
type Hop struct {
	Target URI
	// Conn is nil if the target could not be reached.
	Conn   *Conn
	Answer wire.Message
	Err    error
}

// AsksForAnother reports whether an answer says that another peer may do better (RFC 6733 §7.1.3).
func AsksForAnother(answer wire.Message) bool {
	if answer.Flags()&wire.FlagError == 0 {
		return false
	}
	result := answer.Result()
	return result == wire.TooBusy || result == wire.UnableToDeliver
}

// Deliver sends a request to the first target that takes it, and fails over
// (RFC 6733 §5.5.4): after a request went unanswered, it goes on with the T bit
// set. An answer of 3002 or 3004 is returned only if no later target does better.
func (n *Node) Deliver(ctx context.Context, d Delivery) (Hop, error) {
	var fallback Hop
	var failures []error
	var unanswered bool
	tour := n.tourFor(d)
	for ctx.Err() == nil {
		host := tour.Next(time.Now())
		if host == nil {
			break
		}
		hop := host.try(ctx, d.Prepare, &unanswered)
		if d.Report != nil {
			d.Report(hop)
		}
		switch {
		case hop.Err != nil:
			failures = append(failures, hop.Err)
		case AsksForAnother(hop.Answer):
			fallback = hop
		default:
			return hop, nil
		}
	}
	if fallback.Answer != nil {
		return fallback, nil
	}
	if tour.Throttled {
		failures = append(failures, ErrOverloaded)
	}
	if err := errors.Join(append(failures, ctx.Err())...); err != nil {
		return Hop{}, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	return Hop{}, ErrUnreachable
}

func (n *Node) tourFor(d Delivery) Tour {
	tour := Tour{Hosts: make([]*Host, len(d.Targets)), Affinity: rand.Uint32(), Request: d.Request}
	for i, uri := range d.Targets {
		tour.Hosts[i] = n.Host(uri)
	}
	if d.Request != nil {
		tour.Priority = d.Request.Find(wire.DRMP).Priority()
	}
	return tour
}

func (h *Host) try(ctx context.Context, prepare func(*Conn) wire.Message, unanswered *bool) Hop {
	hop, patience := Hop{Target: h.uri, Conn: h.Conn()}, h.node.limits.Answer
	if hop.Conn == nil { // connecting counts towards the time for the answer
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, patience)
		defer cancel()
		hop.Conn, hop.Err = h.Connect(ctx)
		if hop.Err != nil {
			return hop
		}
	}
	switch request := prepare(hop.Conn); {
	case request == nil:
		hop.Err = errors.New("passed over, since the request has been there")
	case !hop.Conn.peer.Supports(request.Application()): // RFC 6733 §5.3
		hop.Err = fmt.Errorf("the peer does not advertise application %d", request.Application())
	default:
		if *unanswered {
			request.SetFlags(request.Flags() | wire.FlagRetransmitted)
		}
		h.noteApplication(request)
		hop.Answer, hop.Err = hop.Conn.exchangeInService(ctx, request, h, patience)
		*unanswered = *unanswered || hop.Err != nil && !errors.Is(hop.Err, ErrTooManyPending)
	}
	if hop.Err != nil {
		hop.Err = fmt.Errorf("%s: %w", hop.Target, hop.Err)
	}
	return hop
}
