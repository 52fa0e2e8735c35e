package model

import (
	"slices"

	"github.com/diameter-slf/slf/sipapp/message"
)

// MaxSessionGroups is the most groups that one session is in.
const MaxSessionGroups = 16

// MaxSessions is the most sessions of one user. A further one displaces the oldest.
const MaxSessions = 64

// Client is a Diameter client, and the way to it.
type Client struct {
	Host  string `json:"host" cbor:"1,keyasint"`
	Realm string `json:"realm" cbor:"2,keyasint"`
	// Via is the relay that its request came through, if any.
	Via string `json:"via,omitempty" cbor:"3,keyasint,omitempty"`
	// Cx marks an S-CSCF, and PrivateID is its name for the user, if that is not the subscriber's.
	Cx        bool   `json:"cx,omitempty" cbor:"4,keyasint,omitempty"`
	PrivateID string `json:"private_id,omitempty" cbor:"5,keyasint,omitempty"`
}

// Server is the SIP server that is assigned to a user.
type Server struct {
	URI    string `json:"uri" cbor:"1,keyasint"`
	Client Client `json:"client" cbor:"2,keyasint"`
	// DataTypes are the types of profile that it reads, the best first.
	DataTypes []string `json:"data_types,omitempty" cbor:"3,keyasint,omitempty"`
}

// Pending is the "authentication pending" flag, with the SIP server that is
// saved for the time being (RFC 4740 §8.8).
type Pending struct {
	URI string `json:"uri" cbor:"1,keyasint"`
	// Until is when it lapses, and is zero once the user has authenticated there.
	Until Instant `json:"until,omitempty" cbor:"2,keyasint,omitempty"`
	// Lapses is when one without Until stops waiting for its SAR. The first release set none.
	Lapses Instant `json:"lapses,omitempty" cbor:"3,keyasint,omitempty"`
}

// State is what Diameter requests change of a user.
type State struct {
	// Server is set while any AOR is Registered or Assigned.
	Server *Server `json:"server,omitempty" cbor:"1,keyasint,omitempty"`
	// Assigned AORs have the server but are not registered. Cleared ones have been
	// taken from it.
	Registered []string `json:"registered,omitempty" cbor:"2,keyasint,omitempty"`
	Assigned   []string `json:"assigned,omitempty" cbor:"3,keyasint,omitempty"`
	Cleared    []string `json:"cleared,omitempty" cbor:"4,keyasint,omitempty"`

	Pending  *Pending  `json:"pending,omitempty" cbor:"5,keyasint,omitempty"`
	Sessions []Session `json:"sessions,omitempty" cbor:"6,keyasint,omitempty"`
	// OpenCalls are the Session-Ids of calls that have begun and not ended.
	OpenCalls []string `json:"open_calls,omitempty" cbor:"7,keyasint,omitempty"`

	// Nonces are those that the user has used lately. Any other that was issued
	// up to NonceFloor counts as used.
	Nonces     []UsedNonce `json:"-" cbor:"8,keyasint,omitempty"`
	NonceFloor Instant     `json:"-" cbor:"9,keyasint,omitempty"`
	// Skipped are the counts of those nonces that a higher one has overtaken.
	Skipped []SkippedCount `json:"-" cbor:"11,keyasint,omitempty"`
	// Arrival is set in the copy of an unfinished move.
	Arrival *Arrival `json:"arrival,omitempty" cbor:"10,keyasint,omitempty"`
	// Ownership is the user's Ownership.Number.
	Ownership uint64   `json:"-" cbor:"12,keyasint,omitempty"`
	Sequence  Sequence `json:"-" cbor:"13,keyasint,omitzero"`
}

// Sequence is the last sequence number of AKA that a user was given.
type Sequence struct {
	Number uint64  `cbor:"1,keyasint"`
	At     Instant `cbor:"2,keyasint"`
	// Incarnation is the shard's at that time. Another one means that a backup has been restored.
	Incarnation string `cbor:"3,keyasint"`
}

