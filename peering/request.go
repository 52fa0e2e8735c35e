package peering

import (
	"context"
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
	// AppendAnswer must not block, nor keep the request. It appends an answer
	// to dst, or returns dst as it is to leave the request to ServeDiameter.
	AppendAnswer(dst []byte, request *Request) []byte
}

// Request is a request whose header and AVP lengths are known to be sound.
type Request struct {
	Message wire.Message
	Conn    *Conn
	// Received is a moment after the request's last byte arrived.
	Received time.Time

	found struct {
		session      wire.AVP
		echoes       [maxEchoes]wire.AVP
		echoCount    int
		hasProxyInfo bool
	}
	answerStart int
	result      wire.Result
}

const maxEchoes = 5

// scan checks m against the base protocol, and notes what its answer repeats.
func (r *Request) scan(m wire.Message) *wire.Fault {
	r.Message, r.result = m, 0
	found := &r.found
	found.session, found.echoCount, found.hasProxyInfo = nil, 0, false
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
	found := &r.found
	for rest := r.Message.AVPs(); len(rest) > 0; {
		var avp wire.AVP
		if avp, rest = rest.Next(); avp == nil {
			return rest.LengthFault()
		}
		if avp.NeedsValidation() {
			if fault := avp.Validate(r.Conn.node.limits.Nesting); fault != nil {
				return fault
			}
		}
		switch code := avp.Code(); code {
		case wire.SessionID:
			if found.session == nil {
				found.session = avp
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
			found.hasProxyInfo = true
		case wire.AuthApplicationID, wire.AcctApplicationID, wire.VendorSpecificApplicationID,
			wire.AuthSessionState, wire.AccountingRecordType, wire.AccountingRecordNumber:
			if code != wire.VendorSpecificApplicationID && len(avp.Data()) != 4 {
				return wire.NewFault(wire.InvalidAVPLength, "a 32-bit AVP has another size", avp)
			}
			if found.echoCount < maxEchoes {
				found.echoes[found.echoCount] = avp
				found.echoCount++
			}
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

func isPeerCommand(command wire.Command) bool {
	return command == wire.CapabilitiesExchange || command == wire.DeviceWatchdog || command == wire.DisconnectPeer
}

// SessionID returns the request's Session-Id, or nil.
func (r *Request) SessionID() []byte { return r.found.session.Data() }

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
	if r.found.session != nil {
		dst = wire.AppendText(dst, wire.SessionID, r.found.session.Data())
	}
	dst = append(dst, r.Conn.node.origin...)
	if result != 0 {
		dst = wire.AppendUint32(dst, wire.ResultCode, result)
	}
	if r.found.echoCount > 0 && echoesApplication(header) {
		for _, avp := range r.found.echoes[:r.found.echoCount] {
			dst = wire.AppendAVP(dst, avp)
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
	if r.found.hasProxyInfo {
		for avp := range r.Message.AVPs().Each(wire.ProxyInfo) {
			if avp.Validate(r.Conn.node.limits.Nesting) == nil {
				dst = wire.AppendAVP(dst, avp)
			}
		}
	}
	wire.Seal(dst[r.answerStart:])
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
