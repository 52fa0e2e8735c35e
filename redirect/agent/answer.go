package agent

import (
	"errors"
	"time"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/redirect/internal/follow"
)

// Answered implements peering.Awaiter.
func (f *forwarding) Answered(from *peering.Conn, answer wire.Message, now time.Time) {
	result := answer.Result()
	outcome := attempt{result: result, isError: answer.Flags()&wire.FlagError != 0, bound: f.host == f.bound.host}
	switch sequelOf(outcome) {
	case tryAnother:
		f.refusal = append(f.refusal[:0], answer...)
		f.next(now)
	case followRedirect:
		f.follow(from, answer, now)
	default:
		f.trackSession(from, answer, result)
		f.passOn(answer, result, now)
	}
}

// Failed implements peering.Awaiter.
func (f *forwarding) Failed(error) {
	f.unanswered = true
	f.next(time.Now())
}

// follow takes a server's own redirect, as after a user has moved.
func (f *forwarding) follow(from *peering.Conn, answer wire.Message, now time.Time) {
	redirect, err := f.trail.Follow(peering.Hop{Target: f.host.URI(), Conn: from, Answer: answer})
	if err != nil {
		f.refuse(wire.UnableToDeliver, f.describe(err))
		return
	}
	f.aimAt(redirect.Hosts)
	f.pool, f.bound, f.tour.Bound, f.refusal = nil, binding{}, nil, f.refusal[:0]
	if f.named == namesServer { // which has just declined
		f.named = namesNobody
	}
	f.next(now)
}

// describe leaves servers' names out where they are hidden.
func (f *forwarding) describe(cause error) (reason string) {
	if errors.Is(cause, follow.ErrLoop) {
		reason = "redirect loop: "
	}
	for _, general := range []error{follow.ErrLoop, follow.ErrDowngrade, follow.ErrNoHost} {
		if f.hides && errors.Is(cause, general) {
			return reason + general.Error()
		}
	}
	return reason + cause.Error()
}

func (f *forwarding) trackSession(from *peering.Conn, answer wire.Message, result wire.Result) {
	m, id := f.request.Message, f.request.SessionID()
	if id == nil || f.fromServer || f.way != toSession && !isStateful(answer, m) {
		return
	}
	switch {
	case result == wire.UnknownSessionID, result.IsSuccess() && endsSession(m):
		f.agent.sessions.end(id)
	case result < wire.CommandUnsupported:
		known := session{binding: binding{host: f.host}, via: f.request.Conn.Peer().OriginHost}
		if f.pool != nil {
			known.pool = f.pool.Name
		}
		if from.IsRelayFor(m.Application()) {
			known.server = answer.Find(wire.OriginHost).Text()
		}
		f.agent.sessions.put(id, known)
	}
}

// passOn sends a server's answer to the client (RFC 6733 §6.2.2).
func (f *forwarding) passOn(answer wire.Message, result wire.Result, now time.Time) {
	switch {
	case f.disguised != nil:
		answer = revealAnswer(answer, f.request.Message)
	case f.hides:
		f.out = appendHiddenAnswer(f.out[:0], answer, f.request.Message, f.node)
		answer = f.out
	case !f.request.ReactsToOverload() && hasOverloadAVPs(answer): // RFC 7683 §5.1.2
		f.out = appendWithoutOverloadAVPs(f.out[:0], answer)
		answer = f.out
	}
	f.complete(answer, result, now)
}

func isOverloadAVP(avp wire.AVP) bool {
	return avp.Code() == wire.OCSupportedFeatures || avp.Code() == wire.OCOLR
}

func hasOverloadAVPs(m wire.Message) bool {
	for avp := range m.AVPs().All() {
		if isOverloadAVP(avp) {
			return true
		}
	}
	return false
}

func appendWithoutOverloadAVPs(dst []byte, m wire.Message) wire.Message {
	dst = append(dst, m[:wire.HeaderLen]...)
	for avp := range m.AVPs().All() {
		if !isOverloadAVP(avp) {
			dst = wire.AppendAVP(dst, avp)
		}
	}
	return wire.Seal(dst)
}
