package raftstore

import (
	"sync"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/raftstore/internal/delay"
)

// follower is how far the leader's appends have got at one node. Raft tells a
// follower of a commit only with the next entry, or after some 75 ms. Writes wait
// for followers to apply them, so this tells them at once, and without a disk.
type follower struct {
	transport *transport
	id        raft.ServerID
	// appends times the calls that carry entries.
	appends delay.Meter

	mu     sync.Mutex
	target raft.ServerAddress
	// stored is an append without entries that follows the last one that the node took.
	stored     raft.AppendEntriesRequest
	announcing bool
}

func (t *transport) follower(id raft.ServerID) *follower {
	known, found := t.followers.Load(id)
	if !found {
		known, _ = t.followers.LoadOrStore(id, &follower{transport: t, id: id})
	}
	return known.(*follower)
}

// commitsThroughFollowers reports whether a commit needs a follower's reply, which
// append holds back until this node has stored the entries too.
func (s *Store) commitsThroughFollowers() bool {
	if s.transport == nil { // Raft is not running
		return false
	}
	<-s.transport.started
	return s.raft.State() == raft.Leader && len(voters(s.servers())) > 1
}

func (f *follower) send(target raft.ServerAddress, args *raft.AppendEntriesRequest, reply *raft.AppendEntriesResponse) error {
	if len(args.Entries) > 0 {
		defer f.appends.Start()()
	}
	return f.transport.NetworkTransport.AppendEntries(f.id, target, args, reply)
}

func (f *follower) append(target raft.ServerAddress, args *raft.AppendEntriesRequest, reply *raft.AppendEntriesResponse) error {
	err := f.send(target, args, reply)
	if err != nil || !reply.Success {
		return err
	}
	stored := *args
	stored.Entries = nil
	if count := len(args.Entries); count > 0 {
		stored.PrevLogEntry, stored.PrevLogTerm = args.Entries[count-1].Index, args.Entries[count-1].Term
	}
	if err := f.transport.store.dir.AwaitStored(stored.PrevLogEntry); err != nil {
		return err
	}
	f.mu.Lock()
	f.target, f.stored = target, stored
	f.mu.Unlock()
	f.announceCommit()
	return nil
}

// announceCommit does not wait. If the notice is lost, Raft's own follows.
func (f *follower) announceCommit() {
	r := f.transport.store.raft
	f.mu.Lock()
	defer f.mu.Unlock()
	commit := min(r.CommitIndex(), f.stored.PrevLogEntry)
	if f.announcing || commit <= f.stored.LeaderCommitIndex || f.stored.Term != r.CurrentTerm() {
		return
	}
	if r.LastIndex() > f.stored.PrevLogEntry { // another append is due, and this is called again after it
		return
	}
	f.announcing = true
	f.stored.LeaderCommitIndex = commit
	go f.announce(f.target, f.stored)
}

func (f *follower) announce(target raft.ServerAddress, notice raft.AppendEntriesRequest) {
	_ = f.transport.NetworkTransport.AppendEntries(f.id, target, &notice, &raft.AppendEntriesResponse{})
	f.mu.Lock()
	f.announcing = false
	f.mu.Unlock()
	f.announceCommit()
}
