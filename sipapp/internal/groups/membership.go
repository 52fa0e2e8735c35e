// Package groups is the server's side of group signalling (RFC 9390).
package groups

import (
	"slices"
	"strings"
	"unicode"

	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// MaxIDLen is the longest Session-Group-Id.
const MaxIDLen = 320

// Owner returns the Diameter identity that a group's id starts with.
func Owner(id string) string {
	owner, _, _ := strings.Cut(id, ";")
	return owner
}

// OwnedBy reports whether the host created the group.
func OwnedBy(id, host string) bool { return strings.EqualFold(Owner(id), host) }

// Request is the group AVPs of a request for one session, with what the server knows.
type Request struct {
	Infos []message.GroupInfo
	// Assigned are the server's own groups that the session is to be in.
	Assigned []string
	// Exists reports whether a group has any session.
	Exists func(id string) bool
}

// Negotiate returns a session's next groups, and the Session-Group-Info for the
// answer (RFC 9390 §4.2). Each info states what now holds, so a client can tell
// what was refused.
func Negotiate(session model.Session, r Request) (next []model.Membership, reply []message.GroupInfo) {
	next = slices.Clone(session.Groups)
	if len(r.Infos) == 0 { // then the server must neither assign nor say anything
		return next, nil
	}
	isIn := func(id string) bool {
		return slices.ContainsFunc(next, func(m model.Membership) bool { return m.Group == id })
	}
	mayCreate := func(id string) bool {
		return len(id) <= MaxIDLen && !strings.ContainsFunc(id, unicode.IsControl) && (OwnedBy(id, session.Client.Host) || r.Exists(id))
	}
	rejected, wantsAny := false, false
	for _, info := range r.Infos {
		if !info.Joins() {
			// Only its creator deletes a group, and only the side that added a session takes it out.
			deletes := info.Deletes() && OwnedBy(info.ID, session.Client.Host)
			next = slices.DeleteFunc(next, func(m model.Membership) bool {
				return (info.ID == "" || m.Group == info.ID) && (deletes || !m.ByServer && !info.Deletes())
			})
		}
	}
	kept := len(next)
	for _, info := range r.Infos {
		if wantsAny = wantsAny || info.Joins(); info.Joins() && info.ID != "" && !isIn(info.ID) {
			byServer := slices.Contains(r.Assigned, info.ID)
			rejected = rejected || !byServer && !mayCreate(info.ID) || len(next) >= model.MaxSessionGroups-len(r.Assigned)
			next = append(next, model.Membership{Group: info.ID, ByServer: byServer})
		}
	}
	if rejected { // one failure fails the whole assignment
		next = next[:kept]
	}
	next = slices.DeleteFunc(next, func(m model.Membership) bool { return m.ByServer && !slices.Contains(r.Assigned, m.Group) })
	for _, id := range r.Assigned {
		if wantsAny && !rejected && !isIn(id) {
			next = append(next, model.Membership{Group: id, ByServer: true})
		}
	}
	return next, describe(session, r.Infos, next, rejected)
}

func describe(session model.Session, infos []message.GroupInfo, next []model.Membership, rejected bool) (reply []message.GroupInfo) {
	say := func(info message.GroupInfo) {
		if !slices.ContainsFunc(reply, func(said message.GroupInfo) bool { return said.ID == info.ID }) {
			reply = append(reply, info)
		}
	}
	standing := func(id string) message.GroupInfo {
		if slices.ContainsFunc(next, func(m model.Membership) bool { return m.Group == id }) {
			return message.GroupInfo{Control: message.JoinGroup, ID: id}
		}
		return message.GroupInfo{Control: message.LeaveGroup, ID: id}
	}
	for _, info := range infos {
		switch {
		case info.ID == "" && rejected && len(next) == 0:
			say(message.GroupInfo{Control: message.LeaveGroup})
		case info.ID == "" && (info.Joins() || len(next) == 0), info.Deletes() && OwnedBy(info.ID, session.Client.Host):
			say(info)
		case info.ID != "":
			say(standing(info.ID))
		}
	}
	for _, m := range slices.Concat(session.Groups, next) {
		say(standing(m.Group))
	}
	return reply
}

// Leave returns memberships without these groups.
func Leave(memberships []model.Membership, ids []string) []model.Membership {
	return slices.DeleteFunc(slices.Clone(memberships), func(m model.Membership) bool { return slices.Contains(ids, m.Group) })
}
