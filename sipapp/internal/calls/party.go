package calls

import (
	"strings"

	"github.com/diameter-slf/slf/locator/identity"
)

// A service, such as an emergency call (RFC 5031), is on no list.
const serviceURN = "urn:service:"

// party is a caller or callee, however it was spelt.
type party struct {
	canonical string
	// number is a global tel: URI without parameters, or "".
	number       string
	user, domain string
}

func readParty(uri string) (p party, readable bool) {
	if strings.HasPrefix(strings.ToLower(uri), serviceURN) {
		return party{}, true
	}
	canonical, err := identity.Canonical(uri)
	if err != nil {
		return party{}, false
	}
	if subscriber, isTel := strings.CutPrefix(canonical, identity.Tel); isTel {
		return party{canonical: canonical, number: globalNumber(subscriber)}, true
	}
	if !strings.HasPrefix(canonical, identity.SIP) && !strings.HasPrefix(canonical, identity.SIPS) {
		return party{}, false
	}
	// A number in a SIP URI is that number with or without user=phone.
	p.canonical = canonical
	p.user, p.domain = userAndDomain(canonical)
	p.number = globalNumber(p.user)
	return p, true
}

// userAndDomain leaves out what could hide a name: sips:, a password and a port.
func userAndDomain(canonical string) (user, domain string) {
	_, domain, _ = strings.Cut(canonical, ":")
	if userInfo, hostPort, hasUser := strings.Cut(domain, "@"); hasUser {
		user, _, _ = strings.Cut(userInfo, ":")
		domain = hostPort
	}
	if port := strings.LastIndexByte(domain, ':'); port > strings.LastIndexByte(domain, ']') {
		domain = domain[:port]
	}
	return user, domain
}

// globalNumber reads a telephone-subscriber (RFC 3966 §3) whatever its other
// parameters. A context that is a number goes in front of a local one.
func globalNumber(subscriber string) string {
	digits, parameters, _ := strings.Cut(strings.ToLower(subscriber), ";")
	for parameter := range strings.SplitSeq(parameters, ";") {
		context, isContext := strings.CutPrefix(parameter, "phone-context=")
		if isContext && !strings.HasPrefix(digits, "+") {
			digits = context + digits
		}
	}
	number, _ := identity.Canonical(identity.Tel + digits) // empty if it is none
	return number
}

func (p party) matches(pattern string) bool {
	if domain, isDomain := strings.CutPrefix(pattern, "*@"); isDomain {
		return domain == p.domain
	}
	if !strings.HasPrefix(pattern, identity.Tel) {
		user, domain := userAndDomain(pattern)
		return user == p.user && domain == p.domain
	}
	if prefix, isPrefix := strings.CutSuffix(pattern, "*"); isPrefix {
		return strings.HasPrefix(p.number, prefix)
	}
	return pattern == p.number || pattern == p.canonical
}
