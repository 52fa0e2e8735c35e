package notices

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/internal/cx"
	"github.com/diameter-slf/slf/sipapp/internal/groups"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/internal/sessions"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

const (
	maxDetail = 200
	// Kamailio answers no PPR, and no RTR for a user that it does not know. Trying those for a
	// day would hold up the others.
	maxUnansweredCx = 8
)

// isFinal is false for an answer that says only that the client was not reached, or not now.
func isFinal(result wire.Result) bool {
	const transientFailures = 4
	return result/1000 != transientFailures && !slices.Contains([]wire.Result{
		wire.UnableToDeliver, wire.RealmNotServed, wire.TooBusy, wire.LoopDetected, wire.RedirectIndication,
	}, result)
}

// conclude records an attempt's outcome, and does what its answer calls for.
func conclude(t *kv.Txn, e errand, now model.Instant) {
	n := records.GetNotice(t, e.id)
	if n == nil || n.Status != model.NoticePending {
		return
	}
	defer records.PutNotice(t, n.ID, n)
	var result wire.Result
	if e.err != nil {
		n.Detail = e.err.Error()
	} else {
		result, n.Detail = cx.ResultOf(e.answer), e.answer.Find(wire.ErrorMessage).Text()
	}
	n.Result, n.Detail = uint32(result), n.Detail[:min(len(n.Detail), maxDetail)]
	switch {
	case n.To.Cx && errors.Is(e.err, context.DeadlineExceeded) && n.Attempts >= maxUnansweredCx:
		n.Status, n.Due = model.NoticeExpired, 0
		return
	case e.err != nil, !isFinal(result):
		n.Due = now.Add(min(time.Second<<min(n.Attempts-1, 10), maxRetryPause))
		return
	case result.IsSuccess():
		n.Status, n.Due = model.NoticeDelivered, 0
		return
	}
	n.Status, n.Due = model.NoticeRefused, 0
	switch user := records.GetUser(t, n.User); {
	case user == nil:
	case n.Command == model.PPR && result == wire.TooMuchData && user.State.Server != nil && rules.SameHost(user.State.Server.Client, n.To):
		// RFC 4740 §8.12: have the user register again, so that another SIP server is chosen.
		change := rules.Terminate(n.User, user.State, message.DeregistrationReason{Code: message.SIPServerChange}, user.Subscriber.AORs...)
		records.PutState(t, n.User, user.State, change.State)
		records.Enqueue(t, now, change.Notices...)
	case n.Command == model.RAR && !n.DeleteGroup: // RFC 6733 §8.1: a failed RAA cleans up
		sessions.EndStored(t, n.User, func(s model.Session) bool { return s.ID == n.Session })
	}
}

// concludeGroup ends the sessions that a group ASR has, and falls back on single commands for the rest.
func (c *Courier) concludeGroup(ctx context.Context, e *errand) error {
	var answer message.SessionAnswer
	message.Decode(e.answer.AVPs(), &answer)
	c.GroupWork.Lock()
	defer c.GroupWork.Unlock()
	n := e.notice
	command := groups.Command{Groups: n.Groups, Session: e.request.Find(wire.SessionID).Text(), Members: e.members}
	outcome := command.Conclude(answer, groups.Members(c.DB, n.To.Host, n.Groups...))
	if n.Command != model.ASR {
		outcome.Done = nil
	}
	ctx = context.WithoutCancel(ctx) // the time for the answer is not the time for this
	_, endErr := groups.Each(ctx, c.DB, outcome.Done, groups.End)
	_, singlyErr := groups.Each(ctx, c.DB, outcome.Remaining, groups.Singly(n.Command, model.At(time.Now()), outcome.Leave...))
	return errors.Join(endErr, singlyErr)
}
