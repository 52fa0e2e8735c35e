package raftstore

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hashicorp/raft"
	autopilot "github.com/hashicorp/raft-autopilot"
)

// A non-voter is promoted once it has been this close to the leader for a tick.
const maxPromotionLag = 1000

func (l *leadership) startAutopilot() *autopilot.Autopilot {
	s := l.store
	pilot := autopilot.New(pilotRaft{s.raft, l}, pilotDelegate{s},
		autopilot.WithLogger(s.raftLogger()), autopilot.WithPromoter(promoter{autopilot.DefaultPromoter(), s}),
		autopilot.WithUpdateInterval(s.tick()), autopilot.WithReconcileInterval(s.tick()))
	pilot.Start(l.ctx)
	return pilot
}

// pilotRaft puts autopilot's changes in line with the leader's own.
type pilotRaft struct {
	*raft.Raft
	leadership *leadership
}

func (p pilotRaft) AddVoter(id raft.ServerID, _ raft.ServerAddress, previous uint64, timeout time.Duration) raft.IndexFuture {
	return p.change(id, func(server raft.Server) raft.IndexFuture {
		p.leadership.store.log.Info("giving a node its vote", "node", string(id))
		return p.Raft.AddVoter(id, server.Address, previous, timeout)
	})
}

func (p pilotRaft) DemoteVoter(id raft.ServerID, previous uint64, timeout time.Duration) raft.IndexFuture {
	return p.change(id, func(raft.Server) raft.IndexFuture { return p.Raft.DemoteVoter(id, previous, timeout) })
}

// change keeps what was decided a moment ago from bringing back a node that has been removed since.
func (p pilotRaft) change(id raft.ServerID, start func(raft.Server) raft.IndexFuture) raft.IndexFuture {
	l := p.leadership
	return finished{l.reconfigure(l.ctx, func() error {
		server, isMember := findServer(l.store.servers(), string(id))
		if !isMember {
			return errors.New("the node has been removed")
		}
		return l.configure(func() raft.IndexFuture { return start(server) })
	})}
}

// finished is a future that has been waited for.
type finished struct{ err error }

func (f finished) Error() error { return f.err }
func (finished) Index() uint64  { return 0 }

type pilotDelegate struct{ store *Store }

func (d pilotDelegate) AutopilotConfig() *autopilot.Config {
	tick := d.store.tick()
	return &autopilot.Config{LastContactThreshold: tick, MaxTrailingLogs: maxPromotionLag, ServerStabilizationTime: tick}
}

// Only an operator removes a node, and Status asks the nodes themselves.
func (pilotDelegate) RemoveFailedServer(*autopilot.Server) {}
func (pilotDelegate) NotifyState(*autopilot.State)         {}

func (d pilotDelegate) KnownServers() map[raft.ServerID]*autopilot.Server {
	known := map[raft.ServerID]*autopilot.Server{}
	for _, server := range d.store.servers() {
		known[server.ID] = &autopilot.Server{
			ID: server.ID, Address: server.Address, NodeStatus: autopilot.NodeAlive, IsLeader: string(server.ID) == d.store.self.ID,
		}
	}
	return known
}

func (d pilotDelegate) FetchServerStats(ctx context.Context, _ map[raft.ServerID]*autopilot.Server) map[raft.ServerID]*autopilot.ServerStats {
	servers := d.store.servers()
	reached := d.store.reports(ctx, servers).reached
	stats := map[raft.ServerID]*autopilot.ServerStats{}
	for _, server := range servers {
		stats[server.ID] = &autopilot.ServerStats{LastContact: -1}
		// A lease shows that the node has applied its log, and not just stored it.
		if report := reached[server.ID]; report.Lease > 0 {
			stats[server.ID] = &autopilot.ServerStats{LastContact: report.LastContact, LastTerm: report.Term, LastIndex: report.LastIndex}
		}
	}
	return stats
}

// promoter is autopilot's own, but keeps the vote from read replicas.
type promoter struct {
	autopilot.Promoter
	store *Store
}

func (p promoter) CalculatePromotionsAndDemotions(config *autopilot.Config, state *autopilot.State) autopilot.RaftChanges {
	members := p.store.fsm.state.Load().Members
	changes := p.Promoter.CalculatePromotionsAndDemotions(config, state)
	changes.Promotions = slices.DeleteFunc(changes.Promotions, func(id raft.ServerID) bool {
		member, known := members[string(id)]
		return !known || member.ReadReplica
	})
	for id, server := range state.Servers {
		if server.State == autopilot.RaftVoter && members[string(id)].ReadReplica {
			changes.Demotions = append(changes.Demotions, id)
		}
	}
	return changes
}
