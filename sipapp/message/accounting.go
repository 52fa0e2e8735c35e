package message

import (
	"time"

	"github.com/diameter-slf/slf/peering/wire"
)

// Role is a value of 3GPP's Role-Of-Node.
type Role uint32

// The roles: on the caller's side, or on the callee's.
const (
	Originating Role = iota
	Terminating
)

// Call is a SIP dialog, as the IMS-Information of 3GPP's Rf describes it.
type Call struct {
	Role             Role
	CallID, From, To string
}

func (m *Call) fields(c *codec) {
	number(c, wire.RoleOfNode, &m.Role)
	text(c, wire.UserSessionID, &m.CallID)
	text(c, wire.CallingPartyAddress, &m.From)
	text(c, wire.CalledPartyAddress, &m.To)
}

type serviceInformation struct{ call *Call }

func (m *serviceInformation) fields(c *codec) { optional(c, wire.IMSInformation, &m.call, group) }

func call(c *codec, field **Call) {
	if service := (serviceInformation{*field}); !c.encoding {
		group(c, wire.ServiceInformation, &service)
		*field = service.call
	} else if *field != nil {
		group(c, wire.ServiceInformation, &service)
	}
}

// RecordType is a value of Accounting-Record-Type (RFC 6733 §9.8.1).
type RecordType uint32

// The record types.
const (
	EventRecord RecordType = 1 + iota
	StartRecord
	InterimRecord
	StopRecord
)

// ACR is an Accounting-Request. The records of one call share a Session-Id, and
// each has its own Number.
type ACR struct {
	Type     RecordType
	Number   uint32
	UserName string
	// Time is the Event-Timestamp. Without one, the server takes its own time.
	Time time.Time
	Call *Call
}

func (m *ACR) fields(c *codec) {
	number(c, wire.AccountingRecordType, &m.Type)
	number(c, wire.AccountingRecordNumber, &m.Number)
	text(c, wire.UserName, &m.UserName)
	timestamp(c, wire.EventTimestamp, &m.Time)
	call(c, &m.Call)
}
