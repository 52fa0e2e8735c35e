package records

import (
	"hash/maphash"
	"slices"

	"github.com/fxamacker/cbor/v2"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Census has the numbers of some kinds of record.
type Census struct{ Subscribers, Registered, Sessions, PendingNotices int64 }

// summary is a census, and an index of plain registrations, with which most look-ups need
// no record. What the index lacks is read from the store, so it may leave out anything.
type summary struct {
	Census
	// These have no pointers, so that millions of entries cost the garbage collector nothing.
	registered map[fingerprint]registration
	// restricted are the users that a UAR may refuse: they are barred, or may not roam everywhere.
	restricted map[nameHash]struct{}

	servers   []*model.Server
	serverIDs map[string]uint32
}

// maxIndexedServers bounds the URIs, which clients choose.
const maxIndexedServers = 4096

type (
	fingerprint  [2]uint64
	nameHash     uint64
	registration struct {
		owner  nameHash
		server uint32
	}
)

var seeds = [...]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

func fingerprintOf(aor string) fingerprint {
	return fingerprint{maphash.String(seeds[0], aor), maphash.String(seeds[1], aor)}
}

// NewSummary is for kv.Machine.Summarise.
func NewSummary() kv.Summary {
	return &summary{registered: map[fingerprint]registration{}, restricted: map[nameHash]struct{}{}, serverIDs: map[string]uint32{}}
}

func (s *summary) Contents() raftstore.Contents { return raftstore.Contents{Users: s.Subscribers} }

func (*summary) Follows(key []byte) bool {
	return len(key) > 0 && slices.Contains([]byte(AccountKeys+StateKeys+SessionKeys+QueueKeys), key[0])
}

func oneIf(condition bool) int64 {
	if condition {
		return 1
	}
	return 0
}

func (s *summary) Change(key, old, current []byte) {
	growth, owner := oneIf(current != nil)-oneIf(old != nil), nameHash(maphash.Bytes(seeds[0], key[1:]))
	switch string(key[:1]) {
	case AccountKeys:
		s.Subscribers += growth
		s.changeAccount(owner, current)
	case StateKeys:
		s.changeState(owner, decodePart[statePart](old), decodePart[statePart](current))
	case SessionKeys:
		s.Sessions += growth
	case QueueKeys:
		s.PendingNotices += growth
	}
}

// present is a field whose value does not matter.
type present bool

func (p *present) UnmarshalCBOR([]byte) error {
	*p = true
	return nil
}

var _ cbor.Unmarshaler = new(present)

// decodePart gives the zero value for a record that is absent.
func decodePart[T any](data []byte) (part T) {
	if data != nil {
		part, _ = Decode[T](data) // one that cannot be read is reported to whoever asks for it
	}
	return part
}

func (s *summary) changeAccount(owner nameHash, account []byte) {
	subscriber := decodePart[struct {
		Subscriber struct {
			VisitedNetworks present `cbor:"5,keyasint"`
			Barred          present `cbor:"6,keyasint"`
		} `cbor:"1,keyasint"`
	}](account).Subscriber
	if subscriber.VisitedNetworks || subscriber.Barred {
		s.restricted[owner] = struct{}{}
	} else {
		delete(s.restricted, owner)
	}
}

// statePart is of model.State.
type statePart struct {
	Server struct {
		URI string `cbor:"1,keyasint"`
	} `cbor:"1,keyasint"`
	Registered []string `cbor:"2,keyasint"`
	Cleared    []string `cbor:"4,keyasint"`
	Pending    present  `cbor:"5,keyasint"`
	Arrival    present  `cbor:"10,keyasint"`
}

func (s *summary) changeState(owner nameHash, old, current statePart) {
	s.Registered += oneIf(len(current.Registered) > 0) - oneIf(len(old.Registered) > 0)
	for _, aor := range old.Registered {
		delete(s.registered, fingerprintOf(aor))
	}
	if len(current.Registered) == 0 || current.Pending || current.Arrival {
		return
	}
	server, isIndexed := s.serverID(current.Server.URI)
	for _, aor := range current.Registered {
		if isIndexed && !slices.Contains(current.Cleared, aor) {
			s.registered[fingerprintOf(aor)] = registration{owner, server}
		}
	}
}

func (s *summary) serverID(uri string) (id uint32, isIndexed bool) {
	id, isIndexed = s.serverIDs[uri]
	if isIndexed || len(s.servers) == maxIndexedServers {
		return id, isIndexed
	}
	id = uint32(len(s.servers))
	s.servers, s.serverIDs[uri] = append(s.servers, &model.Server{URI: uri}), id
	return id, true
}

// CensusOf reads no records.
func CensusOf(m *kv.Machine) (census Census) {
	m.ReadSummary(func(s kv.Summary) { census = s.(*summary).Census })
	return census
}

// ServerOfPlain returns the SIP server of a canonical AOR that is plainly registered: its user has no
// restriction, no authentication under way and no unfinished move, and has the name, if one is given.
// Otherwise it may return nil. The server has only its URI, and must not be changed.
func ServerOfPlain(m *kv.Machine, aor, name string) (server *model.Server) {
	m.ReadSummary(func(kept kv.Summary) {
		s := kept.(*summary)
		r, isRegistered := s.registered[fingerprintOf(aor)]
		_, isRestricted := s.restricted[r.owner]
		if isRegistered && !isRestricted && (name == "" || r.owner == nameHash(maphash.String(seeds[0], name))) {
			server = s.servers[r.server]
		}
	})
	return server
}
