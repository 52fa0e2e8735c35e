package rules

import (
	"slices"
	"strings"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

func capabilitiesOf(s model.Subscriber) *message.Capabilities {
	if len(s.MandatoryCapabilities)+len(s.OptionalCapabilities) == 0 {
		return nil
	}
	return &message.Capabilities{Mandatory: s.MandatoryCapabilities, Optional: s.OptionalCapabilities}
}

// Authorize answers a UAR (RFC 4740 §8.2).
func Authorize(c Context, uar message.UAR) (uaa message.UAA) {
	if uaa.Answer = c.identify(uar.UserName, c.RequireUserName, uar.AOR); uaa.Result != 0 {
		return uaa
	}
	subscriber, state := c.User.Subscriber, c.User.State
	if uar.Type == message.AuthorizeDeregistration {
		return authorizeDeregistration(c, uar.AOR)
	}
	visited := strings.ToLower(strings.Trim(uar.VisitedNetwork, `"`))
	if visited != "" && len(subscriber.VisitedNetworks) > 0 && !slices.Contains(subscriber.VisitedNetworks, visited) && !strings.EqualFold(visited, c.Realm) {
		return message.UAA{Answer: refuse(wire.RoamingNotAllowed, "")}
	}
	if subscriber.Barred {
		return message.UAA{Answer: refuse(wire.AuthorizationRejected, "the user is barred")}
	}
	// An empty list says that any server will do.
	uaa.Capabilities = &message.Capabilities{Mandatory: subscriber.MandatoryCapabilities, Optional: subscriber.OptionalCapabilities}
	switch pending := pendingAt(state, c.Now); {
	case uar.Type == message.AuthorizeRegistrationAndCapabilities:
		uaa.Result = wire.Success
	case pending != "" && c.Client.Cx: // its MAR has made that S-CSCF the user's (TS 29.228 §6.3.1)
		uaa.Result, uaa.ServerURI, uaa.Capabilities = wire.SubsequentRegistration, pending, nil
	case len(state.Registered) > 0:
		uaa.Result, uaa.ServerURI, uaa.Capabilities = wire.SubsequentRegistration, state.Server.URI, nil
	case pending != "": // the REGISTER with the credentials goes where its challenge came from
		uaa.Result, uaa.ServerURI, uaa.Capabilities = wire.SubsequentRegistration, pending, nil
	case state.Server != nil: // it was chosen for an unregistered user, and may not suit a registered one
		uaa.Result, uaa.ServerURI = wire.ServerSelection, state.Server.URI
	default:
		uaa.Result = wire.FirstRegistration
	}
	return uaa
}

func authorizeDeregistration(c Context, aor string) message.UAA {
	success := message.Answer{Result: wire.Success}
	switch state, pending := c.User.State, pendingAt(c.User.State, c.Now); {
	case slices.Contains(state.Registered, aor), slices.Contains(state.Assigned, aor):
		return message.UAA{Answer: success, ServerURI: state.Server.URI}
	case pending != "" && c.Client.Cx: // TS 29.228 §6.1.1.1
		return message.UAA{Answer: success, ServerURI: pending}
	default:
		return message.UAA{Answer: refuse(wire.IdentityNotRegistered, "")}
	}
}

// Locate answers a LIR (RFC 4740 §8.6).
func Locate(c Context, lir message.LIR) (lia message.LIA) {
	if c.User == nil { // it was looked for by this AOR
		return message.LIA{Answer: refuse(wire.UserUnknown, "")}
	}
	switch subscriber, state := c.User.Subscriber, c.User.State; {
	case state.Server != nil && !slices.Contains(state.Cleared, lir.AOR):
		lia.Result, lia.ServerURI = wire.Success, state.Server.URI
	case awaitsSAR(state, c.Now):
		lia.Result, lia.ServerURI = wire.Success, state.Pending.URI
	case (subscriber.UnregisteredServices || c.Originating) && !subscriber.Barred:
		lia.Result, lia.Capabilities = wire.UnregisteredService, capabilitiesOf(subscriber)
	default:
		lia.Result = wire.IdentityNotRegistered
	}
	return lia
}