// Clone returns a state that can be changed without touching s.
func (s State) Clone() State {
	if s.Server != nil {
		s.Server = new(*s.Server)
	}
	if s.Pending != nil {
		s.Pending = new(*s.Pending)
	}
	s.Registered, s.Assigned, s.Cleared = slices.Clone(s.Registered), slices.Clone(s.Assigned), slices.Clone(s.Cleared)
	s.Sessions, s.OpenCalls, s.Nonces = slices.Clone(s.Sessions), slices.Clone(s.OpenCalls), slices.Clone(s.Nonces)
	s.Skipped = slices.Clone(s.Skipped)
	for i := range s.Sessions {
		s.Sessions[i].AORs, s.Sessions[i].Groups = slices.Clone(s.Sessions[i].AORs), slices.Clone(s.Sessions[i].Groups)
	}
	return s
}

// Session returns the session with this id, or nil.
func (s *State) Session(id string) *Session {
	if i := slices.IndexFunc(s.Sessions, func(session Session) bool { return session.ID == id }); i >= 0 {
		return &s.Sessions[i]
	}
	return nil
}

// UsedNonce is a nonce with the highest count that has been accepted for it.
type UsedNonce struct {
	_      struct{} `cbor:",toarray"`
	ID     uint64
	Issued Instant
	Count  uint32
}

// SkippedCount is the counts from First to Last of the UsedNonce with that ID, which are yet to be used.
type SkippedCount struct {
	_           struct{} `cbor:",toarray"`
	ID          uint64
	First, Last uint32
}

// Arrival says which state of which shard a copy was made from.
type Arrival struct {
	Cluster  string `json:"cluster" cbor:"1,keyasint"`
	Revision uint64 `json:"revision" cbor:"2,keyasint"`
}

// Session is a Diameter user session, which stands for the registration of its AORs.
type Session struct {
	ID     string   `json:"id" cbor:"1,keyasint"`
	AORs   []string `json:"aors" cbor:"2,keyasint"`
	Client Client   `json:"client" cbor:"3,keyasint"`
	// OriginStateID is the client's when the session began, or zero.
	OriginStateID uint32 `json:"origin_state_id,omitempty" cbor:"4,keyasint,omitempty"`
	// Lapses is the end of its authorization and grace, and Ends its Session-Timeout.
	Lapses Instant `json:"lapses,omitempty" cbor:"5,keyasint,omitempty"`
	Ends   Instant `json:"ends,omitempty" cbor:"6,keyasint,omitempty"`

	GroupCapable bool         `json:"group_capable,omitempty" cbor:"7,keyasint,omitempty"`
	Groups       []Membership `json:"groups,omitempty" cbor:"8,keyasint,omitempty"`
}

// Deadline is when the session expires, or zero.
func (s Session) Deadline() Instant {
	if s.Lapses == 0 || s.Ends != 0 && s.Ends < s.Lapses {
		return s.Ends
	}
	return s.Lapses
}

// Membership is a session's place in a group. Only the side that gave it takes it away.
type Membership struct {
	Group    string `json:"group" cbor:"1,keyasint"`
	ByServer bool   `json:"by_server,omitempty" cbor:"2,keyasint,omitempty"`
}

// SessionSummary is a session in a list.
type SessionSummary struct {
	Session
	User string `json:"user"`
}

// Group is a session group (RFC 9390).
type Group struct {
	ID       string `json:"id"`
	Sessions int    `json:"sessions"`
	// Clients are the hosts that have sessions in it.
	Clients []string `json:"clients"`
}

// Command is a request that the server sends to a client.
type Command string

// The commands.
const (
	RTR Command = "RTR"
	PPR Command = "PPR"
	ASR Command = "ASR"
	RAR Command = "RAR"
)

// NoticeStatus is how far a notice has come.
type NoticeStatus string

// The statuses.
const (
	NoticePending   NoticeStatus = "pending"
	NoticeDelivered NoticeStatus = "delivered"
	// NoticeRefused was answered with an error.
	NoticeRefused NoticeStatus = "refused"
	// NoticeSuperseded had lost its point before it could be sent.
	NoticeSuperseded NoticeStatus = "superseded"
	NoticeExpired    NoticeStatus = "expired"
)

