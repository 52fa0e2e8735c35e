// Package rules is RFC 4740 §8, with what differs for a client of Cx (3GPP TS 29.228 §6),
// as pure functions: each takes a user and a request,
// and returns the answer with the user's next state. Nothing here reads a clock,
// a store or a socket, or changes its arguments.
package rules

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Policy is the server's choices.
type Policy struct {
	// Realm is the home realm, and that of challenges to users not yet known.
	Realm           string
	RequireUserName bool
	// ForgetServerName declines to keep a SIP server's name after a deregistration.
	ForgetServerName bool
	Algorithm        digest.Algorithm
	Qop              []string
	NonceLifetime    time.Duration
}

// Context is what a rule knows beside the request's own AVPs.
type Context struct {
	Policy
	Now    model.Instant
	Client model.Client
	// User is nil if the request names none that is known.
	User *records.User
	// Unknown means that the request names an AOR that nobody here has.
	Unknown bool
	// Originating marks a LIR of Cx that is on behalf of the user.
	Originating bool
}

// Change is a user's next state, and the requests that the change calls for.
type Change struct {
	State   model.State
	Notices []model.Notice
}

func refuse(result wire.Result, reason string) message.Answer {
	return message.Answer{Result: result, ErrorMessage: reason}
}

// identify applies the checks that all commands share, in the RFC's order. It
// returns a zero answer if they pass.
func (c Context) identify(userName string, needsName bool, aors ...string) message.Answer {
	switch {
	case userName == "" && needsName:
		return refuse(wire.UserNameRequired, "")
	case c.User == nil, c.Unknown && userName == "":
		return refuse(wire.UserUnknown, "")
	case slices.ContainsFunc(aors, func(aor string) bool { return !slices.Contains(c.User.Subscriber.AORs, aor) }):
		return refuse(wire.IdentitiesDontMatch, "")
	default:
		return message.Answer{}
	}
}

// sameServer compares SIP servers' URIs, whose parameters and case do not matter.
func sameServer(a, b string) bool {
	if a == b {
		return true
	}
	canonicalA, errA := model.CanonicalAOR(a)
	canonicalB, errB := model.CanonicalAOR(b)
	return errA == nil && errB == nil && canonicalA == canonicalB
}

func isAt(s model.State, uri string) bool { return s.Server != nil && sameServer(s.Server.URI, uri) }

// isAtSCSCF reports whether the user's AORs are one implicit registration set (TS 29.228 §6.5.1).
func isAtSCSCF(s model.State) bool { return s.Server != nil && s.Server.Client.Cx }

// pendingAt returns the server that is saved for the time being, or "".
func pendingAt(s model.State, now model.Instant) string {
	if s.Pending == nil {
		return ""
	}
	if end := cmp.Or(s.Pending.Until, s.Pending.Lapses); end != 0 && end < now {
		return ""
	}
	return s.Pending.URI
}

// awaitsSAR reports whether the user has no server but one at which it has just authenticated (RFC 4740 §8.7).
func awaitsSAR(s model.State, now model.Instant) bool {
	return s.Server == nil && pendingAt(s, now) != "" && s.Pending.Until == 0
}

func without(list []string, items ...string) []string {
	return slices.DeleteFunc(list, func(item string) bool { return slices.Contains(items, item) })
}

func with(list []string, item string) []string {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}

// unregister ends the registration of AORs, and the sessions that stood for them.
func unregister(s *model.State, aors ...string) {
	s.Registered = without(s.Registered, aors...)
	for i := range s.Sessions {
		s.Sessions[i].AORs = without(s.Sessions[i].AORs, aors...)
	}
	s.Sessions = slices.DeleteFunc(s.Sessions, func(session model.Session) bool { return len(session.AORs) == 0 })
}

// Release unregisters AORs, and takes their SIP server away.
func Release(s model.State, aors ...string) model.State {
	s = s.Clone()
	unregister(&s, aors...)
	s.Assigned = without(s.Assigned, aors...)
	for _, aor := range aors {
		s.Cleared = with(s.Cleared, aor)
	}
	if len(s.Registered)+len(s.Assigned) == 0 {
		s.Server, s.Cleared = nil, nil
	}
	return s
}

// EndSession ends one session, and the registration of the AORs that no other device's stands for.
func EndSession(s model.State, id string) model.State {
	s = s.Clone()
	session := s.Session(id)
	if session == nil {
		return s
	}
	orphans := session.AORs
	s.Sessions = slices.DeleteFunc(s.Sessions, func(other model.Session) bool { return other.ID == id })
	for _, other := range s.Sessions {
		orphans = without(orphans, other.AORs...)
	}
	return Release(s, orphans...)
}

