package rules

import (
	"strings"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/internal/milenage"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Scheme is how an S-CSCF authenticates a user.
type Scheme string

// The schemes (3GPP TS 29.229 §6.3.9).
const (
	SIPDigest Scheme = "SIP Digest"
	AKA       Scheme = "Digest-AKAv1-MD5"
	// AnyScheme leaves the choice to the server.
	AnyScheme Scheme = "Unknown"
)

func (s Scheme) is(other Scheme) bool { return strings.EqualFold(string(s), string(other)) }

// MaxVectors is the most in one answer.
const MaxVectors = 8

// VectorRequest is a MAR of Cx, whose client checks the phone's response itself.
type VectorRequest struct {
	AOR, UserName, ServerURI string
	Scheme                   Scheme
	Count                    uint32
	// Resync is RAND and AUTS, from a USIM that has refused a sequence number.
	Resync []byte
}

// Vectors is the answer to that. On success it has Digest or AKA.
type Vectors struct {
	message.Answer
	Digest *message.Challenge
	AKA    []milenage.Vector
}

// AuthCentre is what making vectors takes beside the user.
type AuthCentre struct {
	// OpenKeys returns those of the user's SIM.
	OpenKeys func() (milenage.Keys, error)
	Random   func() milenage.Block
	// Incarnation is the shard's.
	Incarnation string
}

// IssueVectors follows TS 29.228 §6.3.1. No vector may leave before the state is durable.
func IssueVectors(c Context, centre AuthCentre, r VectorRequest) (v Vectors, state model.State) {
	v.Answer = c.identify(r.UserName, true, r.AOR)
	if v.Result != 0 {
		return v, state
	}
	a := Authentication{Context: c, MAR: message.MAR{ServerURI: r.ServerURI}}
	state = c.User.State.Clone()
	switch hasHA1 := len(c.User.Algorithms()) > 0; {
	case c.User.Subscriber.Barred:
		v.Answer = refuse(wire.AuthorizationRejected, "the user is barred")
	case hasHA1 && (r.Scheme.is(SIPDigest) || r.Scheme.is(AnyScheme)):
		realm, algorithm := a.terms()
		v.Result = wire.Success
		v.Digest = &message.Challenge{ // TS 29.228 table 6.3.7
			Realm: realm, Algorithm: string(algorithm.Base()), Qop: "auth", HA1: a.delegatedHA1(algorithm, r.UserName),
		}
	case c.User.SIM != nil && (r.Scheme.is(AKA) || r.Scheme.is(AnyScheme)):
		v = centre.issue(c, r, &state.Sequence)
	default:
		v.Answer = refuse(wire.AuthSchemeNotSupported, "the schemes are SIP Digest, with a password, and Digest-AKAv1-MD5, with a SIM")
	}
	a.notePending(&state, false)
	return v, state
}

// A sequence number is a counter, and then an index of five bits (TS 33.102 annex C.3).
const (
	sqnStep milenage.SQN = 1 << 5
	// A USIM refuses one that is further ahead of its own than this.
	sqnWindow = sqnStep << 28
)

func (centre AuthCentre) issue(c Context, r VectorRequest, sequence *model.Sequence) Vectors {
	keys, err := centre.OpenKeys()
	if err != nil {
		return Vectors{Answer: refuse(wire.UnableToComply, err.Error())}
	}
	last := milenage.SQN(CurrentSequence(*sequence, centre.Incarnation, c.Now).Number)
	if r.Resync != nil {
		const randLen = len(milenage.Block{})
		if len(r.Resync) != randLen+milenage.AUTSLen {
			fault := wire.NewFault(wire.InvalidAVPValue, "it is not RAND and AUTS", wire.Example(wire.CxAuthorization))
			return Vectors{Answer: message.Refusal(fault)}
		}
		seen, genuine := keys.Resynchronise(milenage.Block(r.Resync), [milenage.AUTSLen]byte(r.Resync[randLen:]))
		if !genuine {
			return Vectors{Answer: refuse(wire.AuthenticationRejected, "the AUTS was not made with the user's keys")}
		}
		// A number that the USIM would accept stays, so that an old AUTS cannot wind it back (TS 33.102 §6.3.5).
		if seen > last || last-seen >= sqnWindow {
			last = seen
		}
	}
	v := Vectors{Answer: message.Answer{Result: wire.Success}}
	for range min(max(r.Count, 1), MaxVectors) {
		last += sqnStep
		v.AKA = append(v.AKA, keys.Vector(centre.Random(), last, c.User.SIM.AMF))
	}
	if last > milenage.MaxSQN {
		return Vectors{Answer: refuse(wire.UnableToComply, "the SIM's sequence numbers are used up")}
	}
	*sequence = model.Sequence{Number: uint64(last), At: c.Now, Incarnation: centre.Incarnation}
	return v
}

// CurrentSequence skips the numbers that may have been given out after a backup that has since
// been restored: more than a user could have been given in the time, each in a durable write.
func CurrentSequence(s model.Sequence, incarnation string, now model.Instant) model.Sequence {
	const burst, interval = 1 << 16, time.Millisecond
	if s.At == 0 || s.Incarnation == incarnation {
		return s
	}
	skipped := burst + uint64(max(0, now-s.At))/uint64(interval.Milliseconds())
	return model.Sequence{Number: s.Number + skipped*uint64(sqnStep), At: now, Incarnation: incarnation}
}
