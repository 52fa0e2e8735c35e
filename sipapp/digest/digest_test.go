package digest

import (
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp/message"
)

func TestExamplesOfTheRFCs(t *testing.T) {
	rfc2617 := message.Credentials{Realm: "testrealm@host.com", Nonce: "dcd98b7102dd2f0e8b11d0f600bfb0c093", CNonce: "0a4f113b"}
	rfc7616 := message.Credentials{Realm: "http-auth@example.org", Nonce: "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", CNonce: "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ"}
	for _, c := range []struct {
		message.Credentials
		algorithm      Algorithm
		password, want string
	}{
		{rfc2617, MD5, "Circle Of Life", "6629fae49393a05397450978507c4ef1"},
		{rfc7616, MD5, "Circle of Life", "8ca523f5e9506fed4657c9700eebdbec"},
		{rfc7616, SHA256, "Circle of Life", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"},
	} {
		c.Method, c.URI, c.Qop, c.NonceCount = "GET", "/dir/index.html", Auth, "00000001"
		Equal(t, c.Realm+" "+string(c.algorithm), c.algorithm.Response(c.algorithm.HA1("Mufasa", c.Realm, c.password), c.Credentials), c.want)
	}
}

// This is the example of FIPS 180-4. SHA-512/256 has initial values of its own.
func TestSHA512256IsNoTruncatedSHA512(t *testing.T) {
	Equal(t, "hash", SHA512256.Hash("abc"), "53048e2681941ef99b2e29b76b4c7dabe4c2d0c634fc6d46e0e2f13107e7af23")
}

func TestSessionKeysBodiesAndResponseAuth(t *testing.T) {
	c, h := message.Credentials{Nonce: "n", NonceCount: "00000001", CNonce: "c", Qop: Auth, Method: "INVITE", URI: "sip:b"}, MD5.Hash
	Equal(t, "MD5-sess", MD5Sess.Response("ha1", c), h(h("ha1:n:c")+":n:00000001:c:auth:"+h("INVITE:sip:b")))
	Equal(t, "rspauth", MD5.ResponseAuth("ha1", c), h("ha1:n:00000001:c:auth:"+h(":sip:b")))
	c.Qop, c.BodyHash = AuthInt, h("body")
	Equal(t, "auth-int", MD5.Response("ha1", c), h("ha1:n:00000001:c:auth-int:"+h("INVITE:sip:b:"+h("body"))))
}
