package raftstore

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/raftstore/internal/datadir"
	"github.com/diameter-slf/slf/raftstore/internal/ledger"
)

// clusterState is what the store itself replicates. A change makes a new one.
type clusterState struct {
	Members map[string]Member `json:"members"`
	// Servers are the ids in the last Raft configuration, and Departures counts
	// the times that one has left.
	Servers    []string `json:"servers"`
	Departures uint64   `json:"departures"`
	// SettledDepartures counts those whose leases are known to have ended.
	SettledDepartures uint64 `json:"settled_departures,omitempty"`
	// LongestLease is the longest that a node may hold.
	LongestLease time.Duration `json:"longest_lease"`
	// Level is left out at Level1.
	Level Level `json:"level,omitempty"`
	// RevisionOffset gives each command of a batch its own revision, and lifts
	// revisions above those of a restored backup.
	RevisionOffset Revision `json:"revision_offset"`
	// Restores counts those made from Level2 on.
	Restores uint64 `json:"restores,omitempty"`
}

// outcome is what a committed entry gave.
type outcome struct {
	Index  uint64 `json:"index"`
	Result []byte `json:"result,omitempty"`
	// Results are a batch's.
	Results [][]byte `json:"results,omitempty"`
}

// fsm is the store's own state machine, around the user's.
type fsm struct {
	// life ends long work, such as saving or loading a snapshot.
	life    context.Context
	machine StateMachine
	dir     *datadir.Dir
	fail    func(error)
	// ledger is this node's as a voter. The log tells when it may be incomplete.
	ledger *ledger.Ledger
	// replayed is the last index that the log held at start.
	replayed uint64

	// applied is kept here because Raft's own index means queued, not applied.
	applied atomic.Uint64
	// applying is the entry whose effects may be seen already.
	applying   atomic.Uint64
	advanced   broadcast
	used       atomic.Bool  // this process has applied a command or a restore
	written    atomic.Int64 // bytes of entries applied by this process
	state      atomic.Pointer[clusterState]
	departedAt atomic.Pointer[time.Time] // when this node learnt of the last departure

	mu          sync.Mutex
	broken      error
	voters      []string // in the last configuration that this run has applied
	loadFailure error
	recent      recentWrites
	upload      *upload
	digests     []*digest
}

func newFSM(life context.Context, machine StateMachine, dir *datadir.Dir, fail func(error)) (*fsm, error) {
	last, err := dir.Logs.LastIndex()
	f := &fsm{life: life, machine: machine, dir: dir, fail: fail, ledger: ledger.New(time.Now(), dir.IsNew), replayed: last}
	f.state.Store(&clusterState{})
	f.departedAt.Store(&time.Time{})
	return f, err
}

// Apply returns an outcome, or an error if the node has broken.
func (f *fsm) Apply(log *raft.Log) any {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.broken != nil {
		return f.broken
	}
	f.applying.Store(log.Index)
	applied, err := f.applyEntry(log.Index, log.Data)
	if err != nil {
		f.broken = fmt.Errorf("cannot apply log entry %d: %w", log.Index, err)
		f.fail(f.broken)
		return f.broken
	}
	f.written.Add(int64(len(log.Data)))
	f.advance(log.Index)
	return applied
}

func (f *fsm) applyEntry(index uint64, data []byte) (applied outcome, err error) {
	e, err := decodeEntry(data)
	if err != nil {
		return outcome{}, err
	}
	applied.Index = index
	if e.kind == kindBatch {
		applied.Results, err = f.applyBatch(index, e)
	} else {
		applied.Result, err = f.applyOnce(index, f.revisionAt(index), e)
	}
	return applied, err
}

