package node

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"sync/atomic"
	"time"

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
	headroom() headroom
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
	// setPeers takes the peer lists of the same mode with other settings.
	setPeers func(Mode)

	inForce      atomic.Pointer[Plan]
	reloadFailed atomic.Bool
	audit        *auditLog
}

// Run serves until ctx ends or the node fails.
func (p *Plan) Run(ctx context.Context) (err error) {
	startReloading := OnHangup(ctx, p.log)
	n := &parts{Plan: p, metrics: prometheus.NewRegistry(), audit: &auditLog{Handler: p.log.Handler()}}
	if err := n.audit.open(p.settings.AuditLog); err != nil {
		return err
	}
	defer func() { _ = n.audit.open("") }() // which only closes
	p.api.Audit = slog.New(n.audit)
	n.followReloads()
	var heap memory
	go heap.manage(ctx, p.mode.headroom())
	web, err := server.Listen(p.api)
	if err != nil {
		return err
	}
	p.store.API = cmp.Or(p.settings.APIAdvertise, web.Address())
	p.store.Name = func(id string) string { return cmp.Or(p.settings.Name, p.originHost(id)) }
	n.web = web
	if n.store, err = raftstore.Open(p.store, p.mode.machine(p.settings.DataDir)); err != nil {
		web.Shutdown(ctx)
		return err
	}
	defer func() { err = errors.Join(err, n.store.Close()) }()
	heap.tidy(0)
	return n.serve(ctx, startReloading)
}

func (p *Plan) originHost(nodeID string) string {
	return cmp.Or(p.settings.OriginHost, p.mode.name()+"-"+nodeID+"."+p.settings.Realm)
}

func (n *parts) serve(ctx context.Context, startReloading func(func() error)) error {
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
	n.served.Shards = n.client
	n.web.Serve(n.served)
	startReloading(n.reload)
	n.scheduleBackups(ctx)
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

func (n *parts) scheduleBackups(ctx context.Context) {
	if n.settings.Backups.Dir == "" {
		return
	}
	schedule := &backupSchedule{Backups: n.settings.Backups, store: n.store, mode: n.mode.name(), log: n.log, started: time.Now()}
	n.metrics.MustRegister(onScrape(schedule.collect))
	go schedule.run(ctx)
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

// machineOf returns an empty state machine of a data directory's mode.
func machineOf(dir string) (raftstore.StateMachine, error) {
	name, err := raftstore.ModeOf(dir)
	if err != nil {
		return nil, err
	}
	mode, known := map[string]Mode{locator.Mode: &Locator{}, sipapp.Mode: &Server{}}[name]
	if !known {
		return nil, errors.New("the directory's mode is not known to this release")
	}
	return mode.machine(dir), nil
}

// Recover runs raftstore.Recover.
func Recover(dir string, dryRun bool) (raftstore.Recovery, error) {
	machine, err := machineOf(dir)
	if err != nil {
		return raftstore.Recovery{}, err
	}
	return raftstore.Recover(dir, machine, dryRun)
}

// BackUpStopped runs raftstore.BackUpStopped.
func BackUpStopped(dir string, w io.Writer) error {
	machine, err := machineOf(dir)
	if err != nil {
		return err
	}
	return raftstore.BackUpStopped(dir, machine, w)
}
