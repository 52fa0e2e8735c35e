// Package digest is HTTP Digest authentication as SIP uses it (RFC 2617,
// RFC 7616, RFC 8760), for both the side that asks and the side that answers.
package digest

import (
	"crypto/md5"
	"crypto/rand"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/diameter-slf/slf/sipapp/message"
)

// Algorithm is a value of the algorithm directive.
type Algorithm string

// The algorithms.
const (
	MD5           Algorithm = "MD5"
	MD5Sess       Algorithm = "MD5-sess"
	SHA256        Algorithm = "SHA-256"
	SHA256Sess    Algorithm = "SHA-256-sess"
	SHA512256     Algorithm = "SHA-512-256"
	SHA512256Sess Algorithm = "SHA-512-256-sess"
)

// The qualities of protection.
const (
	Auth    = "auth"
	AuthInt = "auth-int"
)

// Hashes are the algorithms that each need an H(A1) of their own.
func Hashes() []Algorithm { return []Algorithm{MD5, SHA256, SHA512256} }

// ParseAlgorithm ignores case. No name means MD5.
func ParseAlgorithm(name string) (Algorithm, error) {
	for _, a := range []Algorithm{MD5, MD5Sess, SHA256, SHA256Sess, SHA512256, SHA512256Sess} {
		if name == "" || strings.EqualFold(name, string(a)) {
			return a, nil
		}
	}
	return "", fmt.Errorf("the algorithm %.40q is none of MD5, SHA-256 and SHA-512-256, with or without -sess", name)
}

// Base returns the algorithm without "-sess".
func (a Algorithm) Base() Algorithm { return Algorithm(strings.TrimSuffix(string(a), "-sess")) }

// Hash returns, in hex, the hash of the parts joined by colons.
func (a Algorithm) Hash(parts ...string) string {
	switch data := []byte(strings.Join(parts, ":")); a.Base() {
	case SHA256:
		sum := sha256.Sum256(data)
		return hex.EncodeToString(sum[:])
	case SHA512256:
		sum := sha512.Sum512_256(data)
		return hex.EncodeToString(sum[:])
	default:
		sum := md5.Sum(data)
		return hex.EncodeToString(sum[:])
	}
}

// HA1 is what a server stores in place of the password.
func (a Algorithm) HA1(username, realm, password string) string {
	return a.Hash(username, realm, password)
}

// Response is the request-digest for the credentials' other directives (RFC 7616 §3.4.1).
func (a Algorithm) Response(ha1 string, c message.Credentials) string {
	if a != a.Base() {
		ha1 = a.Hash(ha1, c.Nonce, c.CNonce)
	}
	switch strings.ToLower(c.Qop) {
	case "": // RFC 2069
		return a.Hash(ha1, c.Nonce, a.Hash(c.Method, c.URI))
	case AuthInt:
		return a.Hash(ha1, c.Nonce, c.NonceCount, c.CNonce, c.Qop, a.Hash(c.Method, c.URI, strings.ToLower(c.BodyHash)))
	default:
		return a.Hash(ha1, c.Nonce, c.NonceCount, c.CNonce, c.Qop, a.Hash(c.Method, c.URI))
	}
}

// ResponseAuth is rspauth, with which the server proves that it knows the
// password too (RFC 7616 §3.5). For auth-int, BodyHash is that of the response.
func (a Algorithm) ResponseAuth(ha1 string, c message.Credentials) string {
	c.Method = ""
	return a.Response(ha1, c)
}

// Unescape removes the backslashes of a quoted string (RFC 5090 §2.2.1).
func Unescape(text string) string {
	if !strings.Contains(text, `\`) {
		return text
	}
	return strings.NewReplacer(`\"`, `"`, `\\`, `\`).Replace(text)
}

// Answer is the user agent's side: it returns the credentials for a request with
// no body, in the challenge's first use.
func Answer(challenge message.Challenge, username, password, method, uri string) (message.Credentials, error) {
	algorithm, err := ParseAlgorithm(challenge.Algorithm)
	c := message.Credentials{
		Username: username, Realm: challenge.Realm, Nonce: challenge.Nonce, Opaque: challenge.Opaque, Algorithm: challenge.Algorithm, Method: method, URI: uri,
	}
	for offered := range strings.SplitSeq(challenge.Qop, ",") {
		if offered = strings.TrimSpace(offered); offered == Auth || offered == AuthInt && c.Qop == "" {
			c.Qop, c.CNonce, c.NonceCount = offered, rand.Text(), "00000001"
		}
	}
	if c.Qop == AuthInt {
		c.BodyHash = algorithm.Hash("")
	}
	c.Response = algorithm.Response(algorithm.HA1(username, challenge.Realm, password), c)
	c.Username = strings.NewReplacer(`"`, `\"`, `\`, `\\`).Replace(username)
	return c, err
}
