// Package sipapp is the Diameter server of RFC 4740, and of Cx: one replica of a shard.
//
// A [Server] answers Diameter requests, sends those that it owes, and is what the
// API provisions. Its errors have the classes of package raftstore.
//
// The work is done under internal:
//
//	diameter   decodes requests and encodes answers
//	cx         is 3GPP's encoding, and ims its XML
//	rules      decides them, as pure functions; groups, sessions and calls likewise
//	milenage   makes AKA's vectors, from keys that keyring encrypts
//	provision  changes subscribers
//	moves      hands users to other shards, and knows who owns each
//	signals    has sessions and calls ended or re-authorized
//	notices    delivers the requests that the server owes
//	upkeep     runs the background work
//	listing    reads for the API
//	shard      what those share; records lays the data out, and kv replicates it
package sipapp

import (
	"cmp"
	"context"
	"log/slog"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/diameter"
	"github.com/diameter-slf/slf/sipapp/internal/keyring"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/listing"
	"github.com/diameter-slf/slf/sipapp/internal/moves"
	"github.com/diameter-slf/slf/sipapp/internal/provision"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/sessions"
	"github.com/diameter-slf/slf/sipapp/internal/shard"
	"github.com/diameter-slf/slf/sipapp/internal/signals"
	"github.com/diameter-slf/slf/sipapp/internal/upkeep"
)

// Mode is the raftstore mode of a server.
const Mode = "server"

// Applications are what a server's node advertises.
func Applications() []wire.Application {
	return []wire.Application{wire.AppSIP, wire.AppAccounting, wire.AppCx}
}

// Machine is one replica's copy of a shard's data.
type Machine struct{ data *kv.Machine }

// NewMachine returns an empty copy, which keeps a scratch file in dir.
func NewMachine(dir string) *Machine {
	data := kv.NewMachine(dir)
	data.Summarise(records.NewSummary)
	return &Machine{data}
}

// StateMachine is what to open the raftstore with.
func (m *Machine) StateMachine() raftstore.StateMachine { return m.data }

// Close frees the scratch file, once the store is closed.
func (m *Machine) Close() { m.data.Close() }

// Server is a peering.InlineHandler.
type Server struct {
	diameter  *diameter.Handler
	provision provision.Service
	moves     moves.Service
	signals   signals.Service
	listing   listing.Service
	upkeep    upkeep.Service
}

// NewServer takes the store that replicates machine.
func NewServer(config Config, store *raftstore.Store, machine *Machine) (*Server, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	ring, _ := keyring.New(config.KeySecrets) // Check has seen to it
	shared := &shard.Shard{
		DB: kv.DB{Machine: machine.data, Store: store}, Realm: config.Realm, Ring: ring,
		Log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
	}
	policy, restarts := config.policy(), upkeep.NewRestarts()
	mover := moves.Service{Shard: shared}
	if config.Neighbours != nil {
		mover.Dial = func(address string) (moves.Neighbour, error) { return config.Neighbours(address) }
	}
	server := &Server{
		diameter: &diameter.Handler{
			Shard: shared, Moves: mover, Policy: policy, NoteOriginState: restarts.Note,
			Sessions:    sessions.Policy{Lifetime: config.AuthorizationLifetime, Grace: config.GracePeriod, Timeout: config.SessionTimeout},
			OtherRealms: config.OtherRealms, Delegate: config.Delegate,
		},
		provision: provision.Service{Shard: shared, Moves: mover, DigestRealm: policy.Realm},
		moves:     mover,
		signals:   signals.Service{Shard: shared},
		listing:   listing.Service{Shard: shared},
		upkeep:    upkeep.Service{Shard: shared, Restarts: restarts, CallRetention: config.CallRetention},
	}
	server.SetPeers(config.Secured, config.OwnNonce)
	return server, nil
}

// SetPeers replaces Config.Secured and Config.OwnNonce.
func (s *Server) SetPeers(secured, ownNonce peering.PeerSet) {
	s.diameter.Trust.Store(&diameter.Trust{Secured: secured, OwnNonce: ownNonce})
}

// IsLookup is for peering.Config.IsLookup.
func IsLookup(request wire.Message) bool { return diameter.IsLookup(request) }

// ServeDiameter answers a request. Whatever Destination-Host it names is
// accepted, since a relay that has followed a redirect leaves the locator's there.
func (s *Server) ServeDiameter(ctx context.Context, request *peering.Request) wire.Message {
	return s.diameter.ServeDiameter(ctx, request)
}

// AppendAnswers answers LIRs and UARs on the goroutine that has read them.
func (s *Server) AppendAnswers(dst []byte, requests []peering.Request) []byte {
	return s.diameter.AppendAnswers(dst, requests)
}

// PeerOpened is for peering.Config.OnOpen: a client's new Origin-State-Id ends its old sessions.
func (s *Server) PeerOpened(conn *peering.Conn) {
	if peer := conn.Peer(); peer.OriginStateID != 0 {
		s.upkeep.Restarts.Note(peer.OriginHost, peer.OriginStateID)
	}
}

// Run delivers the server's requests through node, and expires sessions and
// records, until ctx ends.
func (s *Server) Run(ctx context.Context, node *peering.Node) { s.upkeep.Run(ctx, node) }
