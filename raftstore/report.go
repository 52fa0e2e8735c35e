package raftstore

import (
	"context"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/raftstore/internal/datadir"
)

const (
	reportTimeout = 2 * time.Second
	probeTimeout  = time.Second
)

type reportRequest struct {
	// Probe asks the node to try its disk first.
	Probe bool `json:"probe,omitempty"`
}

// report is what a node tells another about itself.
type report struct {
	Version     string        `json:"version"`
	Level       Level         `json:"level,omitempty"`
	Draining    bool          `json:"draining"`
	Term        uint64        `json:"term"`
	LastIndex   uint64        `json:"last_index"`
	Applied     uint64        `json:"applied"`
	Lease       time.Duration `json:"lease"`
	LastContact time.Duration `json:"last_contact"`

	// The first release sends none of these.
	Members []string      `json:"members,omitempty"`
	Delays  []WriteDelay  `json:"delays,omitempty"`
	Disk    *datadir.Disk `json:"disk,omitempty"`
}

func (s *Store) report(ctx context.Context, request reportRequest) (report, error) {
	if request.Probe {
		ctx, cancel := context.WithTimeout(ctx, probeTimeout)
		defer cancel()
		s.dir.Probe(ctx)
	}
	r := report{
		Version: s.config.Version, Level: s.ownLevel(), Draining: s.draining.Load(), Term: s.raft.CurrentTerm(),
		LastIndex: s.raft.LastIndex(), Applied: s.fsm.applied.Load(), Lease: s.leaseLeft(),
		Disk: new(s.dir.Disk()), Members: idsOf(s.servers()), Delays: s.WriteDelays(),
	}
	if !s.IsLeader() {
		r.LastContact = time.Since(s.raft.LastContact())
	}
	return r, nil
}

type reports struct {
	reached map[raft.ServerID]report
	failed  map[raft.ServerID]error
}

func (s *Store) reports(ctx context.Context, servers []raft.Server) reports {
	return s.askForReports(ctx, servers, reportRequest{})
}

// probe is reports with figures that hold for idle disks too.
func (s *Store) probe(ctx context.Context, servers []raft.Server) reports {
	return s.askForReports(ctx, servers, reportRequest{Probe: true})
}

func (s *Store) askForReports(ctx context.Context, servers []raft.Server, request reportRequest) reports {
	ctx, cancel := context.WithTimeout(ctx, reportTimeout)
	defer cancel()
	type reply struct {
		report
		err error
	}
	all := reports{map[raft.ServerID]report{}, map[raft.ServerID]error{}}
	for i, r := range inParallel(servers, func(server raft.Server) reply {
		report, err := reportCall.on(ctx, s, string(server.ID), request)
		return reply{report, err}
	}) {
		if r.err == nil {
			all.reached[servers[i].ID] = r.report
		} else {
			all.failed[servers[i].ID] = r.err
		}
	}
	return all
}
