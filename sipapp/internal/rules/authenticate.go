package rules

import (
	"cmp"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Register is the SIP method whose AOR is the sender's own.
const Register = "REGISTER"

// Authentication is a MAR with what is needed to answer it.
type Authentication struct {
	Context
	message.MAR
	Nonces Nonces
	// Delegate lets the client have H(A1) (RFC 4740 §6.3).
	Delegate bool
	// Objection is why the request would not be admitted, or "".
	Objection string
}

// AsksOnlyAdmission reports whether a MAR is the callee's side asking about a caller.
// One that names a user or offers credentials is authenticated, whatever else it says.
func AsksOnlyAdmission(mar message.MAR) bool {
	terminating := mar.Call != nil && mar.Call.Role == message.Terminating
	return terminating && mar.Method != Register && mar.UserName == "" && mar.Item == nil && mar.OwnNonce == nil
}

// Authenticate answers a MAR (RFC 4740 §8.8, §11). The state is nil if it stays as it is.
func Authenticate(a Authentication) (message.MAA, *model.State) {
	if a.OwnNonce != nil {
		return message.MAA{Answer: a.answerOwnNonce()}, nil
	}
	credentials := a.Credentials()
	if a.Method == Register {
		if refusal := a.identify(a.UserName, false, a.AOR); refusal.Result != 0 {
			return message.MAA{Answer: refusal}, nil
		}
	} else if a.UserName != "" && a.User == nil {
		return message.MAA{Answer: refuse(wire.UserUnknown, "")}, nil
	}
	switch {
	case a.Item != nil && a.Item.Scheme != message.Digest:
		return message.MAA{Answer: refuse(wire.AuthSchemeNotSupported, "")}, nil
	case a.UserName == "" && (credentials != nil || a.RequireUserName):
		maa := a.challenge(false)
		maa.Result = wire.UserNameRequired
		return maa, nil
	case credentials != nil:
		return a.answerCredentials(*credentials)
	case a.delegates() && a.Objection != "": // there will be no second MAR in which to refuse it
		return message.MAA{Answer: refuse(wire.AuthorizationRejected, a.Objection)}, nil
	case a.Method != Register || a.ServerURI == "":
		return a.challenge(false), nil
	}
	state := a.User.State.Clone()
	a.notePending(&state, false)
	return a.challenge(false), &state
}

// Credentials returns those of the request, or nil.
func (a Authentication) Credentials() *message.Credentials {
	if a.Item == nil {
		return a.OwnNonce
	}
	return a.Item.Credentials
}

// notePending sets or clears the "authentication pending" flag.
func (a Authentication) notePending(s *model.State, verified bool) {
	until := a.Now.Add(2 * a.NonceLifetime)
	switch saved := s.Pending; {
	case isAt(*s, a.ServerURI):
		s.Pending = nil
	case verified:
		s.Pending = &model.Pending{URI: a.ServerURI, Lapses: until}
	case awaitsSAR(*s, a.Now):
		// It stands for a registration, which no mere attempt displaces.
	case !sameServer(pendingAt(*s, a.Now), a.ServerURI), saved.Until != 0 && saved.Until < a.Now.Add(a.NonceLifetime):
		s.Pending = &model.Pending{URI: a.ServerURI, Until: until}
	}
}

// terms returns the realm and algorithm of the user's challenges.
func (a Authentication) terms() (realm string, algorithm digest.Algorithm) {
	if a.User == nil {
		return a.Realm, a.Algorithm
	}
	algorithm = cmp.Or(a.User.Subscriber.Algorithm, a.Algorithm)
	stored := a.User.Algorithms() // hashes that were imported may be of another kind
	if len(stored) > 0 && !slices.Contains(stored, algorithm.Base()) {
		algorithm = stored[0]
	}
	return cmp.Or(a.User.Subscriber.Realm, a.User.Realm, a.Realm), algorithm
}

// delegates is false for a -sess algorithm, whose H(A1) needs the client's nonce (§9.5.6.1).
func (a Authentication) delegates() bool {
	_, algorithm := a.terms()
	return a.Delegate && a.UserName != "" && algorithm == algorithm.Base()
}

// delegatedHA1 is for the name that the phone has used. Before it has, the plain one is likelier.
func (a Authentication) delegatedHA1(algorithm digest.Algorithm, used string) string {
	plain, qualified := a.User.Subscriber.DigestNames()
	return cmp.Or(a.ha1(algorithm, used), a.ha1(algorithm, plain), a.ha1(algorithm, qualified))
}

func (a Authentication) challenge(stale bool) message.MAA {
	realm, algorithm := a.terms()
	c := &message.Challenge{Realm: realm, Nonce: a.Nonces.issue(a.Now), Algorithm: string(algorithm), Qop: strings.Join(a.Qop, ",")}
	if stale {
		c.Stale = "true"
	}
	if a.delegates() && a.Objection == "" {
		used := cmp.Or(a.Credentials(), &message.Credentials{}).Username
		c.HA1 = a.delegatedHA1(algorithm, digest.Unescape(used))
	}
	maa := message.MAA{Answer: message.Answer{Result: wire.MultiRoundAuth}, UserName: a.UserName, AOR: a.AOR, Item: &message.AuthItem{Challenge: c}}
	if a.ServerURI == "" && a.Credentials() == nil { // credentials that were not accepted get no success code
		maa.Result = wire.SuccessAuthSentServerNotStored
	}
	return maa
}

func (a Authentication) answerCredentials(c message.Credentials) (message.MAA, *model.State) {
	count, fault := checkCredentials(c)
	if fault != nil {
		return message.MAA{Answer: message.Refusal(fault)}, nil
	}
	c = unescaped(c)
	state := a.User.State.Clone()
	switch a.verify(c, count, &state) {
	case authenticated:
		return a.admit(c, &state), &state
	case otherTerms:
		return a.challenge(false), nil
	case staleNonce:
		return a.challenge(true), nil
	default:
		return message.MAA{Answer: refuse(wire.AuthenticationRejected, "")}, nil
	}
}

// admit answers a request that is authenticated.
func (a Authentication) admit(c message.Credentials, state *model.State) message.MAA {
	if a.Objection != "" {
		return message.MAA{Answer: refuse(wire.AuthorizationRejected, a.Objection)}
	}
	info := &message.AuthenticationInfo{NextNonce: a.Nonces.issue(a.Now), Qop: c.Qop, CNonce: c.CNonce, NonceCount: c.NonceCount}
	if qopOf(c) == digest.Auth { // for auth-int, only the SIP server has the body to hash (§9.5.5)
		_, algorithm := a.terms()
		info.ResponseAuth = algorithm.ResponseAuth(a.ha1(algorithm, c.Username), c)
	}
	maa := message.MAA{UserName: a.UserName, AOR: a.AOR, Item: &message.AuthItem{Info: info}}
	maa.Result = wire.SuccessServerNameNotStored
	if a.Method == Register && a.ServerURI != "" {
		maa.Result = wire.Success
		a.notePending(state, true)
	}
	return maa
}
