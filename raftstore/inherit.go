package raftstore

import (
	"maps"
	"slices"
	"time"

	"github.com/hashicorp/raft"
)

// A leader must know of the leases that it did not grant. At Level2 it learns of
// them from the voters, and acknowledges no write before it has. Why that is enough:
//
//  1. Each lease was entered in the ledgers of a majority, after its holder had
//     begun to count it: by a round if it was granted, or else by an extension.
//     Any majority of the same voters, or of voters one change away, shares a
//     member with that one. So the latest end in any majority's ledgers is a bound.
//  2. A voter that has restarted, has applied a change of voters, or has seen the
//     level rise, may lack entries. It says since when its ledger is complete, and
//     any node is taken to hold the longest lease from then. One that has not
//     applied all that the leader has may have such a moment ahead, and bounds nothing.
//  3. No earlier leader can grant later. A voter that has answered us answers no
//     earlier term, and one that restarts lets MaxRound pass before it answers.
//  4. Nor is an extension missed. The leader acknowledges only while a majority's
//     promise not to extend holds. If that ever lapses it inherits anew. If not,
//     one voter of each extension has answered a round since it agreed, and within
//     MaxRound, so in the same run. Extensions are read from every answer.

// quorumState is what the rounds have shown, guarded by leadership.mu.
type quorumState struct {
	promisedUntil time.Time
	// The promises have held without a gap since a round that began at since,
	// when this node had applied index, and these were the voters.
	since       time.Time
	index       uint64
	electorate  []raft.Server
	testimonies map[string]testimony
}

type testimony struct {
	witnessReply
	asked, received time.Time
}

// inheritByLastContact is the rule of Level1. There each lease was asked for before
// a barrier that is in our log, and so before we last heard from a leader.
func (l *leadership) inheritByLastContact() {
	s := l.store
	until := latest(s.born, s.raft.LastContact()).Add(s.fsm.state.Load().LongestLease)
	for _, server := range s.servers() {
		l.holderOf(string(server.ID)).inherited = until
	}
}

// inheritDepartures allows for nodes that are no members, and that no ledger may remember.
func (l *leadership) inheritDepartures() {
	f := l.store.fsm
	if state := f.state.Load(); state.Departures > state.SettledDepartures {
		l.departedUntil = f.departedAt.Load().Add(state.LongestLease)
	}
}

func (l *leadership) hear(voter string, t testimony) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for node, left := range t.Extended {
		h := l.holderOf(node)
		h.extended = latest(h.extended, t.received.Add(left))
	}
	if l.quorum.testimonies == nil {
		l.quorum.testimonies = map[string]testimony{}
	}
	if t.asked.After(l.quorum.testimonies[voter].asked) {
		l.quorum.testimonies[voter] = t
	}
	l.tightenInherited()
}

// noteConfirmed follows a round that a majority has answered.
func (l *leadership) noteConfirmed(electorate []raft.Server, asked time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	lapsed := !time.Now().Before(l.quorum.promisedUntil)
	l.quorum.promisedUntil = asked.Add(lessDrift(l.store.promise()))
	if lapsed {
		l.inheritFromVoters(electorate, asked)
		l.changed.notify()
	}
}

// inheritFromVoters assumes the worst of every node, and then what the voters know.
func (l *leadership) inheritFromVoters(electorate []raft.Server, asked time.Time) {
	s, q := l.store, &l.quorum
	q.since, q.index, q.electorate = asked, s.fsm.applied.Load(), electorate
	for _, server := range s.servers() {
		l.holderOf(string(server.ID))
	}
	for _, t := range q.testimonies {
		for node := range t.Granted {
			l.holderOf(node)
		}
	}
	until := time.Now().Add(s.fsm.state.Load().LongestLease)
	for _, h := range l.holders {
		h.inherited = until
	}
	l.tightenInherited()
}

func (l *leadership) tightenInherited() {
	longest, now := l.store.fsm.state.Load().LongestLease, time.Now()
	for _, h := range l.holders {
		if !h.inherited.After(now) {
			continue
		}
		bound, known := l.quorum.bound(h.id, longest)
		if known && bound.Before(h.inherited) {
			h.inherited = bound
			l.changed.notify()
		}
	}
}

// bound is the earliest time by which some majority knows a node's leases to end.
func (q *quorumState) bound(node string, longest time.Duration) (_ time.Time, known bool) {
	var bounds []time.Time
	for _, voter := range q.electorate {
		t := q.testimonies[string(voter.ID)]
		if !t.asked.Before(q.since) && t.Applied >= q.index {
			bounds = append(bounds, t.received.Add(t.Bound(node, longest)))
		}
	}
	if len(bounds) < quorumOf(q.electorate) {
		return time.Time{}, false
	}
	slices.SortFunc(bounds, time.Time.Compare)
	return bounds[quorumOf(q.electorate)-1], true
}

// leaseBounds is what a leader has found to be over, so that later ones need not wait for it.
type leaseBounds struct {
	LongestLease      time.Duration `json:"longest_lease"`
	SettledDepartures uint64        `json:"settled_departures"`
}

func (l *leadership) tightenLeaseBounds() error {
	state := l.store.fsm.state.Load()
	stored := leaseBounds{state.LongestLease, state.SettledDepartures}
	found := l.findLeaseBounds(stored, state.Departures)
	if found == stored {
		return nil
	}
	_, err := l.commit(newJSONEntry(kindLeaseBounds, found).encode())
	return err
}

func (l *leadership) findLeaseBounds(bounds leaseBounds, departures uint64) leaseBounds {
	s := l.store
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	if !now.Before(l.quorum.promisedUntil) || now.Before(l.departedUntil) {
		return bounds
	}
	maps.DeleteFunc(l.holders, func(id string, h *holder) bool { return !h.holds(now) && !s.isMember(id) })
	allOurs, allMembers := true, true
	for id, h := range l.holders {
		allOurs = allOurs && (h.hasOurLength || !h.holds(now))
		allMembers = allMembers && s.isMember(id)
	}
	if allOurs {
		bounds.LongestLease = s.config.Lease
	}
	if allMembers {
		bounds.SettledDepartures = departures
	}
	return bounds
}
