package rules

import (
	"net/url"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/message"
)

// answerOwnNonce never challenges: the SIP server makes its nonces, and guards against their replay.
func (a Authentication) answerOwnNonce() message.Answer {
	if refusal := a.identify(a.UserName, true); refusal.Result != 0 {
		return refusal
	}
	count, fault := checkCredentials(*a.OwnNonce)
	switch {
	case fault != nil:
		return message.Refusal(fault)
	case a.OwnNonce.Nonce == "":
		return message.Refusal(wire.Missing(wire.DigestNonce))
	case a.verify(unescaped(*a.OwnNonce), count, nil) != authenticated:
		return refuse(wire.AuthenticationRejected, "")
	case a.OwnNonce.Method == Register && a.URIUser != "" && !slices.ContainsFunc(a.User.Subscriber.AORs, a.isClaimed):
		return refuse(wire.IdentitiesDontMatch, "")
	case a.Objection != "":
		return refuse(wire.AuthorizationRejected, a.Objection)
	default:
		return message.Answer{Result: wire.Success}
	}
}

// isClaimed compares only user parts, which is all that such a request has.
func (a Authentication) isClaimed(aor string) bool {
	_, local, _ := identity.Split([]byte(aor))
	return userPart(string(local)) == userPart(a.URIUser)
}

func userPart(text string) string {
	text, _, _ = strings.Cut(text, ";")
	if plain, err := url.PathUnescape(text); err == nil {
		return plain
	}
	return text
}
