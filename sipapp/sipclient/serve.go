package sipclient

import (
	"context"
	"slices"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/message"
)

func handle[T any, B interface {
	*T
	message.Body
}](ctx context.Context, r *peering.Request, handler func(context.Context, T) wire.Result) wire.Message {
	var body T
	if message.Decode(r.Message.AVPs(), B(&body)); handler == nil {
		return r.Answer(wire.Success)
	}
	return r.Answer(handler(ctx, body))
}

func (c *Client) serve(ctx context.Context, r *peering.Request) wire.Message {
	switch r.Message.Command() {
	case wire.RegistrationTermination:
		return handle(ctx, r, c.options.Terminate)
	case wire.PushProfile:
		return handle(ctx, r, c.options.Push)
	case wire.AbortSession, wire.ReAuth:
		answer := c.serveSessions(ctx, r)
		return r.Answer(answer.Result, message.Encode(&answer)...)
	default:
		return nil
	}
}

// serveSessions answers an ASR or RAR, and starts the STRs or SARs that must follow.
func (c *Client) serveSessions(ctx context.Context, r *peering.Request) (answer message.SessionAnswer) {
	var request message.ASR // it has all that is needed of an RAR too
	message.Decode(r.Message.AVPs(), &request)
	request.Grouping, answer.Grouping = c.grouping(request.Grouping), c.grouping(message.Grouping{})
	if deleted := slices.DeleteFunc(slices.Clone(request.Groups), func(info message.GroupInfo) bool { return !info.Deletes() }); len(deleted) > 0 {
		for _, info := range deleted {
			c.registry.locked(func() { c.registry.disband(info.ID) })
		}
		answer.Result, answer.Groups = wire.Success, deleted
		return answer
	}
	aborts, id, targets := r.Message.Command() == wire.AbortSession, string(r.SessionID()), request.Targets()
	sessions := c.registry.members(targets...)
	if s := c.Session(id); len(targets) == 0 && s != nil {
		sessions = []*Session{s}
	}
	if len(sessions) == 0 {
		if answer.Result = wire.UnknownSessionID; aborts && len(targets) == 0 && c.options.AbortCall != nil {
			answer.Result = c.options.AbortCall(ctx, id)
		}
		return answer
	}
	agrees, command := c.options.Reauthorize, groupCommand(renewing)
	if aborts {
		agrees, command = c.options.Abort, ending(message.Administrative)
	}
	var failed []string
	total := len(sessions)
	sessions = slices.DeleteFunc(sessions, func(s *Session) bool {
		if agrees == nil || agrees(s) {
			return false
		}
		failed = append(failed, s.ID)
		c.registry.locked(func() { c.registry.leave(s, targets...) })
		return true
	})
	if answer.Answer, answer.Groups = message.GroupOutcome(failed, total), request.Groups; len(targets) == 0 {
		answer.ErrorMessage = ""
	}
	bundles := c.plan(sessions, request.Action, targets)
	if aborts {
		c.registry.forget(sessions...)
	}
	go func() {
		if err := c.run(context.WithoutCancel(ctx), command, request.Action, bundles); err != nil && c.options.OnError != nil {
			c.options.OnError(err)
		}
	}()
	return answer
}
