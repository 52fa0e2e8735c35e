package groups

import "github.com/diameter-slf/slf/sipapp/message"

// Command is a group command that has been sent.
type Command struct {
	Groups []string
	// Session is the one that its Session-Id names.
	Session string
	// Members are those that it was sent for.
	Members []Member
}

// Outcome is what the answer to a group command means for its sessions.
type Outcome struct {
	Done []Member
	// Remaining each need a command of their own, and leave the groups in Leave.
	Remaining []Member
	Leave     []string
}

// Conclude applies RFC 9390 §4.4.3 and §4.4.4 to the groups' present members.
func (c Command) Conclude(answer message.SessionAnswer, members []Member) Outcome {
	addressed, failed := map[Member]bool{}, map[string]bool{}
	for _, m := range c.Members {
		addressed[m] = true
	}
	for _, id := range answer.FailedSessions() {
		failed[id] = true
	}
	outcome := Outcome{Leave: c.Groups}
	isDone := func(m Member) bool { return answer.Result.IsSuccess() && !failed[m.Session] }
	if answer.Result.IsSuccess() && len(answer.Groups) == 0 { // the client took it for the named session alone
		isDone, outcome.Leave = func(m Member) bool { return m.Session == c.Session }, nil
	}
	for _, m := range members {
		switch {
		case !addressed[m]: // it joined while the command was out, so the answer says nothing of it
		case isDone(m):
			outcome.Done = append(outcome.Done, m)
		default:
			outcome.Remaining = append(outcome.Remaining, m)
		}
	}
	return outcome
}
