// Package wire reads Diameter messages in place and builds them by appending
// to the caller's buffer (RFC 6733 §3 and §4). Reading never allocates.
package wire

import "encoding/binary"

const (
	// Version is the only Diameter version there is.
	Version = 1
	// HeaderLen is the size of a message header.
	HeaderLen = 20
	// MaxLen is the largest size that a length field can state.
	MaxLen = 1<<24 - 1
)

var be = binary.BigEndian

// Flags are a message's command flags.
type Flags uint8

// The command flags of RFC 6733 §3.
const (
	FlagRequest       Flags = 0x80
	FlagProxiable     Flags = 0x40
	FlagError         Flags = 0x20
	FlagRetransmitted Flags = 0x10
)

// String gives the flags as the RFC draws them, such as "RP--".
func (f Flags) String() string {
	letters := []byte("RPET")
	for i := range letters {
		if f&(FlagRequest>>i) == 0 {
			letters[i] = '-'
		}
	}
	return string(letters)
}

// Message is one encoded message. Its methods need at least a whole header.
type Message []byte

// Version returns the header's version field.
func (m Message) Version() uint8 { return m[0] }

// Length returns the length that the header states.
func (m Message) Length() int { return int(be.Uint32(m) & MaxLen) }

// Flags returns the command flags.
func (m Message) Flags() Flags { return Flags(m[4]) }

// IsRequest reports whether the R bit is set.
func (m Message) IsRequest() bool { return m.Flags()&FlagRequest != 0 }

// Command returns the command code.
func (m Message) Command() Command { return Command(be.Uint32(m[4:]) & MaxLen) }

// Application returns the header's Application-ID.
func (m Message) Application() Application { return Application(be.Uint32(m[8:])) }

// HopByHop returns the Hop-by-Hop Identifier.
func (m Message) HopByHop() uint32 { return be.Uint32(m[12:]) }

// EndToEnd returns the End-to-End Identifier.
func (m Message) EndToEnd() uint32 { return be.Uint32(m[16:]) }

// Header returns the header's fields together.
func (m Message) Header() Header {
	return Header{m.Flags(), m.Command(), m.Application(), m.HopByHop(), m.EndToEnd()}
}

// SetFlags overwrites the command flags.
func (m Message) SetFlags(f Flags) { m[4] = byte(f) }

// SetHopByHop overwrites the Hop-by-Hop Identifier.
func (m Message) SetHopByHop(id uint32) { be.PutUint32(m[12:], id) }

// SetEndToEnd overwrites the End-to-End Identifier.
func (m Message) SetEndToEnd(id uint32) { be.PutUint32(m[16:], id) }

// AVPs returns the top-level AVPs.
func (m Message) AVPs() AVPs { return AVPs(m[HeaderLen:]) }

// Find returns the first top-level AVP with this code, or nil.
func (m Message) Find(code Code) AVP { return m.AVPs().Find(code) }

// Result returns the Result-Code, or zero if there is none.
func (m Message) Result() Result {
	v, _ := m.Find(ResultCode).Uint32()
	return Result(v)
}

// Header holds the fields of a message header that a sender chooses.
type Header struct {
	Flags       Flags
	Command     Command
	Application Application
	HopByHop    uint32
	EndToEnd    uint32
}
