package raftstore

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/raftstore/internal/datadir"
)

// Recovery is the result of Recover.
type Recovery struct {
	Node    string `json:"node"`
	Cluster string `json:"cluster"`
	// Index is the last log entry that the node holds. Of several survivors,
	// the one with the highest Term, and then Index, has lost the least.
	Term  uint64 `json:"term"`
	Index uint64 `json:"index"`
}

// ModeOf returns the mode of the node that a data directory belongs to.
func ModeOf(dir string) (string, error) {
	identity, err := datadir.ReadIdentity(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return "", fmt.Errorf("%s is not a node's data directory", dir)
	} else if err != nil {
		return "", fmt.Errorf("data directory %s: %w", dir, err)
	}
	return identity.Mode, nil
}

// Recover makes the stopped node in dir the only member of a new cluster, with
// every entry that its log holds. It is for a quorum that is lost for good. The
// new cluster id shuts the old members out. A dry run only reports.
func Recover(dir string, machine StateMachine, dryRun bool) (result Recovery, err error) {
	mode, err := ModeOf(dir)
	if err != nil {
		return result, err
	}
	s := newStore(Config{Dir: dir, Mode: mode})
	if err := s.openDir(); err != nil {
		return result, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	result = Recovery{Node: s.dir.Identity().Node, Cluster: s.dir.Identity().Cluster}
	if result.Term, result.Index, err = lastEntry(s.dir); err != nil || dryRun {
		return result, err
	}
	if s.fsm, err = newFSM(s.life, machine, s.dir, s.fail); err != nil {
		return result, err
	}
	// The id goes first: under the old one, a crash here would leave a second leader.
	result.Cluster = datadir.NewID()
	if err := s.dir.SaveCluster(result.Cluster); err != nil {
		return result, err
	}
	address := raftAddress(Member{ID: result.Node}) // the node records its address when it starts
	_, unused := raft.NewInmemTransport(address)
	alone := raft.Configuration{Servers: []raft.Server{{ID: raft.ServerID(result.Node), Address: address}}}
	err = raft.RecoverCluster(s.raftConfig(), recovering{s.fsm}, s.dir.Logs, s.dir.Stable, s.dir.Snapshots, unused, alone)
	return result, cmp.Or(s.Err(), err)
}

func lastEntry(dir *datadir.Dir) (term, index uint64, err error) {
	snapshots, err := dir.Snapshots.List()
	if err != nil {
		return 0, 0, err
	}
	if len(snapshots) > 0 {
		term, index = snapshots[0].Term, snapshots[0].Index
	}
	last, err := dir.Logs.LastIndex()
	if err != nil || last <= index {
		return term, index, err
	}
	var log raft.Log
	err = dir.Logs.GetLog(last, &log)
	return log.Term, log.Index, err
}

// recovering leaves the old members, and any unfinished restore, out of the snapshot.
type recovering struct{ *fsm }

func (r recovering) Snapshot() (raft.FSMSnapshot, error) {
	r.dropUpload()
	r.change(func(state *clusterState) { state.Members, state.Servers = nil, []string{r.dir.Identity().Node} })
	return r.fsm.Snapshot()
}
