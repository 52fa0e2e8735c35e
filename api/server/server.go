// Package server is the HTTP API of a node, whatever its mode.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/internal/budget"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp"
)

const (
	maxConnections = 2048
	maxHeaderBytes = 16 << 10
	maxBody        = 1 << 20
	// Bodies above smallBody share maxBodiesAtWork, and wait bodyPatience for their turn.
	smallBody         = 4 << 10
	maxBodiesAtWork   = 3 << 20
	bodyPatience      = 5 * time.Second
	retryAfterSeconds = "1"
	// A client gets this long for each step of sending or receiving.
	clientPatience = 30 * time.Second
)

// Config describes the listener and who may use it.
type Config struct {
	Address string
	// TLS is called for each connection. Clients are known by their tokens, so
	// they are not asked for certificates.
	TLS    func() *tls.Config
	Tokens Tokens
	// Insecure allows an Address off loopback without TLS and an admin token.
	Insecure bool
	Logger   *slog.Logger
	// Audit gets a line for every change that is asked for. It defaults to Logger.
	Audit *slog.Logger
}

// Node is what the API serves.
type Node struct {
	Store *raftstore.Store
	// Either Locator or Server is set.
	Locator *locator.Service
	Server  *sipapp.Server
	// Shards is how the node calls the APIs of its cluster and its shards. Its addresses are not used.
	Shards api.Config
	// Health, if set, says how a locator finds a pool's hosts.
	Health func(locator.Pool) []locator.HostHealth
	// Counts returns the node's totals of answered requests.
	Counts func() api.Counts
	// Trace calls emit with each exchange about an identity, until ctx ends or emit fails.
	Trace   func(ctx context.Context, identity string, emit func(api.Exchange) error) error
	Peers   func() []api.Peer
	Metrics http.Handler
}

// ErrOpenListener refuses an API that anyone on the network could use.
var ErrOpenListener = errors.New("an API listener off loopback needs TLS and an admin token")

// Check reports what is wrong with the configuration, as Listen would.
func (c Config) Check() error {
	if _, _, err := net.SplitHostPort(c.Address); err != nil {
		return fmt.Errorf("the API address: %w", err)
	}
	switch {
	case len(c.Tokens.Read) > 0 && len(c.Tokens.Admin) == 0:
		return errors.New("with a read-only token there must be an admin token too")
	case (c.TLS == nil || len(c.Tokens.Admin) == 0) && !c.Insecure && !raftstore.IsLoopback(c.Address):
		return fmt.Errorf("%s: %w", c.Address, ErrOpenListener)
	default:
		return nil
	}
}

// Server is a listening API.
type Server struct {
	config     Config
	loopback   bool
	address    net.Addr
	http       *http.Server
	routes     atomic.Pointer[http.ServeMux]
	stopping   context.Context
	bodies     *budget.Budget
	tokens     atomic.Pointer[Tokens]
	store      atomic.Pointer[raftstore.Store] // nil until Serve
	background sync.WaitGroup
}

// Listen answers at once, but only /healthz with success until Serve is called.
func Listen(config Config) (*Server, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", config.Address)
	if err != nil {
		return nil, fmt.Errorf("the API listener: %w", err)
	}
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	config.Audit = cmp.Or(config.Audit, config.Logger)
	s := &Server{config: config, loopback: raftstore.IsLoopback(config.Address), address: listener.Addr()}
	s.tokens.Store(&config.Tokens)
	s.bodies = budget.New(maxBodiesAtWork, bodyPatience)
	s.install([]route{healthRoute}, raftstore.ErrUnavailable.Errorf("the node is loading its data"))
	s.http = &http.Server{
		Handler:           http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { s.routes.Load().ServeHTTP(w, r) }),
		ReadHeaderTimeout: clientPatience, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: maxHeaderBytes,
		ErrorLog: slog.NewLogLogger(config.Logger.Handler(), slog.LevelDebug),
	}
	var stop context.CancelFunc
	s.stopping, stop = context.WithCancel(context.Background())
	s.http.RegisterOnShutdown(stop)
	listener = netutil.LimitListener(listener, maxConnections)
	if config.TLS != nil {
		listener = tls.NewListener(listener, &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
			current := config.TLS().Clone()
			current.ClientAuth = tls.NoClientCert
			return current, nil
		}})
	}
	go func() { _ = s.http.Serve(listener) }() // it ends with Shutdown
	return s, nil
}

// SetTokens replaces those of the Config, unless Check would then fail.
func (s *Server) SetTokens(tokens Tokens) error {
	config := s.config
	config.Tokens = tokens
	if err := config.Check(); err != nil {
		return err
	}
	s.tokens.Store(&tokens)
	return nil
}

// Address is the bound host:port.
func (s *Server) Address() string { return s.address.String() }

// Refused counts the requests that were too many to wait their turn.
func (s *Server) Refused() uint64 { return s.bodies.Refused() }

// Serve starts answering for a node. For a locator it also starts running jobs.
func (s *Server) Serve(node Node) {
	s.store.Store(node.Store)
	traffic := &history{}
	go traffic.record(s.stopping, node.Counts)
	sl := newLocatorAPI(node, s.config.Logger)
	if node.Locator != nil {
		s.background.Go(func() { sl.jobs.Run(s.stopping) })
	}
	s.install(routesOf(node, sl, traffic), raftstore.ErrNotFound.Errorf("this node is a %s, and has no such method and path", node.Store.Describe().Mode))
}

func routesOf(node Node, sl locatorAPI, traffic *history) []route {
	routes := slices.Concat([]route{healthRoute}, clusterRoutes(node), watchRoutes(node, traffic), deploymentRoutes(node), consoleRoutes())
	if node.Server != nil {
		routes = append(routes, serverRoutes(node.Server)...)
	}
	if node.Locator != nil {
		routes = slices.Concat(routes, sl.tableRoutes(), sl.changeRoutes(), sl.subscriberRoutes(), sl.jobRoutes())
	}
	return routes
}

func (s *Server) install(routes []route, otherwise error) {
	mux := http.NewServeMux()
	for _, r := range routes {
		mux.Handle(r.pattern, s.handler(r))
	}
	mux.Handle("/", s.handler(route{access: anyone, serve: action{run: func(*exchange) error { return otherwise }}}))
	s.routes.Store(mux)
}

// Shutdown lets requests, and the batches that jobs are moving, finish until ctx ends.
func (s *Server) Shutdown(ctx context.Context) {
	if s.http.Shutdown(ctx) != nil {
		_ = s.http.Close() // the listener is closed already
	}
	ended := make(chan struct{})
	go func() {
		s.background.Wait()
		close(ended)
	}()
	select {
	case <-ended:
	case <-ctx.Done():
	}
}
