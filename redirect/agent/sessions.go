package agent

import (
	"hash/maphash"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/diameter-slf/slf/peering/wire"
)

// fingerprint stands for a Session-Id or host name of any length.
type fingerprint [2]uint64

var fingerprintSeeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

func fingerprintOf(name []byte) fingerprint {
	return fingerprint{maphash.Bytes(fingerprintSeeds[0], name), maphash.Bytes(fingerprintSeeds[1], name)}
}

// sessions is this node's memory of where the two ends of stateful sessions are.
type sessions struct {
	known *lru.Cache[fingerprint, session]
	used  atomic.Bool
}

type session struct {
	binding
	// via is the peer that the client's requests came through.
	via string
}

func newSessions(limit int) *sessions {
	known, _ := lru.New[fingerprint, session](limit) // it fails only for a size below one
	return &sessions{known: known}
}

func (s *sessions) get(id []byte) (session, bool) {
	if id == nil || !s.used.Load() {
		return session{}, false
	}
	return s.known.Get(fingerprintOf(id))
}

func (s *sessions) find(id []byte) (binding, bool) {
	found, known := s.get(id)
	return found.binding, known
}

func (s *sessions) put(id []byte, found session) {
	s.used.Store(true)
	s.known.Add(fingerprintOf(id), found)
}

func (s *sessions) end(id []byte) { s.known.Remove(fingerprintOf(id)) }

// isStateful goes by the first of the messages that says; state is the default (RFC 6733 §8.11).
func isStateful(messages ...wire.Message) bool {
	for _, m := range messages {
		if state, said := m.Find(wire.AuthSessionState).Uint32(); said {
			return wire.SessionState(state) != wire.NoStateMaintained
		}
	}
	return true
}

func endsSession(request wire.Message) bool {
	const eventRecord, stopRecord = 1, 4 // RFC 6733 §9.8.1
	// CC-Request-Type, with its TERMINATION_REQUEST and EVENT_REQUEST (RFC 8506 §8.3).
	const ccRequestType, ccTermination, ccEvent = wire.Code(416), 3, 4
	record, _ := request.Find(wire.AccountingRecordType).Uint32()
	credit, _ := request.Find(ccRequestType).Uint32()
	return request.Command() == wire.SessionTermination ||
		record == eventRecord || record == stopRecord || credit == ccTermination || credit == ccEvent
}