// Terminate is Release on the server's own initiative. It tells the SIP server by
// ASR where a session stands for the registration, and otherwise by RTR (RFC 4740 §6.7).
func Terminate(user string, s model.State, reason message.DeregistrationReason, aors ...string) Change {
	var notices []model.Notice
	if isAtSCSCF(s) {
		aors = slices.Concat(aors, s.Registered, s.Assigned)
	}
	told := slices.DeleteFunc(slices.Concat(s.Registered, s.Assigned), func(aor string) bool { return !slices.Contains(aors, aor) })
	next := s
	for _, session := range s.Sessions {
		if slices.ContainsFunc(session.AORs, func(aor string) bool { return slices.Contains(aors, aor) }) {
			notices = append(notices, model.Notice{Command: model.ASR, To: session.Client, User: user, Session: session.ID})
			told, next = without(told, session.AORs...), EndSession(next, session.ID)
		}
	}
	if len(told) > 0 {
		notices = append(notices, model.Notice{Command: model.RTR, To: s.Server.Client, User: user, AORs: told, Reason: reason.Code, ReasonInfo: reason.Info})
	}
	next = Release(next, aors...)
	if next.Server == nil {
		next.Pending = nil
	}
	return Change{next, notices}
}

// IsHeldBy reports whether a user is assigned to a SIP server, or has it saved.
func IsHeldBy(s model.State, uri string) bool { return isAt(s, uri) || isSaved(s, uri) }

func isSaved(s model.State, uri string) bool {
	return s.Pending != nil && sameServer(s.Pending.URI, uri)
}

// Vacate takes a user from one SIP server, and leaves what it has at any other.
func Vacate(user *records.User, uri string, reason message.DeregistrationReason) Change {
	change := Change{State: user.State.Clone()}
	if isAt(user.State, uri) {
		change = Terminate(user.Name(), user.State, reason, user.Subscriber.AORs...)
	}
	change.State.Pending = user.State.Pending
	if isSaved(user.State, uri) {
		change.State.Pending = nil
	}
	return change
}

// Reprovision returns what a change to a subscriber means for its state and its
// SIP server. profilesDiffer is given because accounts do not hold profiles.
func Reprovision(user *records.User, next model.Subscriber, profilesDiffer bool) Change {
	old, change := user.Subscriber, Change{State: user.State}
	gone := without(slices.Clone(old.AORs), next.AORs...)
	reason := message.DeregistrationReason{Code: message.PermanentTermination}
	switch {
	case next.Barred && !old.Barred:
		reason.Info = "barred"
		change = Terminate(old.Name, user.State, reason, old.AORs...)
	case len(gone) > 0:
		if isAtSCSCF(user.State) { // the whole set goes, and this has the phone register what is left
			reason.Code = message.SIPServerChange
		}
		change = Terminate(old.Name, user.State, reason, gone...)
		change.State.Cleared = without(change.State.Cleared, gone...)
	}
	dataDiffers := profilesDiffer || !slices.Equal(old.AccountingServers, next.AccountingServers) ||
		!slices.Equal(old.CreditControlServers, next.CreditControlServers)
	if isAtSCSCF(change.State) {
		dataDiffers = dataDiffers || !slices.Equal(old.AORs, next.AORs) || !slices.Equal(old.FilterSets, next.FilterSets)
		change.State = widen(change.State, next.AORs)
	}
	if server := change.State.Server; server != nil && dataDiffers {
		change.Notices = append(change.Notices, model.Notice{Command: model.PPR, To: server.Client, User: old.Name})
	}
	for _, session := range change.State.Sessions {
		// A server changes a session's groups by having it re-authorized (RFC 9390 §4.2.3).
		if session.GroupCapable && !slices.Equal(old.Groups, next.Groups) {
			change.Notices = append(change.Notices, model.Notice{Command: model.RAR, To: session.Client, User: old.Name, Session: session.ID})
		}
	}
	return change
}

// widen lets new AORs share the state of their implicit registration set.
func widen(s model.State, aors []string) model.State {
	if len(s.Registered) > 0 {
		s.Registered = aors
	} else {
		s.Assigned = aors
	}
	return s
}

// SameHost compares Diameter identities.
func SameHost(a, b model.Client) bool { return strings.EqualFold(a.Host, b.Host) }
