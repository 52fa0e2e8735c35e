package raftstore

import (
	"slices"
)

// A write is recognised as a retry while it is among this many recent ones, and
// their results take no more than this many bytes.
const (
	maxRecentWrites = 100_000
	maxRecentBytes  = 16 << 20
)

type recentWrite struct {
	ID     []byte `json:"id"`
	Result []byte `json:"result,omitempty"`
}

// recentWrites remembers results so that a retried write is applied once.
type recentWrites struct {
	// order only grows at its end, so a snapshot can share it.
	order   []recentWrite
	results map[requestID][]byte
	bytes   int
}

func (r *recentWrites) add(id requestID, result []byte) {
	if r.results == nil {
		r.results = map[requestID][]byte{}
	}
	both := slices.Concat(id[:], result)
	write := recentWrite{ID: both[:len(id)], Result: both[len(id):]}
	r.order = append(r.order, write)
	r.results[id] = write.Result
	r.bytes += len(result)
	for len(r.order) > maxRecentWrites || r.bytes > maxRecentBytes {
		oldest := r.order[0]
		r.bytes -= len(oldest.Result)
		delete(r.results, requestID(oldest.ID))
		r.order = r.order[1:]
	}
}
