package message

import "github.com/diameter-slf/slf/peering/wire"

// Scheme is a value of SIP-Authentication-Scheme.
type Scheme uint32

// Digest is the only scheme that RFC 4740 §9.5.1 defines.
const Digest Scheme = 0

// Challenge is SIP-Authenticate: a WWW-Authenticate header.
type Challenge struct {
	Realm, Nonce, Domain, Opaque string
	// Stale is "true" where only the nonce was at fault.
	Stale     string
	Algorithm string
	// Qop is a list with commas.
	Qop string
	// HA1 lets the SIP server check the response itself.
	HA1 string
}

func (m *Challenge) fields(c *codec) {
	text(c, wire.DigestRealm, &m.Realm)
	text(c, wire.DigestNonce, &m.Nonce)
	text(c, wire.DigestDomain, &m.Domain)
	text(c, wire.DigestOpaque, &m.Opaque)
	text(c, wire.DigestStale, &m.Stale)
	text(c, wire.DigestAlgorithm, &m.Algorithm)
	text(c, wire.DigestQop, &m.Qop)
	text(c, wire.DigestHA1, &m.HA1)
}

// Credentials is SIP-Authorization: an Authorization header, with the request's
// method and the hash of its body.
type Credentials struct {
	Username, Realm, Nonce, URI, Response      string
	Algorithm, CNonce, Opaque, Qop, NonceCount string
	Method, BodyHash                           string
}

func (m *Credentials) fields(c *codec) {
	text(c, wire.DigestUsername, &m.Username)
	text(c, wire.DigestRealm, &m.Realm)
	text(c, wire.DigestNonce, &m.Nonce)
	text(c, wire.DigestURI, &m.URI)
	text(c, wire.DigestResponse, &m.Response)
	text(c, wire.DigestAlgorithm, &m.Algorithm)
	text(c, wire.DigestCNonce, &m.CNonce)
	text(c, wire.DigestOpaque, &m.Opaque)
	text(c, wire.DigestQop, &m.Qop)
	text(c, wire.DigestNonceCount, &m.NonceCount)
	text(c, wire.DigestMethod, &m.Method)
	text(c, wire.DigestEntityBodyHash, &m.BodyHash)
}

// AuthenticationInfo is SIP-Authentication-Info: an Authentication-Info header.
type AuthenticationInfo struct{ NextNonce, Qop, ResponseAuth, CNonce, NonceCount string }

func (m *AuthenticationInfo) fields(c *codec) {
	text(c, wire.DigestNextnonce, &m.NextNonce)
	text(c, wire.DigestQop, &m.Qop)
	text(c, wire.DigestResponseAuth, &m.ResponseAuth)
	text(c, wire.DigestCNonce, &m.CNonce)
	text(c, wire.DigestNonceCount, &m.NonceCount)
}

// AuthItem is SIP-Auth-Data-Item.
type AuthItem struct {
	Scheme      Scheme
	Challenge   *Challenge
	Credentials *Credentials
	Info        *AuthenticationInfo
}

func (m *AuthItem) fields(c *codec) {
	number(c, wire.SIPAuthenticationScheme, &m.Scheme)
	optional(c, wire.SIPAuthenticate, &m.Challenge, group)
	optional(c, wire.SIPAuthorization, &m.Credentials, group)
	optional(c, wire.SIPAuthenticationInfo, &m.Info, group)
}

func authItem(c *codec, item **AuthItem) {
	if c.encoding && *item != nil {
		number(c, wire.SIPNumberAuthItems, new(uint32(1)))
	}
	optional(c, wire.SIPAuthDataItem, item, group)
}

// MAR is a Multimedia-Auth-Request.
type MAR struct {
	// AOR is the one to register, or for any other method the request's target.
	AOR, Method, UserName string
	// ServerURI is given by a registrar only.
	ServerURI string
	Item      *AuthItem
	// Call lets the callee's SIP server ask whether a caller is admitted.
	Call *Call
	// OwnNonce, in place of Item, is credentials for a nonce that the SIP server has made and
	// checked itself. Their AVPs stand at the top level, as OpenSIPS sends them.
	OwnNonce *Credentials
	// URIUser may go with those. It is the user part of the address that the request claims.
	URIUser string
}

func (m *MAR) fields(c *codec) {
	text(c, wire.SIPAOR, &m.AOR)
	text(c, wire.SIPMethod, &m.Method)
	text(c, wire.UserName, &m.UserName)
	text(c, wire.SIPServerURI, &m.ServerURI)
	authItem(c, &m.Item)
	call(c, &m.Call)
	if !c.encoding && HasOwnNonce(c.in) {
		m.OwnNonce = &Credentials{}
	}
	if m.OwnNonce != nil {
		m.OwnNonce.fields(c)
		text(c, wire.SIPURIUser, &m.URIUser)
	}
}

// HasOwnNonce reports whether a MAR with these AVPs has OwnNonce.
func HasOwnNonce(avps wire.AVPs) bool {
	return avps.Find(wire.DigestResponse) != nil && avps.Find(wire.SIPAuthDataItem) == nil
}

// MAA is a Multimedia-Auth-Answer.
type MAA struct {
	Answer
	UserName, AOR string
	Item          *AuthItem
}

func (m *MAA) fields(c *codec) {
	text(c, wire.UserName, &m.UserName)
	text(c, wire.SIPAOR, &m.AOR)
	authItem(c, &m.Item)
	m.Answer.fields(c)
}

// Challenge returns the answer's challenge, or nil.
func (m MAA) Challenge() *Challenge {
	if m.Item == nil {
		return nil
	}
	return m.Item.Challenge
}
