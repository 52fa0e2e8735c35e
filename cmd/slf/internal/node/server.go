package node

import (
	"errors"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp"
)

// A shard's sessions outlive its nodes, so its Origin-State-Id never changes (RFC 6733 §8.16).
const lastingState = 1

// Server is that mode, with its own settings.
type Server struct {
	sipapp.Config
	SecuredPeers, OwnNoncePeers []string
	KeyFile                     string
	data                        *sipapp.Machine
}

func (*Server) name() string                     { return sipapp.Mode }
func (*Server) applications() []wire.Application { return sipapp.Applications() }
func (*Server) headroom() headroom               { return serverHeadroom }

func (s *Server) check() error {
	var securedErr, ownNonceErr, keysErr error
	s.Secured, securedErr = peering.ParsePeerSet(s.SecuredPeers...)
	s.OwnNonce, ownNonceErr = peering.ParsePeerSet(s.OwnNoncePeers...)
	if s.KeyFile != "" {
		s.KeySecrets, keysErr = sipapp.ReadKeyFile(s.KeyFile)
	}
	return errors.Join(securedErr, ownNonceErr, keysErr, s.Check())
}

func (s *Server) machine(dataDir string) raftstore.StateMachine {
	s.data = sipapp.NewMachine(dataDir)
	return s.data.StateMachine()
}

func (s *Server) attach(n *parts) error {
	s.Realm, s.Logger = n.settings.Realm, n.log
	once := n.client
	once.Patience = -1 // a request is waiting
	neighbours := api.NewDialer(once)
	s.Neighbours = func(address string) (sipapp.Neighbour, error) { return neighbours.Client(address) }
	server, err := sipapp.NewServer(s.Config, n.store, s.data)
	if err != nil {
		return err
	}
	n.peering.Handler, n.peering.OnOpen, n.peering.OriginStateID = server, server.PeerOpened, lastingState
	n.peering.IsLookup, n.peering.ReportOverload = sipapp.IsLookup, true
	n.served.Server, n.background, n.aliases = server, server.Run, server.Identities
	n.setPeers = func(mode Mode) { server.SetPeers(mode.(*Server).Secured, mode.(*Server).OwnNonce) }
	return n.metrics.Register(onScrape(func(out chan<- prometheus.Metric) {
		census := server.Census()
		gauge(out, "subscribers", "The shard's subscribers.", float64(census.Subscribers))
		gauge(out, "registrations", "Subscribers with an AOR that is registered.", float64(census.Registered))
		gauge(out, "sessions", "Diameter user sessions.", float64(census.Sessions))
		gauge(out, "notices_pending", "RTRs, PPRs, ASRs and RARs that are yet to be answered.", float64(census.PendingNotices))
		for result, count := range server.Authentications() {
			counter(out, "authentications_total", "MARs that this node has answered, by what came of them.", count, label{"result", result})
		}
	}))
}
