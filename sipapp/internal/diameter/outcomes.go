package diameter

import (
	"errors"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/message"
)

// outcome is what came of a MAR.
type outcome int

const (
	accepted outcome = iota
	rejected
	challenged
	delegated
	unknownUser
	forbidden
	failed
)

var outcomeNames = [...]string{"accepted", "rejected", "challenged", "delegated", "unknown_user", "forbidden", "failed"}

// Authentications is sipapp.Server's.
func (h *Handler) Authentications() map[string]uint64 {
	counts := map[string]uint64{}
	for i, name := range outcomeNames {
		counts[name] = h.outcomes[i].Load()
	}
	return counts
}

func (c *call) countAuthentication(reply message.Reply, err error) {
	command := c.Message.Command()
	if _, moved := errors.AsType[*movedError](err); moved || command != wire.MultimediaAuth && command != wire.CxMultimediaAuth {
		return
	}
	result := wire.UnableToComply
	if fault, isFault := errors.AsType[*wire.Fault](err); isFault {
		result = fault.Result
	} else if err == nil {
		result = reply.Base().Result
	}
	c.outcomes[outcomeOf(result, c.client.Cx)].Add(1)
}

func outcomeOf(result wire.Result, overCx bool) outcome {
	switch result {
	case wire.Success, wire.SuccessServerNameNotStored:
		if overCx {
			return delegated
		}
		return accepted
	case wire.MultiRoundAuth, wire.SuccessAuthSentServerNotStored, wire.UserNameRequired:
		return challenged
	case wire.AuthenticationRejected:
		return rejected
	case wire.UserUnknown:
		return unknownUser
	case wire.AuthorizationRejected, wire.IdentitiesDontMatch:
		return forbidden
	default:
		return failed
	}
}
