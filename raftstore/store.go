package raftstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/internal/budget"
	"github.com/diameter-slf/slf/raftstore/internal/datadir"
	"github.com/diameter-slf/slf/raftstore/internal/mesh"
)

// Store is one node of a cluster. It is safe for concurrent use.
type Store struct {
	config Config
	log    *slog.Logger
	self   Member
	born   time.Time

	dir        *datadir.Dir
	fsm        *fsm
	mesh       *mesh.Mesh
	transport  *transport
	raft       *raft.Raft
	rpcServer  *http.Server
	rpcClients rpcClients

	standing   standing
	lease      lease
	leadership atomic.Pointer[leadership]
	leader     leaderWatch
	admission  *budget.Budget
	queue      proposalQueue
	// yieldedTerm is the last term whose leadership this node has given up.
	yieldedTerm atomic.Uint64
	tuning      sync.Mutex
	draining    atomic.Bool
	calls       atomic.Pointer[CallHandler]

	life    context.Context
	end     context.CancelCauseFunc
	running sync.WaitGroup
}

const (
	// One append carries at most this many entries, of up to half a MiB each.
	maxAppendEntries = 64
	// Close waits this long for the disk.
	closePatience = 10 * time.Second
)

var errClosed = errors.New("the node has stopped")

// Open starts a node. It returns once the node's own snapshot is loaded; joining
// and catching up go on until Ready returns nil.
func Open(config Config, machine StateMachine) (*Store, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	s := newStore(config)
	if err := s.openDir(); err != nil {
		return nil, err
	}
	if err := s.start(machine); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func newStore(config Config) *Store {
	config.Lease = cmp.Or(config.Lease, DefaultLease)
	s := &Store{
		config: config, log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
		born: time.Now(), admission: budget.New(maxPendingBytes, admissionPatience),
	}
	s.life, s.end = context.WithCancelCause(context.Background())
	s.lease.current.incarnation = datadir.NewID()
	s.leader.change(s.life)
	return s
}

func (s *Store) openDir() (err error) {
	owner := datadir.Owner{Life: s.life, Fail: s.fail, AwaitsStored: s.commitsThroughFollowers}
	s.dir, err = datadir.Open(s.config.Dir, s.config.Mode, s.raftLogger(), owner)
	if err != nil {
		return fmt.Errorf("data directory %s: %w", s.config.Dir, err)
	}
	return nil
}

func (s *Store) start(machine StateMachine) (err error) {
	identity := s.dir.Identity()
	hasState, err := s.dir.HasState()
	if err != nil {
		return err
	}
	if !hasState && identity.Cluster != "" && len(s.config.Seeds) == 0 {
		return fmt.Errorf("the node in %s was joining a cluster: say again which nodes to join, "+
			"or use a new directory", s.config.Dir)
	}
	s.mesh, err = mesh.Listen(mesh.Config{
		Node: identity.Node, Mode: s.config.Mode, Cluster: s.ClusterID,
		Levels: func() (own, needed int) { return int(s.ownLevel()), int(s.storedLevel()) },
		Bind:   s.config.Bind, Advertise: s.config.Advertise, TLS: s.config.TLS, Log: quieted(s.log),
		Serving: func() bool { return s.leaseLeft() > 0 }, Recorded: s.addressOf,
		OnStranger: s.noteStranger, OnTwin: s.noteTwin,
	})
	if err != nil {
		return fmt.Errorf("the Raft listener: %w", err)
	}
	s.self = Member{ID: identity.Node, Name: identity.Node, Address: s.mesh.Address(), API: s.config.API, ReadReplica: s.config.ReadReplica}
	if s.config.Name != nil {
		s.self.Name = s.config.Name(identity.Node)
	}
	if err := s.self.check(); err != nil {
		return err
	}
	if s.fsm, err = newFSM(s.life, machine, s.dir, s.fail); err != nil {
		return err
	}
	s.transport = s.newTransport()
	if s.raft, err = raft.NewRaft(s.raftConfig(), s.fsm, s.dir.Logs, s.dir.Stable, s.dir.Snapshots, s.transport); err != nil {
		return s.explainStart(err)
	}
	s.serveRPC()
	close(s.transport.started)
	s.mesh.Serve()
	if hasState && identity.Cluster == "" { // it stopped half-way through founding
		if err := s.dir.SaveCluster(datadir.NewID()); err != nil {
			return err
		}
	}
	if len(s.servers()) > 1 { // a copy of a cluster's only voter would need nobody's leave to serve
		s.mesh.LookForTwin()
	}
	s.running.Go(s.followElections)
	s.running.Go(s.renewLeases)
	s.running.Go(s.extendLeases)
	s.running.Go(func() { s.findCluster(hasState) })
	s.running.Go(s.compact)
	s.running.Go(s.watchSpace)
	return nil
}

func (s *Store) explainStart(err error) error {
	if snapshots, _ := s.dir.Snapshots.List(); len(snapshots) > 0 && s.fsm.applied.Load() == 0 {
		err = fmt.Errorf("%w: %s: %w", datadir.ErrSnapshot, snapshots[0].ID, cmp.Or(s.fsm.loadFailure, err))
	}
	return fmt.Errorf("data directory %s: %w", s.config.Dir, err)
}

// tick is the unit of Raft's timeouts and of lease renewal.
func (s *Store) tick() time.Duration { return s.config.Lease / 10 }

func (s *Store) raftConfig() *raft.Config {
	c := raft.DefaultConfig()
	c.LocalID, c.Logger = raft.ServerID(s.dir.Identity().Node), s.raftLogger()
	c.HeartbeatTimeout, c.ElectionTimeout, c.LeaderLeaseTimeout = s.tick(), s.tick(), s.tick()
	c.BatchApplyCh, c.MaxAppendEntries = true, maxAppendEntries
	c.ShutdownOnRemove = false
	c.SnapshotThreshold = math.MaxUint64 // Raft counts entries; compact counts bytes
	return c
}

// fail stops the node's reads and background work for good.
func (s *Store) fail(cause error) {
	s.lease.revoke()
	s.end(cause)
}

// Done is closed when the node has failed or is closed.
func (s *Store) Done() <-chan struct{} { return s.life.Done() }

// Err says why Done is closed, and is nil until then.
func (s *Store) Err() error { return context.Cause(s.life) }

// Self describes this node.
func (s *Store) Self() Member { return s.self }

// ClusterID is "" until the node has founded or found its cluster.
func (s *Store) ClusterID() string { return s.dir.Identity().Cluster }

// Drain turns the node unready and hands over leadership. Reads stay right, and
// writes go on, until Close.
func (s *Store) Drain(ctx context.Context) {
	s.draining.Store(true)
	if s.IsLeader() && len(voters(s.servers())) > 1 {
		if err := s.Transfer(ctx, ""); err != nil {
			s.log.Warn("could not hand over leadership", "error", err)
		}
	}
}

// Close gives up the node's lease, so that no write waits for it, and stops.
func (s *Store) Close() error {
	if s.raft != nil && s.Err() == nil {
		s.draining.Store(true)
		s.lease.revoke()
		s.announceRelease(s.lease.surrender())
	}
	s.fail(errClosed)
	stopped := make(chan error, 1)
	go func() { stopped <- s.stop() }()
	select {
	case err := <-stopped:
		return err
	case <-time.After(closePatience):
		return fmt.Errorf("the disk of %s has not finished a write; the node stops without it", s.config.Dir)
	}
}

func (s *Store) stop() error {
	var err error
	if s.raft != nil {
		err = errors.Join(s.rpcServer.Close(), s.raft.Shutdown().Error())
		s.running.Wait()
		s.rpcClients.close()
	}
	if s.transport != nil {
		err = errors.Join(err, s.transport.Close())
		s.transport.CloseStreams()
	}
	if s.fsm != nil {
		s.fsm.close()
	}
	if s.mesh != nil {
		err = errors.Join(err, s.mesh.Close())
	}
	return errors.Join(err, s.dir.Close())
}
