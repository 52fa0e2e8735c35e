package moves

import (
	"fmt"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Of a user's notices, and of the group commands, the latest so many may go along.
const maxNotices = 64

// stamp is a parcel's label. Its text is all that every mover hands from step to step.
type stamp struct {
	// state changes with anything that was packed.
	state  string
	ticket string
	// to is added by a new shard that checks tickets and takes notices over.
	to records.Neighbour
}

const (
	stampSeparator = "|"
	maxStamp       = 4096
)

func (s stamp) String() string {
	if s.ticket == "" { // as the first release has it
		return s.state
	}
	return strings.Join(append([]string{s.state, s.ticket, s.to.Cluster}, s.to.API...), stampSeparator)
}

func parseStamp(text string) stamp {
	const fixedParts = 3
	parts := strings.Split(text, stampSeparator)
	if len(parts) < fixedParts || len(text) > maxStamp {
		return stamp{state: text}
	}
	return stamp{parts[0], parts[1], records.Neighbour{Cluster: parts[2], API: parts[fixedParts:]}}
}

// belongings is what goes with a user, beside its account and state.
type belongings struct {
	calls     []model.Call
	revisions []uint64
	// own are the user's pending notices. Singled stand for the group commands that its sessions await.
	own, singled []model.Notice
}

func gather(t *kv.Txn, user *records.User, withNotices bool) (b belongings) {
	name := user.Name()
	b.revisions = []uint64{uint64(t.Revision(records.AccountKeys + name)), uint64(t.Revision(records.StateKeys + name))}
	for _, session := range user.State.OpenCalls {
		if call := records.GetCall(t, session); call != nil {
			b.calls = append(b.calls, *call)
			b.revisions = append(b.revisions, records.CallRevision(t, session))
		}
	}
	if withNotices {
		b.own = records.PendingFor(t, name, maxNotices)
		b.singled = singleOut(user, records.PendingForGroups(t, maxNotices))
	}
	return b
}

// owesNotices saves looking for each user's.
func (s Service) owesNotices() bool { return len(s.DB.Scan(records.QueueKeys, "", 1)) > 0 }

func singleOut(user *records.User, groupCommands []model.Notice) (singled []model.Notice) {
	for _, session := range user.State.Sessions {
		for _, command := range groupCommands {
			isNamed := func(m model.Membership) bool { return slices.Contains(command.Groups, m.Group) }
			if !rules.SameHost(command.To, session.Client) || !slices.ContainsFunc(session.Groups, isNamed) {
				continue
			}
			notice := command
			notice.Groups, notice.Action = nil, 0
			notice.User, notice.Session = user.Name(), session.ID
			notice.ID = records.SiblingID(command.ID, digestOf([]string{command.ID, session.ID}))
			singled = append(singled, notice)
		}
	}
	return singled
}

func (b belongings) notices() []model.Notice { return slices.Concat(b.own, b.singled) }

// state leaves the notices' attempts out, which would keep a user from ever moving.
func (b belongings) state() string {
	state := fmt.Sprint(b.revisions)
	var ids []string
	for _, notice := range b.notices() {
		ids = append(ids, notice.ID)
	}
	if len(ids) > 0 {
		state += digestOf(ids)
	}
	return state
}
