package rules

import (
	"encoding/binary"
	"fmt"
	"slices"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp/internal/milenage"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

var (
	simKeys = milenage.Keys{K: milenage.Block{1}, OPc: milenage.Block{2}}
	centre  = AuthCentre{
		OpenKeys: func() (milenage.Keys, error) { return simKeys, nil },
		Random:   func() milenage.Block { return milenage.Block{3} }, Incarnation: "shard",
	}
)

func simAt(sqn milenage.SQN) situation {
	return func(c *Context) {
		c.User.SIM = &records.SIM{}
		c.User.State.Sequence = model.Sequence{Number: uint64(sqn), At: now - 1000, Incarnation: centre.Incarnation}
	}
}

func noPassword(c *Context) { c.User.HA1 = records.Hashes{} }
func restored(c *Context)   { c.User.State.Sequence.Incarnation = "before" }

func sqnIn(v milenage.Vector) milenage.SQN {
	zero := simKeys.Vector(v.RAND, 0, 0)
	return milenage.SQN(binary.BigEndian.Uint64(v.AUTN[:])^binary.BigEndian.Uint64(zero.AUTN[:])) >> 16
}

// TS 29.228 §6.3.1, and TS 33.102 §6.3.5.
func TestIssueVectors(t *testing.T) {
	mar := func(scheme Scheme, count uint32) VectorRequest {
		return VectorRequest{AOR: home, UserName: "alice", ServerURI: east, Scheme: scheme, Count: count}
	}
	resync := func(keys milenage.Keys, seen milenage.SQN) VectorRequest {
		r, rand := mar(AKA, 1), milenage.Block{9}
		auts := keys.AUTS(rand, seen)
		r.Resync = slices.Concat(rand[:], auts[:])
		return r
	}
	cutOff, foreign := resync(simKeys, 0), mar(SIPDigest, 1)
	cutOff.Resync, foreign.AOR = cutOff.Resync[1:], other
	for name, c := range map[string]struct {
		given   []situation
		request VectorRequest
		want    string
	}{
		"an unknown user":         {given(nobody), mar(SIPDigest, 1), "5032"},
		"another's AOR":           {nil, foreign, "5033"},
		"barred":                  {given(barred, simAt(0)), mar(AKA, 1), "5003"},
		"Digest":                  {nil, mar(SIPDigest, 3), "2001 digest pending east"},
		"at its own server":       {given(registeredAt(east, home)), mar(SIPDigest, 1), "2001 digest at east registered home"},
		"without a password":      {given(noPassword, simAt(0)), mar(SIPDigest, 1), "5037"},
		"AKA without a SIM":       {nil, mar(AKA, 1), "5037"},
		"another scheme":          {given(simAt(0)), mar("Digest-MD5", 1), "5037"},
		"any scheme":              {given(simAt(0)), mar("unknown", 1), "2001 digest pending east"},
		"any, for a SIM alone":    {given(noPassword, simAt(0)), mar(AnyScheme, 0), "2001 32 pending east"},
		"several":                 {given(simAt(33)), mar(AKA, 3), "2001 65 97 129 pending east"},
		"too many":                {given(simAt(0)), mar(AKA, 1000), "2001 32 64 96 128 160 192 224 256 pending east"},
		"used up":                 {given(simAt(milenage.MaxSQN - 40)), mar(AKA, 2), "5012"},
		"after a restore":         {given(simAt(0), restored), mar(AKA, 1), fmt.Sprint("2001 ", (1<<16+1000+1)*32, " pending east")},
		"a USIM that is ahead":    {given(simAt(32)), resync(simKeys, 6400), "2001 6432 pending east"},
		"an old AUTS":             {given(simAt(6400)), resync(simKeys, 32), "2001 6432 pending east"},
		"a USIM far behind":       {given(simAt(sqnWindow + 32)), resync(simKeys, 32), "2001 64 pending east"},
		"another USIM's AUTS":     {given(simAt(32)), resync(milenage.Keys{}, 6400), "4001"},
		"an AUTS that is cut off": {given(simAt(32)), cutOff, "5004"},
	} {
		v, state := IssueVectors(contextOf(append(c.given, overCx)...), centre, c.request)
		var details []string
		if v.Digest != nil {
			details = append(details, "digest")
		}
		for _, vector := range v.AKA {
			details = append(details, fmt.Sprint(sqnIn(vector)))
			Equal(t, name+": the number is stored", sqnIn(vector) <= milenage.SQN(state.Sequence.Number), true)
		}
		if v.Result.IsSuccess() {
			details = append(details, describe(state))
		}
		Equal(t, name, outcome(v.Result, details...), c.want)
	}
}

func TestAnImplicitSetChangesAsOne(t *testing.T) {
	user := contextOf(registeredAt(east, home, work)).User
	user.State.Server.Client.Cx = true
	told := func(change Change) string {
		notice := change.Notices[0]
		return short.Replace(fmt.Sprint(notice.Command, notice.AORs, notice.Reason, " ", describe(change.State)))
	}
	with := func(aors ...string) model.Subscriber { return model.Subscriber{Name: "alice", AORs: aors} }
	Equal(t, "deregistering one", told(Terminate("alice", user.State, message.DeregistrationReason{}, work)), "RTR[home work] 0 ")
	Equal(t, "taking one away", told(Reprovision(user, with(home), false)), "RTR[home work] 2 ")
	Equal(t, "adding one", told(Reprovision(user, with(home, work, other), false)), "PPR[] 0 at east registered home work "+other)
}
