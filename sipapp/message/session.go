package message

import (
	"slices"

	"github.com/diameter-slf/slf/peering/wire"
)

// Lifetimes are a session's, in seconds (RFC 6733 §8.9 to §8.13). In a request
// they are the longest that the client accepts.
type Lifetimes struct {
	AuthorizationLifetime       *uint32
	GracePeriod, SessionTimeout uint32
}

func (m *Lifetimes) fields(c *codec) {
	optional(c, wire.AuthorizationLifetime, &m.AuthorizationLifetime, number)
	nonZero(c, wire.AuthGracePeriod, &m.GracePeriod)
	nonZero(c, wire.SessionTimeout, &m.SessionTimeout)
}

// GroupControl is Session-Group-Control-Vector (RFC 9390).
type GroupControl uint32

// The flags, and their uses together.
const (
	groupAllocation GroupControl = 0x01
	groupStatus     GroupControl = 0x10

	// JoinGroup puts the session into the group, or names the group of a group command.
	JoinGroup = groupAllocation | groupStatus
	// LeaveGroup takes the session out of the group, or with no id out of all.
	LeaveGroup = groupStatus
	// DeleteGroup ends the group.
	DeleteGroup GroupControl = 0
)

// GroupInfo is Session-Group-Info.
type GroupInfo struct {
	Control GroupControl
	ID      string
}

// Joins reports whether SESSION_GROUP_ALLOCATION_ACTION is set.
func (m GroupInfo) Joins() bool { return m.Control&groupAllocation != 0 }

// Deletes reports whether the group is to end.
func (m GroupInfo) Deletes() bool { return m.ID != "" && m.Control&JoinGroup == DeleteGroup }

func (m *GroupInfo) fields(c *codec) {
	number(c, wire.SessionGroupControlVector, &m.Control)
	text(c, wire.SessionGroupID, &m.ID)
}

// ResponseAction is Group-Response-Action: how the requests that follow a group command are bundled.
type ResponseAction uint32

// The actions. Zero marks a command for one session.
const (
	AllGroups ResponseAction = 1 + iota
	PerGroup
	PerSession
)

// Grouping is the AVPs of RFC 9390.
type Grouping struct {
	// GroupCapable is BASE_SESSION_GROUP_CAPABILITY.
	GroupCapable bool
	Groups       []GroupInfo
	Action       ResponseAction
}

// GroupCommand returns the AVPs that make a request apply to all sessions of the groups.
func GroupCommand(action ResponseAction, ids ...string) Grouping {
	g := Grouping{GroupCapable: true, Action: action}
	for _, id := range ids {
		g.Groups = append(g.Groups, GroupInfo{JoinGroup, id})
	}
	return g
}

// Targets returns the groups of a group command, and none for any other message.
func (m Grouping) Targets() (ids []string) {
	for _, info := range m.Groups {
		if m.Action != 0 && info.Joins() && info.ID != "" && !slices.Contains(ids, info.ID) {
			ids = append(ids, info.ID)
		}
	}
	return ids
}

func (m *Grouping) fields(c *codec) {
	const baseCapability uint32 = 0x01
	var vector uint32
	if m.GroupCapable {
		vector = baseCapability
	}
	nonZero(c, wire.SessionGroupCapabilityVector, &vector)
	if !c.encoding {
		m.GroupCapable = vector&baseCapability != 0
	}
	repeated(c, wire.SessionGroupInfo, &m.Groups, group)
	nonZero(c, wire.GroupResponseAction, &m.Action)
}

// TerminationCause is a value of Termination-Cause (RFC 6733 §8.15).
type TerminationCause uint32

// The causes that this module uses.
const (
	Logout         TerminationCause = 1
	Administrative TerminationCause = 4
	AuthExpired    TerminationCause = 6
	SessionTimeout TerminationCause = 8
)

// STR is a Session-Termination-Request. A locator routes it by its UserName.
type STR struct {
	Cause    TerminationCause
	UserName string
	Grouping
}

func (m *STR) fields(c *codec) {
	number(c, wire.TerminationCause, &m.Cause)
	text(c, wire.UserName, &m.UserName)
	m.Grouping.fields(c)
}

// ASR is an Abort-Session-Request.
type ASR struct {
	UserName string
	Grouping
}

func (m *ASR) fields(c *codec) {
	text(c, wire.UserName, &m.UserName)
	m.Grouping.fields(c)
}

// ReAuthType is a value of Re-Auth-Request-Type (RFC 6733 §8.12).
type ReAuthType uint32

// The types.
const (
	AuthorizeOnly ReAuthType = iota
	AuthorizeAuthenticate
)

// RAR is a Re-Auth-Request.
type RAR struct {
	Type     ReAuthType
	UserName string
	Grouping
}

func (m *RAR) fields(c *codec) {
	number(c, wire.ReAuthRequestType, &m.Type)
	text(c, wire.UserName, &m.UserName)
	m.Grouping.fields(c)
}

// SessionAnswer is the answer to an STR, ASR or RAR.
type SessionAnswer struct {
	Answer
	Grouping
}

func (m *SessionAnswer) fields(c *codec) {
	m.Grouping.fields(c)
	m.Answer.fields(c)
}

// maxFailedSessions keeps an answer well within any peer's size limit.
const maxFailedSessions = 500

// GroupOutcome is the answer to a group command that failed for some of total
// sessions (RFC 9390 §4.4.3). If it failed for all, or for more than an answer
// can name, the error makes the sender go on with single sessions.
func GroupOutcome(failed []string, total int) Answer {
	switch {
	case len(failed) == 0:
		return Answer{Result: wire.Success}
	case len(failed) == total || len(failed) > maxFailedSessions:
		return Answer{Result: wire.UnableToComply, ErrorMessage: "the group command failed; send it for each session"}
	}
	answer := Answer{Result: wire.LimitedSuccess}
	for _, id := range failed {
		answer.Failed = append(answer.Failed, wire.Text(wire.SessionID, id))
	}
	return answer
}

// FailedSessions returns the Session-Ids in Failed-AVP.
func (a *Answer) FailedSessions() (ids []string) {
	for _, avp := range a.Failed {
		if avp.Code() == wire.SessionID {
			ids = append(ids, avp.Text())
		}
	}
	return ids
}
