// Package watchdog is the transport failure algorithm of RFC 3539 Appendix A,
// without timers or sockets. Comments quote the rows of its state table.
package watchdog

import (
	"math/rand/v2"
	"time"
)

// State is the status of a connection.
type State uint8

// The states of a connection that is, or was, up.
const (
	Okay State = iota
	Suspect
	Reopen
	Down
)

func (s State) String() string { return [...]string{"okay", "suspect", "reopen", "down"}[s] }

// Action is what the caller must do after an event.
type Action uint8

// The actions.
const (
	None Action = iota
	SendWatchdog
	Failover
	Failback
	Close
)

// reopenAnswers is the number of DWAs that return a connection to service.
const reopenAnswers = 3

// Watchdog is the control block of one connection.
type Watchdog struct {
	State   State
	pending bool
	answers int
}

// Start returns the watchdog of a connection that has just come up.
func Start(wasDown bool) (Watchdog, Action) {
	if wasDown { // DOWN, Connection up
		return Watchdog{State: Reopen, pending: true}, SendWatchdog
	}
	return Watchdog{State: Okay}, None // INITIAL, Connection up
}

// Receive is called for a message from the peer.
func (w *Watchdog) Receive(isDWA bool) Action {
	awaited := isDWA && w.pending
	if isDWA {
		w.pending = false
	}
	switch {
	case w.State == Suspect: // SUSPECT, Receive DWA or non-DWA
		w.State = Okay
		return Failback
	case w.State == Reopen && awaited:
		if w.answers++; w.answers == reopenAnswers { // REOPEN, Receive DWA & NumDWA == 2
			w.State = Okay
			return Failback
		}
		// REOPEN, Receive DWA & NumDWA < 2. The next DWR goes at once, so that
		// failback takes three round trips (RFC 6733 §5.1), not three timers.
		w.pending = true
		return SendWatchdog
	default:
		return None
	}
}

// Expire is called when the timer Tw has run out.
func (w *Watchdog) Expire() Action {
	switch {
	case w.State == Down:
		return None
	case w.State == Suspect, // SUSPECT, Timer expires
		w.State == Reopen && w.pending && w.answers < 0: // REOPEN, Timer expires & Pending & NumDWA < 0
		w.State = Down
		return Close
	case !w.pending: // OKAY or REOPEN, Timer expires & !Pending
		w.pending = true
		return SendWatchdog
	case w.State == Okay: // OKAY, Timer expires & Pending
		w.State = Suspect
		return Failover
	default: // REOPEN, Timer expires & Pending & NumDWA >= 0
		w.answers = -1
		return None
	}
}

// Interval returns Tw with the jitter of RFC 3539 §3.4.1: two seconds either
// way, which is a third of the shortest Twinit that the RFC allows.
func Interval(twinit time.Duration) time.Duration {
	jitter := min(2*time.Second, twinit/3)
	return twinit - jitter + rand.N(2*jitter+1)
}
