// Package calls admits calls and accounts for them: the functions of
// draft-pan-diameter-sip-01, on the commands and AVPs that are in use today.
package calls

import (
	"bytes"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/sipapp/model"
)

// ObjectToCaller says why a subscriber may not send a request to callee, or "".
func ObjectToCaller(caller model.Subscriber, method, callee string) string {
	switch {
	case caller.Barred:
		return "the user is barred"
	case method == "REGISTER":
		return ""
	case len(caller.AllowedMethods) > 0 && !slices.Contains(caller.AllowedMethods, method):
		return "method not allowed"
	case prohibits(caller.ProhibitedCallees, callee):
		return "prohibited callee"
	default:
		return ""
	}
}

// ObjectToCallee says why a subscriber may not be reached by a caller with these identities, or "".
func ObjectToCallee(callee model.Subscriber, callers ...string) string {
	switch {
	case callee.Barred:
		return "the callee is barred"
	case slices.ContainsFunc(callers, func(caller string) bool { return prohibits(callee.ProhibitedCallers, caller) }):
		return "prohibited caller"
	default:
		return ""
	}
}

// prohibits matches a party however it is spelt: a number in a SIP URI is that
// number with or without user=phone, and neither sips: nor a port hides a name.
func prohibits(patterns []string, party string) bool {
	canonical, err := identity.Canonical(party)
	if err != nil || len(patterns) == 0 {
		return false
	}
	number, _ := identity.AppendTelForm(nil, []byte(canonical)) // empty if it is none
	number, _, _ = bytes.Cut(number, []byte(";"))
	local, domain := parts(canonical)
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		if prefix, isPrefix := strings.CutSuffix(pattern, "*"); isPrefix && strings.HasPrefix(pattern, identity.Tel) {
			return strings.HasPrefix(string(number), prefix)
		}
		patternLocal, patternDomain := parts(pattern)
		return pattern == string(number) || patternDomain == domain && (patternLocal == "*" || patternLocal == local)
	})
}

func parts(canonical string) (local, domain string) {
	_, user, host := identity.Split([]byte(canonical))
	if port := strings.LastIndexByte(string(host), ':'); port > strings.LastIndexByte(string(host), ']') {
		host = host[:port]
	}
	return string(user), string(host)
}
