package rules

import (
	"encoding/hex"
	"testing"

	"pgregory.net/rapid"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/message"
)

const ownRealm, wholeName = "example.org", "alice@example.org"

// inOwnRealm gives the user an H(A1) that is made of each name that is not empty.
func inOwnRealm(ha1Name, ha1bName string) situation {
	hashes := func(name string) (h records.Hashes) {
		if name != "" {
			h.MD5 = Must(hex.DecodeString(digest.MD5.HA1(name, ownRealm, password)))
		}
		return h
	}
	return func(c *Context) {
		c.User.Subscriber.Name, c.User.Subscriber.Realm, c.User.Realm = wholeName, ownRealm, ownRealm
		c.User.HA1, c.User.HA1B = hashes(ha1Name), hashes(ha1bName)
	}
}

// phone returns the credentials of one that knows the password.
func phone(name, realm string) *message.Credentials {
	c := rightCredentials(now)
	c.Username, c.Realm = name, realm
	c.Response = digest.MD5.Response(digest.MD5.HA1(name, realm, password), c)
	return &c
}

func askAs(user situation, credentials *message.Credentials, delegate bool) message.MAA {
	mar := register(east, credentials)
	mar.UserName = wholeName
	maa, _ := Authenticate(Authentication{Context: contextOf(user), MAR: mar, Nonces: nonces, Delegate: delegate})
	return maa
}

func TestAuthenticateInAnOwnRealm(t *testing.T) {
	both, onlyHA1, onlyHA1B := inOwnRealm("alice", wholeName), inOwnRealm("alice", ""), inOwnRealm("", wholeName)
	renamed := phone("alice", ownRealm)
	renamed.Username = wholeName
	for name, c := range map[string]struct {
		user        situation
		credentials *message.Credentials
		want        string
	}{
		"the challenge":               {both, nil, "1001 example.org"},
		"that of a user with no hash": {inOwnRealm("", ""), nil, "1001 example.org"},
		"who cannot answer it":        {inOwnRealm("", ""), phone("alice", ownRealm), "4001"},
		"ha1":                         {onlyHA1, phone("alice", ownRealm), "2001"},
		"ha1b":                        {both, phone(wholeName, ownRealm), "2001"},
		"ha1b alone":                  {onlyHA1B, phone(wholeName, ownRealm), "2001"},
		"ha1 of the whole name":       {inOwnRealm(wholeName, ""), phone(wholeName, ownRealm), "2001"},
		"no ha1":                      {onlyHA1B, phone("alice", ownRealm), "4001"},
		"no ha1b":                     {onlyHA1, phone(wholeName, ownRealm), "4001"},
		"the other name's response":   {both, renamed, "4001"},
		"no name":                     {both, phone("", ownRealm), "4001"},
		"a namesake's name":           {both, phone("alice@example.com", ownRealm), "4001"},
		"the server's realm":          {both, phone("alice", Realm), "1001 example.org"},
		"a third realm":               {both, phone("alice", "example.net"), "4001"},
		"the realm in another case":   {both, phone("alice", "Example.org"), "4001"},
	} {
		maa, realm := askAs(c.user, c.credentials, false), ""
		if challenge := maa.Challenge(); challenge != nil {
			realm = challenge.Realm
		}
		Equal(t, name, outcome(maa.Result, realm), c.want)
		if maa.Result == wire.Success {
			ha1 := digest.MD5.HA1(c.credentials.Username, ownRealm, password)
			Equal(t, name+": rspauth", maa.Item.Info.ResponseAuth, digest.MD5.ResponseAuth(ha1, *c.credentials))
		}
	}
}

func TestDelegatedHashIsForThePhonesName(t *testing.T) {
	for name, c := range map[string]struct {
		user        situation
		credentials *message.Credentials
		want        string
	}{
		"at first":             {inOwnRealm("alice", wholeName), nil, "alice"},
		"with only ha1b":       {inOwnRealm("", wholeName), nil, wholeName},
		"once it has used one": {inOwnRealm("alice", wholeName), phone(wholeName, Realm), wholeName},
	} {
		maa := askAs(c.user, c.credentials, true)
		Equal(t, name, maa.Challenge().HA1, digest.MD5.HA1(c.want, ownRealm, password))
	}
}

func TestOnlyTheOwnRealmAndNamesVerify(t *testing.T) {
	names := rapid.SampledFrom([]string{"alice", wholeName, "alice@example.com", "bob", ""})
	realms := rapid.SampledFrom([]string{ownRealm, Realm, "EXAMPLE.ORG", ""})
	rapid.Check(t, func(t *rapid.T) {
		made := *phone(names.Draw(t, "name in the hash"), realms.Draw(t, "realm in the hash"))
		sent := made
		if rapid.Bool().Draw(t, "relabelled") {
			sent.Username, sent.Realm = names.Draw(t, "name"), realms.Draw(t, "realm")
		}
		right := sent == made && made.Realm == ownRealm && (made.Username == "alice" || made.Username == wholeName)
		if result := askAs(inOwnRealm("alice", wholeName), &sent, false).Result; result.IsSuccess() != right {
			t.Fatalf("%s for %+v, made as %+v", result, sent, made)
		}
	})
}
