package rules

import (
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

var nonces = Nonces{Key: []byte("key"), Random: 1}

func rightCredentials(issued model.Instant) message.Credentials {
	c := message.Credentials{
		Username: "alice", Realm: Realm, Nonce: nonces.issue(issued), Method: Register, URI: "sip:example.com",
		Algorithm: "MD5", Qop: digest.Auth, CNonce: "c", NonceCount: "00000001",
	}
	return signed(c, password)
}

func signed(c message.Credentials, secret string) message.Credentials {
	c.Response = digest.MD5.Response(digest.MD5.HA1("alice", Realm, secret), c)
	return c
}

func register(server string, credentials *message.Credentials) message.MAR {
	mar := message.MAR{AOR: home, Method: Register, UserName: "alice", ServerURI: server}
	if credentials != nil {
		mar.Item = &message.AuthItem{Credentials: credentials}
	}
	return mar
}

// RFC 4740 §8.8.
func TestAuthenticate(t *testing.T) {
	right := rightCredentials(now)
	wrong, old := signed(right, "wrong"), rightCredentials(now.Add(-2*time.Minute))
	changed := func(mar message.MAR, change func(*message.MAR)) message.MAR {
		change(&mar)
		return mar
	}
	unnamed := func(mar *message.MAR) { mar.UserName = "" }
	invite := func(mar *message.MAR) { mar.Method, mar.AOR = "INVITE", other }
	noMethod := right
	noMethod.Method = ""
	noPassword := func(c *Context) { c.User.HA1 = records.Hashes{} }
	for name, c := range map[string]struct {
		given           []situation
		mar             message.MAR
		objection, want string
	}{
		"a name is required":           {given(nameRequired), changed(register(east, nil), unnamed), "", "4013 challenge"},
		"credentials need a name":      {nil, changed(register(east, &right), unnamed), "", "4013 challenge"},
		"an unknown user":              {given(nobody), register(east, nil), "", "5032"},
		"an unknown caller":            {given(nobody), changed(register("", nil), invite), "", "5032"},
		"another's AOR":                {nil, changed(register(east, &right), func(m *message.MAR) { m.AOR = other }), "", "5033"},
		"another scheme":               {nil, changed(register(east, nil), func(m *message.MAR) { m.Item = &message.AuthItem{Scheme: 1} }), "", "5037"},
		"a challenge":                  {nil, register(east, nil), "", "1001 challenge pending east"},
		"a challenge, with no server":  {nil, register("", nil), "", "2008 challenge"},
		"at the assigned server":       {given(registeredAt(east, home), pending(model.Pending{URI: west})), register(east, nil), "", "1001 challenge at east registered home"},
		"at another":                   {given(registeredAt(west, home)), register(east, nil), "", "1001 challenge at west registered home pending east"},
		"an attempt displaces nothing": {given(pending(model.Pending{URI: west, Lapses: now})), register(east, nil), "", "1001 challenge pending west"},
		"but what has lapsed":          {given(pending(model.Pending{URI: west, Lapses: now - 1})), register(east, nil), "", "1001 challenge pending east"},
		"the right password":           {nil, register(east, &right), "", "2001 pending east"},
		"with no server":               {nil, register("", &right), "", "2006"},
		"for a call":                   {nil, changed(register("", &right), invite), "", "2006"},
		"which is barred":              {nil, changed(register("", &right), invite), "prohibited callee", "5003"},
		"a wrong password":             {nil, register(east, &wrong), "", "4001"},
		"a user without one":           {given(noPassword), register(east, &right), "", "4001"},
		"no Digest-Method":             {nil, register(east, &noMethod), "", "5005"},
		"an old nonce":                 {nil, register(east, &old), "", "1001 challenge stale"},
		"an old nonce, with no server": {nil, register("", &old), "", "1001 challenge stale"},
	} {
		maa, state := Authenticate(Authentication{Context: contextOf(c.given...), MAR: c.mar, Nonces: nonces, Objection: c.objection})
		var details []string
		if challenge := maa.Challenge(); challenge != nil {
			details = append(details, "challenge", strings.Replace(challenge.Stale, "true", "stale", 1))
		}
		if state != nil {
			details = append(details, describe(*state))
		}
		Equal(t, name, outcome(maa.Result, details...), c.want)
	}
}

// answerOf does what the server does with a MAR's AVPs.
func answerOf(c Context, avps []wire.AVP) wire.Result {
	var mar message.MAR
	message.Decode(wire.NewMessage(wire.Header{}, avps...).AVPs(), &mar)
	if AsksOnlyAdmission(mar) {
		return wire.SuccessServerNameNotStored
	}
	if mar.UserName != "alice" && (mar.UserName != "" || mar.Method != Register) {
		c.User = nil
	}
	maa, _ := Authenticate(Authentication{Context: c, MAR: mar, Nonces: nonces})
	return maa.Result
}

var anyText = rapid.OneOf(rapid.String(), rapid.SampledFrom([]string{
	"", "alice", "bob", home, other, east, Realm, Register, "INVITE", "MD5-sess", "SHA-256", digest.AuthInt, "00000002",
}))

func anyMAR(t *rapid.T, credentials *message.Credentials) message.MAR {
	mar := register(rapid.SampledFrom([]string{"", east}).Draw(t, "server"), credentials)
	mar.Method = rapid.SampledFrom([]string{Register, "INVITE"}).Draw(t, "method")
	return mar
}

func TestChangedCredentialsGetNoSuccess(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := rightCredentials(now)
		mar := anyMAR(t, &c)
		if result := answerOf(contextOf(), message.Encode(&mar)); result != wire.Success && result != wire.SuccessServerNameNotStored {
			t.Fatal("the right credentials get ", result)
		}
		fields := []*string{&mar.UserName, &c.Username, &c.Realm, &c.Nonce, &c.URI, &c.Response, &c.Algorithm, &c.CNonce, &c.Qop, &c.NonceCount, &c.Method}
		field, value := fields[rapid.IntRange(0, len(fields)-1).Draw(t, "field")], anyText.Draw(t, "value")
		namesMD5 := field == &c.Algorithm && (value == "" || strings.EqualFold(value, "MD5"))
		if value == *field || namesMD5 {
			t.Skip("that is no change")
		}
		*field = value
		if result := answerOf(contextOf(), message.Encode(&mar)); result.IsSuccess() {
			t.Fatalf("%s for %+v with %+v", result, mar, c)
		}
	})
}

