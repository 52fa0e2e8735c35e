package groups

import (
	"fmt"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp/message"
)

// RFC 9390 §4.4.1 and §4.4.2.
func TestWhatAGroupCommandIsFor(t *testing.T) {
	for name, c := range map[string]struct {
		grouping message.Grouping
		want     string
	}{
		"ALL_GROUPS":               {message.GroupCommand(message.AllGroups, "a", "b"), "[a b]"},
		"PER_GROUP":                {message.GroupCommand(message.PerGroup, "a", "b"), "[a b]"},
		"PER_SESSION":              {message.GroupCommand(message.PerSession, "a"), "[a]"},
		"a group that comes twice": {message.GroupCommand(message.AllGroups, "a", "a"), "[a]"},
		"no group: one session":    {message.Grouping{Action: message.AllGroups}, "[]"},
		"no action: an assignment": {message.Grouping{Groups: infosOf("+a")}, "[]"},
		"a flag is clear":          {message.Grouping{Action: message.AllGroups, Groups: infosOf("-a !b + +c")}, "[c]"},
	} {
		Equal(t, name, fmt.Sprint(c.grouping.Targets()), c.want)
	}
}

func membersOf(sessions string) (members []Member) {
	for session := range strings.FieldsSeq(sessions) {
		members = append(members, Member{Session: session})
	}
	return members
}

// RFC 9390 §4.4.3 and §4.4.4. The command names session 1, and is for 1, 2 and 3 of the group g.
func TestWhatAnAnswerMeansForEachSession(t *testing.T) {
	failing := func(sessions ...string) message.SessionAnswer {
		return message.SessionAnswer{Answer: message.GroupOutcome(sessions, 3), Grouping: message.Grouping{Groups: infosOf("+g")}}
	}
	single := message.SessionAnswer{Answer: message.Answer{Result: wire.Success}}
	for name, c := range map[string]struct {
		answer                 message.SessionAnswer
		result                 wire.Result
		members                string
		done, remaining, leave string
	}{
		"all succeed":                    {failing(), wire.Success, "1 2 3", "1 2 3", "", "g"},
		"some fail":                      {failing("2"), wire.LimitedSuccess, "1 2 3", "1 3", "2", "g"},
		"all fail, and so end the group": {failing("1", "2", "3"), wire.UnableToComply, "1 2 3", "", "1 2 3", "g"},
		"the client falls back":          {single, wire.Success, "1 2 3", "1", "2 3", ""},
		"one has left, and one joined":   {failing(), wire.Success, "1 3 4", "1 3", "", "g"},
	} {
		Equal(t, name, c.answer.Result, c.result)
		outcome := Command{Groups: []string{"g"}, Session: "1", Members: membersOf("1 2 3")}.Conclude(c.answer, membersOf(c.members))
		Equal(t, name, fmt.Sprint(outcome), fmt.Sprint(Outcome{membersOf(c.done), membersOf(c.remaining), strings.Fields(c.leave)}))
	}
}
