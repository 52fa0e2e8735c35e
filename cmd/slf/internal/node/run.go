package node

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/api/server"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp"
)

// Mode is what tells a locator from a server. All else is shared.
type Mode interface {
	name() string
	applications() []wire.Application
	check() error
	// machine returns the state to replicate.
	machine(dataDir string) raftstore.StateMachine
	// attach fills in the mode's parts of a node whose store is open.
	attach(*parts) error
}

// parts is a node while it is put together.
type parts struct {
	*Plan
	store    *raftstore.Store
	diameter *peering.Node // set before anything is served
	web      *server.Server
	served   server.Node
	metrics  *prometheus.Registry
	// aliases returns the other identities of an identity's user.
	aliases func(identity string) []string
	// background, if set, runs beside the Diameter node until ctx ends.
	background func(ctx context.Context, diameter *peering.Node)
}

// Run serves until ctx ends or the node fails.
func (p *Plan) Run(ctx context.Context) (err error) {
	if path := p.settings.AuditLog; path != "" {
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }() // every line was written at once
		p.api.Audit = slog.New(slog.NewJSONHandler(file, nil))
	}
	var heap memory
	go heap.manage(ctx)
	web, err := server.Listen(p.api)
	if err != nil {
		return err
	}
	p.store.API = cmp.Or(p.settings.APIAdvertise, web.Address())
	p.store.Name = func(id string) string { return cmp.Or(p.settings.Name, p.originHost(id)) }
	n := &parts{Plan: p, web: web, metrics: prometheus.NewRegistry()}
	if n.store, err = raftstore.Open(p.store, p.mode.machine(p.settings.DataDir)); err != nil {
		web.Shutdown(ctx)
		return err
	}
	defer func() { err = errors.Join(err, n.store.Close()) }()
	heap.tidy(0)
	return n.serve(ctx)
}

func (p *Plan) originHost(nodeID string) string {
	return cmp.Or(p.settings.OriginHost, p.mode.name()+"-"+nodeID+"."+p.settings.Realm)
}

func (n *parts) serve(ctx context.Context) error {
	n.peering.OriginHost = n.originHost(n.store.Self().ID)
	if err := n.mode.attach(n); err != nil {
		return err
	}
	diameter, err := peering.NewNode(n.peering.Config)
	if err != nil {
		return err
	}
	n.diameter = diameter
	stopBackground := n.startBackground(diameter)
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), n.settings.ShutdownTimeout)
		defer cancel()
		n.store.Drain(ctx)
		stopBackground()
		diameter.Shutdown(ctx)
		n.web.Shutdown(ctx)
	}()
	listening, err := n.peering.Start(diameter)
	if err != nil {
		return err
	}
	n.served.Store, n.served.Metrics, n.served.Peers = n.store, n.serveMetrics(diameter), func() []api.Peer { return peersOf(diameter) }
	n.served.Counts = func() api.Counts { return countsOf(diameter) }
	n.served.Trace = n.tracer(diameter)
	n.web.Serve(n.served)
	self := n.store.Self()
	n.log.Info(n.mode.name()+" started", "version", n.settings.Version, "node", self.ID, "origin_host", diameter.OriginHost(),
		"realm", diameter.OriginRealm(), "diameter", listening, "api", n.web.Address(), "raft", self.Address)
	select {
	case <-ctx.Done():
		n.log.Info("shutting down")
		return nil
	case <-n.store.Done():
		return n.store.Err()
	}
}

func (n *parts) startBackground(diameter *peering.Node) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if n.background != nil {
			n.background(ctx, diameter)
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

func peersOf(diameter *peering.Node) []api.Peer {
	peers := []api.Peer{}
	for _, status := range diameter.Peers() {
		peers = append(peers, api.Peer(status))
	}
	return peers
}

// Recover runs raftstore.Recover with the state machine of the directory's mode.
func Recover(dir string, dryRun bool) (raftstore.Recovery, error) {
	name, err := raftstore.ModeOf(dir)
	if err != nil {
		return raftstore.Recovery{}, err
	}
	mode, known := map[string]Mode{locator.Mode: &Locator{}, sipapp.Mode: &Server{}}[name]
	if !known {
		return raftstore.Recovery{}, errors.New("the directory's mode is not known to this release")
	}
	return raftstore.Recover(dir, mode.machine(dir), dryRun)
}
