// Package peerstate is the peer state machine of RFC 6733 §5.6, without
// sockets. "I" is the connection that we dialled, "R" the one that we accepted.
package peerstate

// State is a peer's state. Open stands for I-Open and R-Open, and Wait-Conn-Ack
// lasts until the CER is written.
type State uint8

// The states.
const (
	Closed State = iota
	WaitConnAck
	WaitICEA
	WaitConnAckElect
	WaitReturns
	Open
)

func (s State) String() string {
	return [...]string{"closed", "wait-conn-ack", "wait-i-cea", "wait-conn-ack/elect", "wait-returns", "open"}[s]
}

// Event is something that happened to one of the two connections.
type Event uint8

// The events.
const (
	Start    Event = iota
	IConnAck       // I-Rcv-Conn-Ack
	IRcvCEA        // with a success code
	IFailed        // I-Rcv-Conn-Nack, I-Peer-Disc, I-Rcv-Non-CEA or Timeout
	RConnCER
	RFailed // R-Peer-Disc or Timeout
	Disconnected
)

// Action is a set of things that the caller must do.
type Action uint8

// The actions.
const (
	IOpen   Action = 1 << iota // use the dialled connection
	IDisc                      // drop the dialled connection
	ROpen                      // send CEA on the accepted connection and use it
	RDisc                      // drop the accepted connection that was held
	RHold                      // hold the accepted connection until the election ends
	RReject                    // refuse the connection that has just sent a CER
)

// Step returns the next state. winsElection says whether our Origin-Host
// sorts after the peer's (§5.6.4).
func Step(state State, event Event, winsElection bool) (State, Action) {
	type row struct {
		State
		Event
	}
	switch (row{state, event}) {
	case row{Closed, Start}:
		return WaitConnAck, 0
	case row{Closed, RConnCER}:
		return Open, ROpen

	case row{WaitConnAck, IConnAck}:
		return WaitICEA, 0
	case row{WaitConnAck, IFailed}, row{WaitICEA, IFailed}:
		return Closed, IDisc
	case row{WaitConnAck, RConnCER}:
		return WaitConnAckElect, RHold

	case row{WaitICEA, IRcvCEA}:
		return Open, IOpen
	case row{WaitICEA, RConnCER}:
		if winsElection { // Wait-Returns, Win-Election
			return Open, IDisc | ROpen
		}
		return WaitReturns, RHold

	case row{WaitConnAckElect, IConnAck}:
		if winsElection { // Wait-Returns, Win-Election
			return Open, IDisc | ROpen
		}
		return WaitReturns, 0
	case row{WaitConnAckElect, RFailed}:
		return WaitConnAck, RDisc
	case row{WaitConnAckElect, IFailed}, row{WaitReturns, IFailed}:
		return Open, IDisc | ROpen

	case row{WaitReturns, IRcvCEA}:
		return Open, RDisc | IOpen
	case row{WaitReturns, RFailed}:
		return WaitICEA, RDisc

	case row{WaitConnAckElect, RConnCER}, row{WaitReturns, RConnCER}, row{Open, RConnCER}:
		return state, RReject
	case row{Open, Disconnected}:
		return Closed, 0
	default:
		return state, 0
	}
}
