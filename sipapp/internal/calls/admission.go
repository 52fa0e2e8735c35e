// Package calls admits calls and accounts for them: the functions of
// draft-pan-diameter-sip-01, on the commands and AVPs that are in use today.
package calls

import (
	"slices"

	"github.com/diameter-slf/slf/sipapp/model"
)

// ObjectToCaller says why a subscriber may not send a request to a callee with these URIs, or "".
func ObjectToCaller(caller model.Subscriber, method string, callees ...string) string {
	switch {
	case caller.Barred:
		return "the user is barred"
	case method == "REGISTER":
		return ""
	case len(caller.AllowedMethods) > 0 && !slices.Contains(caller.AllowedMethods, method):
		return "method not allowed"
	default:
		return screen(caller.ProhibitedCallees, "callee", callees)
	}
}

// ObjectToCallee says why a subscriber may not be reached by a caller with these identities, or "".
func ObjectToCallee(callee model.Subscriber, callers ...string) string {
	if callee.Barred {
		return "the callee is barred"
	}
	return screen(callee.ProhibitedCallers, "caller", callers)
}

// screen refuses a party that it cannot read, since that may be one on the list.
func screen(prohibited []string, role string, uris []string) (objection string) {
	if len(prohibited) == 0 {
		return ""
	}
	for _, uri := range uris {
		p, readable := readParty(uri)
		if !readable {
			return "the " + role + " cannot be read"
		}
		if slices.ContainsFunc(prohibited, p.matches) {
			return "prohibited " + role
		}
	}
	return ""
}