func (f *fsm) applyBatch(index uint64, batch entry) ([][]byte, error) {
	commands, err := decodeBatch(batch.payload)
	if err != nil {
		return nil, err
	}
	results, first := make([][]byte, len(commands)), f.revisionAt(index)
	for i, command := range commands {
		if results[i], err = f.applyOnce(index, first+Revision(i), command); err != nil {
			return nil, err
		}
	}
	state := *f.state.Load()
	state.RevisionOffset += Revision(len(commands)) - 1
	f.setState(&state)
	return results, nil
}

func (f *fsm) applyOnce(index uint64, revision Revision, e entry) ([]byte, error) {
	if result, seen := f.recent.results[e.id]; seen {
		return slices.Clone(result), nil
	}
	result, err := f.apply(index, revision, e)
	if machine, forgets := f.machine.(Forgetful); !forgets || !machine.Forgets(result) {
		f.recent.add(e.id, result)
	}
	return result, err
}

func (f *fsm) apply(index uint64, revision Revision, e entry) (result []byte, err error) {
	switch e.kind {
	case kindCommand:
		f.used.Store(true)
		return f.machine.Apply(revision, e.payload)
	case kindMember:
		return nil, changeBy(f, e, func(state *clusterState, member Member) { state.Members[member.ID] = member })
	case kindLongestLease:
		return nil, changeBy(f, e, func(state *clusterState, lease time.Duration) {
			state.LongestLease = max(state.LongestLease, lease)
		})
	case kindLevel:
		raiseTo := func(state *clusterState, level Level) { state.Level = max(state.Level, level) }
		if err := changeBy(f, e, raiseTo); err != nil {
			return nil, err
		}
		f.ledger.Doubt(time.Now())
		return nil, f.adoptLevel(f.state.Load().Level)
	case kindLeaseBounds:
		return nil, changeBy(f, e, func(state *clusterState, bounds leaseBounds) {
			state.LongestLease, state.SettledDepartures = bounds.LongestLease, bounds.SettledDepartures
		})
	case kindVerify:
		f.startDigest(index)
		return json.Marshal(index)
	default:
		return f.applyRestore(index, e)
	}
}

// changeBy applies an entry of newJSONEntry.
func changeBy[T jsonPayload](f *fsm, e entry, edit func(*clusterState, T)) error {
	var value T
	if err := json.Unmarshal(e.payload, &value); err != nil {
		return err
	}
	f.change(func(state *clusterState) { edit(state, value) })
	return nil
}

func (f *fsm) revisionAt(index uint64) Revision {
	return Revision(index) + f.state.Load().RevisionOffset
}

func (f *fsm) change(edit func(*clusterState)) {
	state := *f.state.Load()
	members := map[string]Member{}
	maps.Copy(members, state.Members)
	state.Members = members
	edit(&state)
	f.setState(&state)
}

func (f *fsm) setState(state *clusterState) {
	if state.Departures != f.state.Load().Departures {
		f.departedAt.Store(new(time.Now()))
	}
	f.state.Store(state)
}

// StoreConfiguration forgets the members that have left.
func (f *fsm) StoreConfiguration(index uint64, configuration raft.Configuration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.broken != nil {
		return
	}
	f.change(func(state *clusterState) {
		var servers []string
		for _, server := range configuration.Servers {
			servers = append(servers, string(server.ID))
		}
		for _, id := range state.Servers {
			if !slices.Contains(servers, id) {
				delete(state.Members, id)
				state.Departures++
			}
		}
		state.Servers = servers
	})
	if ids := idsOf(voters(configuration.Servers)); !slices.Equal(ids, f.voters) {
		f.voters = ids
		f.ledger.Doubt(time.Now())
	}
	f.advance(index)
}

func (f *fsm) advance(index uint64) {
	f.applied.Store(index)
	f.advanced.notify()
}

func (f *fsm) await(ctx context.Context, index uint64) error {
	return f.advanced.until(ctx, func() bool { return f.applied.Load() >= index })
}

func (f *fsm) close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.dropUpload()
	for _, d := range f.digests {
		<-d.done
	}
}
