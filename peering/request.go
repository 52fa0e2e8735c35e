package peering

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
)

// Handler answers the requests of a node's applications.
type Handler interface {
	// ServeDiameter runs on a goroutine of its own and may block. ctx ends when
	// the connection does. A nil answer stands for 3001.
	ServeDiameter(ctx context.Context, request *Request) wire.Message
}

// HandlerFunc makes a function a Handler.
type HandlerFunc func(ctx context.Context, request *Request) wire.Message

// ServeDiameter calls f.
func (f HandlerFunc) ServeDiameter(ctx context.Context, request *Request) wire.Message {
	return f(ctx, request)
}

// InlineHandler is a Handler that can answer some requests from memory. The
// answers to all that one read brought then leave in one write.
type InlineHandler interface {
	Handler
	// AppendAnswers gets one or more requests that were received together. It
	// appends answers to dst with their methods, and leaves those that it does
	// not answer or defer to ServeDiameter. It must not block, nor keep the requests.
	AppendAnswers(dst []byte, requests []Request) []byte
}

// Request is a request whose header and AVP lengths are known to be sound.
type Request struct {
	Message wire.Message
	Conn    *Conn
	// Received is a moment after the request's last byte arrived.
	Received time.Time

	// Offsets in Message of AVPs that the answer repeats. Zero is none.
	session      uint32
	echoes       [maxEchoes]uint32
	echoCount    uint8
	hasProxyInfo bool
	priority     uint32 // the offset of DRMP
	reacts       bool   // it has OC-Supported-Features
	isDeferred   bool
	// listed are the first of OtherAVPs. Any more follow from unlisted, an offset in the message's AVPs.
	listed      [maxListed]uint32
	listedCount uint8
	unlisted    uint32

	answerStart, answerEnd int
	result                 wire.Result
}

const maxEchoes, maxListed = 5, 8

func (r *Request) avpAt(offset uint32) wire.AVP {
	avp, _ := wire.AVPs(r.Message[offset:]).Next()
	return avp
}

// SessionID returns the request's Session-Id, or nil.
func (r *Request) SessionID() []byte {
	if r.session == 0 {
		return nil
	}
	return r.avpAt(r.session).Data()
}

// Priority is that of the request's DRMP.
func (r *Request) Priority() wire.Priority {
	if r.priority == 0 {
		return wire.DefaultPriority
	}
	return r.avpAt(r.priority).Priority()
}

// ReactsToOverload reports whether the sender takes overload reports (RFC 7683 §5.1.1).
func (r *Request) ReactsToOverload() bool { return r.reacts }

// AnswerStatelessly has the answer say NO_STATE_MAINTAINED, whatever the request
// asked for. It changes the request's own Auth-Session-State to that.
func (r *Request) AnswerStatelessly() {
	if data := r.Message.Find(wire.AuthSessionState).Data(); len(data) == 4 {
		binary.BigEndian.PutUint32(data, uint32(wire.NoStateMaintained))
	}
}

// BeginAnswer appends the start of the answer (RFC 6733 §6.2): header,
// Session-Id, origin, Result-Code, and the request's application id,
// Auth-Session-State and accounting record type and number. A zero result
// leaves Result-Code out, for an Experimental-Result. EndAnswer must follow.
func (r *Request) BeginAnswer(dst []byte, result wire.Result) []byte {
	header := r.Message.Header()
	header.Flags &= wire.FlagProxiable
	if result.IsProtocolError() {
		header.Flags |= wire.FlagError
	}
	r.answerStart, r.result = len(dst), result
	dst = wire.AppendHeader(dst, header)
	if r.session != 0 {
		dst = wire.AppendAVP(dst, r.avpAt(r.session))
	}
	dst = append(dst, r.Conn.node.origin...)
	if result != 0 {
		dst = wire.AppendUint32(dst, wire.ResultCode, result)
	}
	if echoesApplication(header) {
		for _, offset := range r.echoes[:r.echoCount] {
			dst = wire.AppendAVP(dst, r.avpAt(offset))
		}
	}
	return dst
}

// echoesApplication is false for the base answers whose grammar has no place
// for an application id (RFC 6733 §5.3.2, §8.3.2, §8.4.2, §8.5.2).
func echoesApplication(h wire.Header) bool {
	return h.Application != wire.AppBase &&
		h.Command != wire.ReAuth && h.Command != wire.AbortSession && h.Command != wire.SessionTermination
}

// EndAnswer appends any overload report and the request's Proxy-Info, in order, and seals the answer.
func (r *Request) EndAnswer(dst []byte) []byte {
	if r.reacts && r.Conn.node.reporting != nil {
		dst = append(dst, r.Conn.node.reporting.AVPs()...)
	}
	if r.hasProxyInfo {
		for avp := range r.Message.AVPs().Each(wire.ProxyInfo) {
			if avp.Validate(r.Conn.node.limits.Nesting) == nil {
				dst = wire.AppendAVP(dst, avp)
			}
		}
	}
	wire.Seal(dst[r.answerStart:])
	r.answerEnd = len(dst)
	return dst
}

// AppendAnswer appends a whole answer: BeginAnswer, the AVPs, EndAnswer.
func (r *Request) AppendAnswer(dst []byte, result wire.Result, avps ...wire.AVP) []byte {
	dst = r.BeginAnswer(dst, result)
	for _, avp := range avps {
		dst = wire.AppendAVP(dst, avp)
	}
	return r.EndAnswer(dst)
}

// AppendRefusal appends the error answer for a fault.
func (r *Request) AppendRefusal(dst []byte, fault *wire.Fault) []byte {
	return r.AppendAnswer(dst, fault.Result, fault.AVPs()...)
}

// Answer is AppendAnswer into a new buffer.
func (r *Request) Answer(result wire.Result, avps ...wire.AVP) wire.Message {
	const typicalAnswer = 384
	return r.AppendAnswer(make([]byte, 0, typicalAnswer), result, avps...)
}

// Refuse is AppendRefusal into a new buffer.
func (r *Request) Refuse(fault *wire.Fault) wire.Message { return r.AppendRefusal(nil, fault) }