func TestNoAVPMakesAWrongPasswordRight(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		wrong := signed(rightCredentials(now), "wrong")
		if rapid.Bool().Draw(t, "the user has a realm of its own") {
			wrong.Realm = "default.example"
		}
		mar, c := anyMAR(t, &wrong), contextOf(func(c *Context) { c.Realm = "default.example" })
		extras := message.Encode(&message.MAR{
			AOR: anyText.Draw(t, "aor"), Method: anyText.Draw(t, "sip method"), UserName: anyText.Draw(t, "name"), ServerURI: anyText.Draw(t, "uri"),
			Call: &message.Call{Role: rapid.SampledFrom([]message.Role{message.Originating, message.Terminating}).Draw(t, "role"), From: anyText.Draw(t, "from")},
		})
		extras = append(extras, wire.Text(wire.Code(rapid.Uint32Range(1, 375).Draw(t, "code")), anyText.Draw(t, "data")))
		avps := message.Encode(&mar)
		for _, extra := range rapid.SliceOfN(rapid.SampledFrom(extras), 1, 4).Draw(t, "extras") {
			avps = slices.Insert(avps, rapid.IntRange(0, len(avps)).Draw(t, "place"), extra)
		}
		if result := answerOf(c, avps); result.IsSuccess() {
			t.Fatal(result)
		}
	})
}

func TestEachCountIsAcceptedOnceInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var state model.State
		used := map[model.UsedNonce]bool{}
		for range rapid.IntRange(1, 200).Draw(t, "requests") {
			id := rapid.Uint64Range(1, 20).Draw(t, "nonce")
			use := model.UsedNonce{ID: id, Issued: now + model.Instant(id), Count: rapid.Uint32Range(1, 30).Draw(t, "count")}
			if accepted := spend(&state, use, now); accepted == used[use] {
				t.Fatalf("%+v: accepted is %t", use, accepted)
			}
			used[use] = true
		}
	})
}

func TestWhatIsForgottenCountsAsUsed(t *testing.T) {
	var state model.State
	use := func(id uint64, count uint32) bool {
		return spend(&state, model.UsedNonce{ID: id, Issued: now + model.Instant(id), Count: count}, now)
	}
	for gap := range uint32(maxSkipped + 1) {
		use(1, 2*gap+2)
	}
	Equal(t, "a count in the oldest gap", use(1, 1), false)
	Equal(t, "one in the next", use(1, 3), true)
	for id := range uint64(maxUsedNonces) {
		use(id+2, 1)
	}
	Equal(t, "a count of the oldest nonce", use(1, 5), false)
	Equal(t, "gaps", len(state.Skipped), 0)
}
