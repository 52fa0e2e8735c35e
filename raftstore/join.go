package raftstore

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/raftstore/internal/datadir"
)

const seedTimeout = 3 * time.Second

// NodeInfo is what a node tells those that look for their cluster.
type NodeInfo struct {
	Member
	Mode string `json:"mode"`
	// Cluster is empty while the node has none.
	Cluster string `json:"cluster,omitempty"`
	// Level is the feature level that the node offers. The first release tells none.
	Level Level `json:"level,omitempty"`
	// Expecting is the size of the cluster that the node waits to found.
	Expecting int `json:"expecting,omitempty"`
	// Members are the ids of the cluster's nodes.
	Members []string `json:"members,omitempty"`
}

// Describe tells who this node is. It needs no leader.
func (s *Store) Describe() NodeInfo {
	info := NodeInfo{
		Member: s.self, Mode: s.config.Mode, Cluster: s.ClusterID(),
		Level: s.ownLevel(), Expecting: s.config.BootstrapExpect,
	}
	for _, server := range s.servers() {
		info.Members = append(info.Members, string(server.ID))
	}
	return info
}

// findCluster founds or joins a cluster, and afterwards looks for the other
// nodes whenever there is no leader, in case they have moved.
func (s *Store) findCluster(joined bool) {
	log := quieted(s.log)
	if joined {
		if err := s.checkSeeds(); err != nil {
			s.fail(err)
		}
	}
	for s.life.Err() == nil {
		if !joined {
			err := s.tryJoin()
			joined = err == nil
			if errors.Is(err, ErrRefused) {
				s.fail(fmt.Errorf("cannot join: %w", err))
			} else if err != nil {
				s.lease.setTrouble(err)
				log.Info("looking for the cluster", "status", err)
			}
		} else if s.leaderID() == "" {
			s.askSeeds()
			s.lookForMembers()
		}
		pace.Pause(s.life, s.tick()/2)
	}
}

type seedReply struct {
	seed Seed
	info NodeInfo
	err  error
}

func (s *Store) askSeeds() []seedReply {
	ctx, cancel := context.WithTimeout(s.life, seedTimeout)
	defer cancel()
	return inParallel(s.config.Seeds, func(seed Seed) seedReply {
		info, err := seed.Describe(ctx)
		if err != nil {
			return seedReply{seed: seed, err: fmt.Errorf("%s: %w", seed, err)}
		}
		s.mesh.Learn(info.ID, info.Address)
		return seedReply{seed: seed, info: info}
	})
}

func (s *Store) tryJoin() error {
	if len(s.config.Seeds) == 0 {
		return s.found([]Member{s.self})
	}
	var failures []error
	founders := map[string]Member{s.self.ID: s.self}
	replies := s.askSeeds()
	largest := slices.MaxFunc(replies, func(a, b seedReply) int { return len(a.info.Members) - len(b.info.Members) })
	for _, reply := range replies {
		switch info := reply.info; {
		case reply.err != nil:
			failures = append(failures, reply.err)
		case info.ID == s.self.ID:
		case info.Mode != s.config.Mode:
			return ErrRefused.Errorf("%s is a %s, and this node is a %s", reply.seed, info.Mode, s.config.Mode)
		case info.Cluster != "" && info.Cluster != largest.info.Cluster: // it may have lost its data
			failures = append(failures, fmt.Errorf("%s is not in the cluster of %s", reply.seed, largest.seed))
		case info.Cluster != "" && len(info.Members) > 0:
			err := s.joinThrough(reply.seed, info)
			if err == nil {
				return nil
			}
			failures = append(failures, fmt.Errorf("%s: %w", reply.seed, err))
		case info.Cluster == "" && info.Expecting > 0 && info.Expecting == s.config.BootstrapExpect:
			founders[info.ID] = info.Member
		default:
			failures = append(failures, fmt.Errorf("%s is not in a cluster yet", reply.seed))
		}
	}
	if len(failures) > 0 {
		return errors.Join(failures...)
	}
	// All founders see the same set, and only the first of it acts.
	if len(founders) != s.config.BootstrapExpect || slices.Min(slices.Collect(maps.Keys(founders))) != s.self.ID {
		return fmt.Errorf("%d of %d founders are here, and none has founded the cluster yet", len(founders), s.config.BootstrapExpect)
	}
	return s.found(slices.Collect(maps.Values(founders)))
}

func (s *Store) joinThrough(seed Seed, info NodeInfo) error {
	if info.Cluster != s.ClusterID() {
		if err := s.dir.SaveCluster(info.Cluster); err != nil {
			return err
		}
	}
	if slices.Contains(info.Members, s.self.ID) {
		return nil // a founder, whom the leader will come for
	}
	joiner := s.Describe()
	if info.Level == 0 { // the first release refuses a field that it does not know
		joiner.Level = 0
	}
	return seed.Admit(s.life, joiner)
}

func (s *Store) found(founders []Member) error {
	if len(founders) == 1 {
		// A cluster that has a member at this address calls it several times in a tick.
		pace.Pause(s.life, s.tick())
		if err := s.checkStanding(); err != nil {
			return err
		}
	}
	s.standing.founded.Store(true)
	var configuration raft.Configuration
	for _, member := range founders {
		configuration.Servers = append(configuration.Servers, raft.Server{ID: raft.ServerID(member.ID), Address: raftAddress(member)})
	}
	err := s.await(s.life, s.raft.BootstrapCluster(configuration))
	if err == nil {
		err = s.dir.SaveCluster(datadir.NewID())
	}
	if err != nil {
		return ErrRefused.Errorf("founding the cluster: %v", err)
	}
	if len(founders) == 1 {
		s.campaignNow()
	}
	s.log.Info("founded a cluster", "cluster", s.ClusterID(), "nodes", len(founders))
	return nil
}