// Notice is a request that the server owes a client, kept until it is answered.
type Notice struct {
	ID      string  `json:"id" cbor:"1,keyasint"`
	Command Command `json:"command" cbor:"2,keyasint"`
	To      Client  `json:"to" cbor:"3,keyasint"`
	User    string  `json:"user,omitempty" cbor:"4,keyasint,omitempty"`

	// An RTR has AORs and a reason. A PPR carries what is current when it is sent.
	AORs       []string           `json:"aors,omitempty" cbor:"5,keyasint,omitempty"`
	Reason     message.ReasonCode `json:"reason,omitempty" cbor:"6,keyasint,omitempty"`
	ReasonInfo string             `json:"reason_info,omitempty" cbor:"7,keyasint,omitempty"`
	// An ASR or RAR has a session, which may be a call's, or groups.
	Session     string                 `json:"session,omitempty" cbor:"8,keyasint,omitempty"`
	Call        bool                   `json:"call,omitempty" cbor:"9,keyasint,omitempty"`
	Groups      []string               `json:"groups,omitempty" cbor:"10,keyasint,omitempty"`
	Action      message.ResponseAction `json:"action,omitempty" cbor:"11,keyasint,omitempty"`
	DeleteGroup bool                   `json:"delete_group,omitempty" cbor:"12,keyasint,omitempty"`

	Created  Instant      `json:"created" cbor:"13,keyasint"`
	Status   NoticeStatus `json:"status" cbor:"14,keyasint"`
	Attempts int          `json:"attempts" cbor:"15,keyasint,omitempty"`
	// Due is when it is next sent.
	Due Instant `json:"due,omitempty" cbor:"16,keyasint,omitempty"`
	// Result is the last answer's code, and Detail says more.
	Result uint32 `json:"result,omitempty" cbor:"17,keyasint,omitempty"`
	Detail string `json:"detail,omitempty" cbor:"18,keyasint,omitempty"`
}

// Call is the accounting of one call, made from its records.
type Call struct {
	// Session is the Diameter Session-Id that its records share.
	Session string `json:"session" cbor:"1,keyasint"`
	CallID  string `json:"call_id,omitempty" cbor:"2,keyasint,omitempty"`
	From    string `json:"from,omitempty" cbor:"3,keyasint,omitempty"`
	To      string `json:"to,omitempty" cbor:"4,keyasint,omitempty"`
	User    string `json:"user,omitempty" cbor:"5,keyasint,omitempty"`
	Client  Client `json:"client" cbor:"6,keyasint"`

	// Event marks a one-time event, which starts and stops at once.
	Event   bool    `json:"event,omitempty" cbor:"7,keyasint,omitempty"`
	Start   Instant `json:"start,omitempty" cbor:"8,keyasint,omitempty"`
	Interim Instant `json:"interim,omitempty" cbor:"9,keyasint,omitempty"`
	Stop    Instant `json:"stop,omitempty" cbor:"10,keyasint,omitempty"`
	// Records are the Accounting-Record-Numbers received.
	Records []uint32 `json:"records" cbor:"11,keyasint"`
	// Received is when the first of them came. Retention counts from it.
	Received Instant `json:"received" cbor:"12,keyasint"`
}

// Seconds is the call's duration. ok is false until both its ends are known.
func (c Call) Seconds() (seconds int64, ok bool) {
	return max(0, int64(c.Stop-c.Start)/1000), c.Start != 0 && c.Stop != 0
}

// Parcel is the label of one subscriber on its way to another shard.
type Parcel struct {
	Name string `json:"name"`
	// Stamp names the state that was packed. It is empty if the user is not here.
	Stamp string `json:"stamp,omitempty"`
	// MovedTo is the pool that the user has gone to already.
	MovedTo string `json:"moved_to,omitempty"`
	// Error is why the last step could not take it.
	Error *Failure `json:"error,omitempty"`
}
