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

// verdict is what credentials are worth. The zero verdict refuses.
type verdict int

const (
	rejected verdict = iota
	// otherTerms answers a challenge that was made before the user was known.
	otherTerms
	// staleNonce is the right response to a nonce that is old, used or not ours.
	staleNonce
	authenticated
)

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

func unescaped(c message.Credentials) message.Credentials {
	c.Username, c.URI, c.CNonce = digest.Unescape(c.Username), digest.Unescape(c.URI), digest.Unescape(c.CNonce)
	return c
}

func qopOf(c message.Credentials) string { return cmp.Or(strings.ToLower(c.Qop), digest.Auth) }

// ha1 returns the user's H(A1) for a Digest user name, or "" if it has none for that name.
// The name never chooses the user (RFC 5090 §3.13).
func (a Authentication) ha1(algorithm digest.Algorithm, username string) string {
	plain, qualified := a.User.Subscriber.DigestNames()
	ha1, ha1b := a.User.HA1.Of(algorithm.Base()), a.User.HA1B.Of(algorithm.Base())
	switch {
	case username == qualified && ha1b != nil:
		return hex.EncodeToString(ha1b)
	case username == plain:
		return hex.EncodeToString(ha1)
	case username == a.User.Name(): // a hash that came alone does not say which name it was made of
		return hex.EncodeToString(ha1)
	case username != "" && username == a.User.Alias():
		return hex.EncodeToString(a.User.AliasHA1.Of(algorithm.Base()))
	default:
		return ""
	}
}

// verify alone decides that a request is authenticated. It then spends the nonce in state,
// unless that is the SIP server's own.
func (a Authentication) verify(c message.Credentials, count uint32, state *model.State) verdict {
	realm, wanted := a.terms()
	algorithm, _ := digest.ParseAlgorithm(c.Algorithm) // one that is not known equals none
	if a.OwnNonce != nil && algorithm != "" && a.User.Subscriber.Algorithm == "" {
		wanted = algorithm // the challenge was the SIP server's
	}
	ha1 := a.ha1(wanted, c.Username)
	switch {
	case c.Realm != realm && c.Realm == a.Realm:
		return otherTerms
	case algorithm != wanted && algorithm == a.Algorithm:
		return otherTerms
	case c.Realm != realm, algorithm != wanted:
		return rejected
	case !slices.Contains(a.Qop, qopOf(c)):
		return rejected
	case ha1 == "": // the user has no credentials, or none under that name
		return rejected
	case subtle.ConstantTimeCompare([]byte(wanted.Response(ha1, c)), []byte(strings.ToLower(c.Response))) != 1:
		return rejected
	case a.OwnNonce != nil:
		return authenticated
	}
	use, ours := a.Nonces.recognise(c.Nonce)
	use.Count = count
	oldest := a.Now.Add(-a.NonceLifetime)
	if !ours || use.Issued < oldest || !spend(state, use, oldest) {
		return staleNonce
	}
	return authenticated
}
