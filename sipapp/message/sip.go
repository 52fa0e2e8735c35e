package message

import "github.com/diameter-slf/slf/peering/wire"

// AuthorizationType is a value of SIP-User-Authorization-Type (RFC 4740 §9.10).
type AuthorizationType uint32

// The authorization types.
const (
	AuthorizeRegistration AuthorizationType = iota
	AuthorizeDeregistration
	AuthorizeRegistrationAndCapabilities
)

// AssignmentType is a value of SIP-Server-Assignment-Type (RFC 4740 §9.4).
type AssignmentType uint32

// The assignment types.
const (
	NoAssignment AssignmentType = iota
	Registration
	ReRegistration
	UnregisteredUser
	TimeoutDeregistration
	UserDeregistration
	TimeoutDeregistrationStoreServerName
	UserDeregistrationStoreServerName
	AdministrativeDeregistration
	AuthenticationFailure
	AuthenticationTimeout
	DeregistrationTooMuchData
)

// Availability is a value of SIP-User-Data-Already-Available (RFC 4740 §9.13).
type Availability uint32

// Whether the SIP server has the user's profile.
const (
	UserDataNotAvailable Availability = iota
	UserDataAlreadyAvailable
)

// ReasonCode is a value of SIP-Reason-Code (RFC 4740 §9.7.1).
type ReasonCode uint32

// The reasons for a deregistration.
const (
	PermanentTermination ReasonCode = iota
	NewSIPServerAssigned
	SIPServerChange
	RemoveSIPServer
)

// Capabilities is SIP-Server-Capabilities.
type Capabilities struct{ Mandatory, Optional []uint32 }

func (m *Capabilities) fields(c *codec) {
	repeated(c, wire.SIPMandatoryCapability, &m.Mandatory, number)
	repeated(c, wire.SIPOptionalCapability, &m.Optional, number)
}

// UserData is SIP-User-Data: a profile.
type UserData struct {
	Type     string
	Contents []byte
}

func (m *UserData) fields(c *codec) {
	text(c, wire.SIPUserDataType, &m.Type)
	text(c, wire.SIPUserDataContents, &m.Contents)
}

// AccountingInformation is SIP-Accounting-Information.
type AccountingInformation struct{ AccountingServers, CreditControlServers []string }

func (m *AccountingInformation) fields(c *codec) {
	repeated(c, wire.SIPAccountingServerURI, &m.AccountingServers, text)
	repeated(c, wire.SIPCreditControlServerURI, &m.CreditControlServers, text)
}

// UAR is a User-Authorization-Request.
type UAR struct {
	AOR, UserName, VisitedNetwork string
	Type                          AuthorizationType
}

func (m *UAR) fields(c *codec) {
	text(c, wire.SIPAOR, &m.AOR)
	text(c, wire.UserName, &m.UserName)
	text(c, wire.SIPVisitedNetworkID, &m.VisitedNetwork)
	nonZero(c, wire.SIPUserAuthorizationType, &m.Type)
}

// UAA is a User-Authorization-Answer.
type UAA struct {
	Answer
	ServerURI    string
	Capabilities *Capabilities
}

func (m *UAA) fields(c *codec) {
	text(c, wire.SIPServerURI, &m.ServerURI)
	optional(c, wire.SIPServerCapabilities, &m.Capabilities, group)
	m.Answer.fields(c)
}

// LIR is a Location-Info-Request.
type LIR struct{ AOR string }

func (m *LIR) fields(c *codec) { text(c, wire.SIPAOR, &m.AOR) }

// LIA is a Location-Info-Answer, which has the same AVPs as a UAA.
type LIA = UAA

// SAR is a Server-Assignment-Request.
type SAR struct {
	Type                AssignmentType
	DataAvailable       Availability
	UserName, ServerURI string
	SupportedDataTypes  []string
	AORs                []string
	Lifetimes
	Grouping
}

func (m *SAR) fields(c *codec) {
	number(c, wire.SIPServerAssignmentType, &m.Type)
	number(c, wire.SIPUserDataAlreadyAvailable, &m.DataAvailable)
	text(c, wire.UserName, &m.UserName)
	text(c, wire.SIPServerURI, &m.ServerURI)
	repeated(c, wire.SIPSupportedUserDataType, &m.SupportedDataTypes, text)
	repeated(c, wire.SIPAOR, &m.AORs, text)
	m.Lifetimes.fields(c)
	m.Grouping.fields(c)
}

// SAA is a Server-Assignment-Answer.
type SAA struct {
	Answer
	UserData           []UserData
	Accounting         *AccountingInformation
	SupportedDataTypes []string
	UserName           string
	// Stateful says that the server keeps the session. Like Result, it is only decoded.
	Stateful bool
	Lifetimes
	Grouping
}

func (m *SAA) fields(c *codec) {
	repeated(c, wire.SIPUserData, &m.UserData, group)
	optional(c, wire.SIPAccountingInformation, &m.Accounting, group)
	repeated(c, wire.SIPSupportedUserDataType, &m.SupportedDataTypes, text)
	text(c, wire.UserName, &m.UserName)
	m.Lifetimes.fields(c)
	if c.encoding && m.AuthorizationLifetime != nil && *m.AuthorizationLifetime > 0 { // RFC 6733 §8.12
		number(c, wire.ReAuthRequestType, new(AuthorizeOnly))
	} else if !c.encoding {
		state, said := c.in.Find(wire.AuthSessionState).Uint32()
		m.Stateful = said && wire.SessionState(state) == wire.StateMaintained
	}
	m.Grouping.fields(c)
	m.Answer.fields(c)
}

// DeregistrationReason is SIP-Deregistration-Reason.
type DeregistrationReason struct {
	Code ReasonCode
	Info string
}

func (m *DeregistrationReason) fields(c *codec) {
	number(c, wire.SIPReasonCode, &m.Code)
	text(c, wire.SIPReasonInfo, &m.Info)
}

// RTR is a Registration-Termination-Request. With no AORs, it is for all of the user's.
type RTR struct {
	Reason   DeregistrationReason
	UserName string
	AORs     []string
}

func (m *RTR) fields(c *codec) {
	group(c, wire.SIPDeregistrationReason, &m.Reason)
	text(c, wire.UserName, &m.UserName)
	repeated(c, wire.SIPAOR, &m.AORs, text)
}

// PPR is a Push-Profile-Request.
type PPR struct {
	UserName   string
	UserData   []UserData
	Accounting *AccountingInformation
}

func (m *PPR) fields(c *codec) {
	text(c, wire.UserName, &m.UserName)
	repeated(c, wire.SIPUserData, &m.UserData, group)
	optional(c, wire.SIPAccountingInformation, &m.Accounting, group)
}
