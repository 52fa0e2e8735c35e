package rules

import (
	"cmp"
	"crypto/subtle"
	"encoding/hex"
	"slices"
	"strconv"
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

// Authenticate answers a MAR (RFC 4740 §8.8, §11). The state is nil if it stays as it is.
func Authenticate(a Authentication) (message.MAA, *model.State) {
	var credentials *message.Credentials
	if a.Item != nil {
		credentials = a.Item.Credentials
	}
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
		return a.verify(*credentials)
	case a.delegates() && a.Objection != "": // there will be no second MAR in which to refuse it
		return message.MAA{Answer: refuse(wire.AuthorizationRejected, a.Objection)}, nil
	case a.Method != Register || a.ServerURI == "":
		return a.challenge(false), nil
	}
	state := a.User.State.Clone()
	a.notePending(&state, false)
	return a.challenge(false), &state
}

// notePending sets or clears the "authentication pending" flag.
func (a Authentication) notePending(s *model.State, authenticated bool) {
	until := a.Now.Add(2 * a.NonceLifetime)
	switch saved := s.Pending; {
	case isAt(*s, a.ServerURI):
		s.Pending = nil
	case authenticated:
		s.Pending = &model.Pending{URI: a.ServerURI}
	case saved != nil && saved.Until == 0 && s.Server == nil:
		// It stands for a registration, which no mere attempt displaces.
	case saved == nil || !sameServer(saved.URI, a.ServerURI) || saved.Until != 0 && saved.Until < a.Now.Add(a.NonceLifetime):
		s.Pending = &model.Pending{URI: a.ServerURI, Until: until}
	}
}

// terms returns the realm and algorithm of the user's challenges.
func (a Authentication) terms() (realm string, algorithm digest.Algorithm) {
	if a.User == nil {
		return a.Realm, a.Algorithm
	}
	algorithm = cmp.Or(a.User.Subscriber.Algorithm, a.Algorithm)
	for _, stored := range digest.Hashes() { // hashes that were imported may be of another kind
		if a.User.HA1.Of(algorithm.Base()) == nil && a.User.HA1.Of(stored) != nil {
			algorithm = stored
		}
	}
	return cmp.Or(a.User.Realm, a.Realm), algorithm
}

// delegates is false for a -sess algorithm, whose H(A1) needs the client's nonce (§9.5.6.1).
func (a Authentication) delegates() bool {
	_, algorithm := a.terms()
	return a.Delegate && a.UserName != "" && algorithm == algorithm.Base()
}

func (a Authentication) challenge(stale bool) message.MAA {
	realm, algorithm := a.terms()
	c := &message.Challenge{Realm: realm, Nonce: a.Nonces.issue(a.Now), Algorithm: string(algorithm), Qop: strings.Join(a.Qop, ",")}
	if stale {
		c.Stale = "true"
	}
	if a.delegates() && a.Objection == "" {
		c.HA1 = hex.EncodeToString(a.User.HA1.Of(algorithm))
	}
	maa := message.MAA{Answer: message.Answer{Result: wire.MultiRoundAuth}, UserName: a.UserName, AOR: a.AOR, Item: &message.AuthItem{Challenge: c}}
	if a.ServerURI == "" {
		maa.Result = wire.SuccessAuthSentServerNotStored
	}
	return maa
}

func checkCredentials(c message.Credentials) (count uint32, fault *wire.Fault) {
	number, err := strconv.ParseUint(c.NonceCount, 16, 32)
	switch {
	case c.Method == "": // SIP-Method must not stand in for it (§9.14)
		return 0, wire.Missing(wire.DigestMethod)
	case c.Qop == "":
		return 1, nil
	case c.CNonce == "":
		return 0, wire.Missing(wire.DigestCNonce)
	case c.NonceCount == "":
		return 0, wire.Missing(wire.DigestNonceCount)
	case err != nil || number == 0:
		return 0, wire.NewFault(wire.InvalidAVPValue, "the nonce count is not a hex number above zero", wire.Text(wire.DigestNonceCount, c.NonceCount))
	case strings.EqualFold(c.Qop, digest.AuthInt) && c.BodyHash == "":
		return 0, wire.Missing(wire.DigestEntityBodyHash)
	default:
		return uint32(number), nil
	}
}

func (a Authentication) verify(c message.Credentials) (message.MAA, *model.State) {
	count, fault := checkCredentials(c)
	if fault != nil {
		return message.MAA{Answer: message.Refusal(fault)}, nil
	}
	c.Username, c.URI, c.CNonce = digest.Unescape(c.Username), digest.Unescape(c.URI), digest.Unescape(c.CNonce)
	realm, wanted := a.terms()
	algorithm, _ := digest.ParseAlgorithm(c.Algorithm) // one that is not known has no hash
	use, ours := a.Nonces.recognise(c.Nonce)
	if c.Realm != realm && c.Realm == a.Realm || algorithm != wanted && algorithm == a.Algorithm {
		return a.challenge(false), nil // it answers a challenge made before the user was known
	}
	ha1, qop := hex.EncodeToString(a.User.HA1.Of(algorithm.Base())), cmp.Or(strings.ToLower(c.Qop), digest.Auth)
	right := subtle.ConstantTimeCompare([]byte(algorithm.Response(ha1, c)), []byte(strings.ToLower(c.Response))) == 1
	if !right || ha1 == "" || c.Username != a.UserName || c.Realm != realm || algorithm != wanted || !slices.Contains(a.Qop, qop) {
		return message.MAA{Answer: refuse(wire.AuthenticationRejected, "")}, nil
	}
	state, oldest := a.User.State.Clone(), a.Now.Add(-a.NonceLifetime)
	if use.Count = count; !ours || use.Issued < oldest || !spend(&state, use, oldest) {
		return a.challenge(true), nil
	}
	if a.Objection != "" {
		return message.MAA{Answer: refuse(wire.AuthorizationRejected, a.Objection)}, &state
	}
	info := &message.AuthenticationInfo{NextNonce: a.Nonces.issue(a.Now), Qop: c.Qop, CNonce: c.CNonce, NonceCount: c.NonceCount}
	if qop == digest.Auth { // for auth-int, only the SIP server has the body to hash (§9.5.5)
		info.ResponseAuth = algorithm.ResponseAuth(ha1, c)
	}
	maa := message.MAA{Answer: message.Answer{Result: wire.SuccessServerNameNotStored}, UserName: a.UserName, AOR: a.AOR, Item: &message.AuthItem{Info: info}}
	if a.Method == Register && a.ServerURI != "" {
		maa.Result = wire.Success
		a.notePending(&state, true)
	}
	return maa, &state
}
