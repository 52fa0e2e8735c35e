package rules

import (
	"testing"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/message"
)

func TestOwnNonce(t *testing.T) {
	type edit func(*Authentication)
	answering := func(challenge message.Challenge, name, secret string) edit {
		return func(a *Authentication) {
			a.OwnNonce = new(Must(digest.Answer(challenge, name, secret, Register, "sip:example.com")))
		}
	}
	usual := message.Challenge{Realm: Realm, Nonce: "the SIP server's", Qop: digest.Auth}
	for name, c := range map[string]struct {
		edit edit
		want wire.Result
	}{
		"right":                     {func(*Authentication) {}, wire.Success},
		"with no qop":               {answering(message.Challenge{Realm: Realm, Nonce: "n"}, "alice", password), wire.Success},
		"for her own address":       {func(a *Authentication) { a.URIUser = "%61lice" }, wire.Success},
		"for another's":             {func(a *Authentication) { a.URIUser = "bob" }, wire.IdentitiesDontMatch},
		"a wrong password":          {answering(usual, "alice", "wrong"), wire.AuthenticationRejected},
		"another name":              {answering(usual, "bob", password), wire.AuthenticationRejected},
		"another realm":             {answering(message.Challenge{Realm: "other", Nonce: "n"}, "alice", password), wire.AuthenticationRejected},
		"a hash that she lacks":     {answering(message.Challenge{Realm: Realm, Nonce: "n", Algorithm: "SHA-256"}, "alice", password), wire.AuthenticationRejected},
		"no nonce":                  {answering(message.Challenge{Realm: Realm}, "alice", password), wire.MissingAVP},
		"no response":               {func(a *Authentication) { a.OwnNonce.Response = "" }, wire.AuthenticationRejected},
		"no credentials are stored": {func(a *Authentication) { noPassword(&a.Context) }, wire.AuthenticationRejected},
		"an unknown user":           {func(a *Authentication) { a.User = nil }, wire.UserUnknown},
		"barred":                    {func(a *Authentication) { a.Objection = "barred" }, wire.AuthorizationRejected},
	} {
		a := Authentication{Context: contextOf(), MAR: message.MAR{UserName: "alice"}}
		answering(usual, "alice", password)(&a)
		c.edit(&a)
		maa, state := Authenticate(a)
		Equal(t, name, maa.Result, c.want)
		Equal(t, name+": a challenge, or a change", maa.Item != nil || state != nil, false)
	}
}
