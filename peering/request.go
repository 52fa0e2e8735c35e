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
	// not answer to ServeDiameter. It must not block, nor keep the requests.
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

	answerStart, answerEnd int
	result                 wire.Result
}

const maxEchoes = 5

func (r *Request) avpAt(offset uint32) wire.AVP {
	avp, _ := wire.AVPs(r.Message[offset:]).Next()
	return avp
}

// scan checks m against the base protocol, and notes what its answer repeats.
func (r *Request) scan(m wire.Message) *wire.Fault {
	r.Message, r.session, r.echoCount, r.hasProxyInfo, r.answerEnd = m, 0, 0, false, 0
	if m.Version() != wire.Version {
		return wire.NewFault(wire.UnsupportedVersion, "only Diameter version 1 is supported")
	}
	fault := r.scanAVPs()
	switch flags := m.Flags(); {
	case m.Length()%4 != 0 || m.Length() != len(m):
		return wire.NewFault(wire.InvalidMessageLength, "the message length is invalid or above the limit")
	case flags&wire.FlagError != 0:
		return wire.NewFault(wire.InvalidHeaderBits, "a request has the E bit set")
	case flags&wire.FlagProxiable != 0 && isPeerCommand(m.Command()):
		return wire.NewFault(wire.InvalidHeaderBits, "a command between peers has the P bit set")
	default:
		return fault
	}
}

func (r *Request) scanAVPs() *wire.Fault {
	var hosts, realms int
	var repeated wire.AVP
	for rest := r.Message.AVPs(); len(rest) > 0; {
		offset := uint32(len(r.Message) - len(rest))
		var avp wire.AVP
		if avp, rest = rest.Next(); avp == nil {
			return rest.LengthFault()
		}
		code := avp.Code()
		role := roleOf(avp)
		if role&validated != 0 {
			if fault := avp.Validate(r.Conn.node.limits.Nesting); fault != nil {
				return fault
			}
		}
		if role&echoed != 0 {
			if role&validated == 0 && len(avp.Data()) != 4 {
				return wire.NewFault(wire.InvalidAVPLength, "a 32-bit AVP has another size", avp)
			}
			if r.echoCount < maxEchoes {
				r.echoes[r.echoCount] = offset
				r.echoCount++
			}
		}
		switch code {
		case wire.SessionID:
			if r.session == 0 {
				r.session = offset
			}
		case wire.OriginHost:
			if hosts++; hosts == 2 {
				repeated = avp
			}
		case wire.OriginRealm:
			if realms++; realms == 2 {
				repeated = avp
			}
		case wire.ProxyInfo:
			r.hasProxyInfo = true
		default:
		}
	}
	switch {
	case hosts == 0:
		return wire.Missing(wire.OriginHost)
	case realms == 0:
		return wire.Missing(wire.OriginRealm)
	case repeated != nil:
		return wire.NewFault(wire.AVPOccursTooManyTimes, "the origin is given twice", repeated)
	default:
		return nil
	}
}

// role is what scanning does with an AVP. It comes from a table because it is
// asked of every AVP of every request.
type role uint8

const (
	validated role = 1 << iota
	echoed
)

var roles = func() (table [1024]role) {
	for code := range table {
		if wire.Code(code).Grouped() {
			table[code] = validated
		}
	}
	for _, code := range []wire.Code{
		wire.AuthApplicationID, wire.AcctApplicationID, wire.VendorSpecificApplicationID,
		wire.AuthSessionState, wire.AccountingRecordType, wire.AccountingRecordNumber,
	} {
		table[code] |= echoed
	}
	return table
}()

func roleOf(avp wire.AVP) role {
	if code := avp.Code(); !avp.HasVendor() && code < wire.Code(len(roles)) {
		return roles[code]
	}
	return validated
}

func isPeerCommand(command wire.Command) bool {
	return command == wire.CapabilitiesExchange || command == wire.DeviceWatchdog || command == wire.DisconnectPeer
}

// SessionID returns the request's Session-Id, or nil.
func (r *Request) SessionID() []byte {
	if r.session == 0 {
		return nil
	}
	return r.avpAt(r.session).Data()
}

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

// EndAnswer appends the request's Proxy-Info, in order, and seals the answer.
func (r *Request) EndAnswer(dst []byte) []byte {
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
