// Package message holds the commands of the Diameter SIP application (RFC 4740
// §8), and those of the base protocol that its sessions and accounting use, as
// Go types. Each holds the AVPs that follow the session, origin and routing ones.
package message

import (
	"time"

	"github.com/diameter-slf/slf/peering/wire"
)

// Body is the content of a command or group.
type Body interface {
	// fields names each field once, for both directions.
	fields(*codec)
}

// Encode returns the body's AVPs. Empty text and nil pointers are left out.
func Encode(body Body) []wire.AVP {
	c := codec{encoding: true}
	body.fields(&c)
	return c.out
}

// Decode fills the body from the AVPs that it knows, and passes over the rest.
func Decode(avps wire.AVPs, body Body) { body.fields(&codec{in: avps}) }

type codec struct {
	encoding bool
	in       wire.AVPs
	out      []wire.AVP
}

func text[T ~string | ~[]byte](c *codec, code wire.Code, field *T) {
	if !c.encoding {
		*field = T(c.in.Find(code).Text())
	} else if len(*field) > 0 {
		c.out = append(c.out, wire.Text(code, *field))
	}
}

func number[T ~uint32](c *codec, code wire.Code, field *T) {
	if c.encoding {
		c.out = append(c.out, wire.Uint32(code, *field))
	} else {
		value, _ := c.in.Find(code).Uint32()
		*field = T(value)
	}
}

// nonZero is a number whose absence means the same as zero.
func nonZero[T ~uint32](c *codec, code wire.Code, field *T) {
	if !c.encoding || *field != 0 {
		number(c, code, field)
	}
}

func group[T any, B interface {
	*T
	Body
}](c *codec, code wire.Code, field *T) {
	if c.encoding {
		c.out = append(c.out, wire.Group(code, Encode(B(field))...))
	} else {
		Decode(c.in.Find(code).Members(), B(field))
	}
}

// optional and repeated take one of the functions above.
func optional[T any](c *codec, code wire.Code, field **T, one func(*codec, wire.Code, *T)) {
	if !c.encoding && c.in.Find(code) != nil {
		*field = new(T)
	}
	if *field != nil {
		one(c, code, *field)
	}
}

func repeated[T any](c *codec, code wire.Code, field *[]T, one func(*codec, wire.Code, *T)) {
	if c.encoding {
		for i := range *field {
			one(c, code, &(*field)[i])
		}
		return
	}
	for avp := range c.in.Each(code) {
		*field = append(*field, *new(T))
		one(&codec{in: wire.AVPs(avp)}, code, &(*field)[len(*field)-1])
	}
}

// Diameter's Time counts seconds from 1900, and wraps in 2036 (RFC 6733 §4.3.1).
const secondsFrom1900To1970 = 2_208_988_800

func timestamp(c *codec, code wire.Code, field *time.Time) {
	seconds := uint32(field.Unix() + secondsFrom1900To1970)
	if c.encoding && field.IsZero() {
		return
	}
	if number(c, code, &seconds); !c.encoding && c.in.Find(code) != nil {
		since1900 := int64(seconds)
		if seconds < 1<<31 {
			since1900 += 1 << 32
		}
		*field = time.Unix(since1900-secondsFrom1900To1970, 0).UTC()
	}
}

// Answer is what all answers have.
type Answer struct {
	// Result and OriginHost are only decoded: whoever answers writes them first.
	Result     wire.Result
	OriginHost string

	ErrorMessage string
	// Failed is the content of Failed-AVP.
	Failed []wire.AVP
}

// Refusal returns the answer for a fault.
func Refusal(fault *wire.Fault) Answer {
	return Answer{Result: fault.Result, ErrorMessage: fault.Reason, Failed: fault.Failed}
}

// Reply is any answer.
type Reply interface {
	Body
	Base() *Answer
}

// Base returns the part that all answers have.
func (a *Answer) Base() *Answer { return a }

func (a *Answer) fields(c *codec) {
	text(c, wire.ErrorMessage, &a.ErrorMessage)
	if !c.encoding {
		number(c, wire.ResultCode, &a.Result)
		text(c, wire.OriginHost, &a.OriginHost)
		for avp := range c.in.Find(wire.FailedAVP).Members().All() {
			a.Failed = append(a.Failed, avp)
		}
	} else if len(a.Failed) > 0 {
		c.out = append(c.out, wire.Group(wire.FailedAVP, a.Failed...))
	}
}
