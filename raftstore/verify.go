package raftstore

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/hashicorp/raft"
)

const (
	// A node computes or remembers this many digests at a time.
	maxDigests    = 4
	digestTimeout = 10 * time.Minute
)

// Verification compares the state of all nodes at one log index.
type Verification struct {
	Index uint64 `json:"index"`
	// Agree means that every node gave the same digest.
	Agree bool         `json:"agree"`
	Nodes []NodeDigest `json:"nodes"`
}

// NodeDigest is the SHA-256 of one node's state, or why there is none.
type NodeDigest struct {
	ID     string `json:"id"`
	Name   string `json:"name"`
	Digest string `json:"digest,omitempty"`
	Error  string `json:"error,omitempty"`
}

type digest struct {
	index uint64
	done  chan struct{}
	sum   string
	err   error
}

func (d *digest) finished() bool {
	select {
	case <-d.done:
		return true
	default:
		return false
	}
}

// startDigest captures the state, and hashes it while writes go on.
func (f *fsm) startDigest(index uint64) {
	if len(f.digests) == maxDigests && f.digests[0].finished() {
		f.digests = f.digests[1:]
	}
	if index <= f.replayed || len(f.digests) == maxDigests {
		return
	}
	d := &digest{index: index, done: make(chan struct{})}
	f.digests = append(f.digests, d)
	snapshot, err := f.machine.Snapshot()
	go func() {
		defer close(d.done)
		if d.err = err; err == nil {
			defer snapshot.Release()
			hash := sha256.New()
			d.err = snapshot.Save(writerUntil{f.life, hash})
			d.sum = hex.EncodeToString(hash.Sum(nil))
		}
	}()
}

func (s *Store) digestAt(ctx context.Context, index uint64) (string, error) {
	catchUp, cancel := context.WithTimeout(ctx, s.config.Lease)
	defer cancel()
	if err := s.fsm.await(catchUp, index); err != nil {
		return "", errors.New("the node has not reached that index")
	}
	s.fsm.mu.Lock()
	digests := slices.Clone(s.fsm.digests)
	s.fsm.mu.Unlock()
	i := slices.IndexFunc(digests, func(d *digest) bool { return d.index == index })
	if i < 0 {
		return "", errors.New("the node was catching up or busy at that index; verify again")
	}
	select {
	case <-digests[i].done:
		return digests[i].sum, digests[i].err
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

// Verify has every node hash its state at the same point of the log.
func (s *Store) Verify(ctx context.Context) (v Verification, err error) {
	index, err := s.propose(ctx, newEntry(kindVerify, nil))
	if err != nil {
		return v, err
	}
	if err := json.Unmarshal(index, &v.Index); err != nil {
		return v, err
	}
	ctx, cancel := context.WithTimeout(ctx, digestTimeout)
	defer cancel()
	servers := s.servers()
	failed := s.reports(ctx, servers).failed // so that a frozen node costs seconds, not the timeout
	v.Nodes = inParallel(servers, func(server raft.Server) NodeDigest {
		node := NodeDigest{ID: string(server.ID), Name: s.member(server).Name}
		err := failed[server.ID]
		if err == nil {
			node.Digest, err = digestCall.on(ctx, s, node.ID, v.Index)
		}
		if err != nil {
			node.Error = err.Error()
		}
		return node
	})
	v.Agree = !slices.ContainsFunc(v.Nodes, func(node NodeDigest) bool { return node.Error != "" || node.Digest != v.Nodes[0].Digest })
	return v, nil
}
