package peering

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/diameter-slf/slf/peering/wire"
)

// ErrUnreachable is returned when no target of a delivery gave an answer.
var ErrUnreachable = errors.New("no peer could be reached")

// Delivery is a request for any one of several peers.
type Delivery struct {
	// Targets are tried in order, but those known to be down come last.
	Targets []URI
	// Prepare returns the request for a connection, or nil to pass that peer
	// over. Deliver changes the request's header.
	Prepare func(*Conn) wire.Message
	// Report, if set, is told of every target that was tried.
	Report func(Hop)
}

// Hop is the outcome of trying one target.
type Hop struct {
	Target URI
	// Conn is nil if the target could not be reached.
	Conn   *Conn
	Answer wire.Message
	Err    error
}

// Deliver sends a request to the first target that takes it, and fails over
// (RFC 6733 §5.5.4): after a request went unanswered, it goes on with the T bit
// set. An answer of 3002 or 3004 is returned only if no later target does better.
func (n *Node) Deliver(ctx context.Context, d Delivery) (Hop, error) {
	var fallback Hop
	var failures []error
	var unanswered bool
	targets := slices.Clip(d.Targets)
	for i := 0; i < len(targets) && ctx.Err() == nil; i++ {
		conn, down := n.reach(targets[i])
		if down && i < len(d.Targets) {
			targets = append(targets, targets[i])
			continue
		}
		hop := n.try(ctx, Hop{Target: targets[i], Conn: conn}, d.Prepare, &unanswered)
		if d.Report != nil {
			d.Report(hop)
		}
		if hop.Err != nil {
			failures = append(failures, hop.Err)
		} else if hop.Answer.Flags()&wire.FlagError == 0 {
			return hop, nil
		} else if result := hop.Answer.Result(); result != wire.TooBusy && result != wire.UnableToDeliver {
			return hop, nil
		} else {
			fallback = hop
		}
	}
	if fallback.Answer != nil {
		return fallback, nil
	}
	if err := errors.Join(append(failures, ctx.Err())...); err != nil {
		return Hop{}, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	return Hop{}, ErrUnreachable
}

// Ask is Conn.Exchange within the node's limit on the time for an answer.
func (n *Node) Ask(ctx context.Context, conn *Conn, request wire.Message) (wire.Message, error) {
	return conn.exchangeInService(ctx, request, n.limits.Answer)
}

func (n *Node) try(ctx context.Context, hop Hop, prepare func(*Conn) wire.Message, unanswered *bool) Hop {
	if hop.Conn == nil { // connecting counts towards the time for the answer
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, n.limits.Answer)
		defer cancel()
		if hop.Conn, hop.Err = n.Connect(ctx, hop.Target); hop.Err != nil {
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
		hop.Answer, hop.Err = n.Ask(ctx, hop.Conn, request)
		*unanswered = *unanswered || hop.Err != nil && !errors.Is(hop.Err, ErrTooManyPending)
	}
	if hop.Err != nil {
		hop.Err = fmt.Errorf("%s: %w", hop.Target, hop.Err)
	}
	return hop
}
