package raftstore

import "slices"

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
	order   []requestID
	results map[requestID]string
	bytes   int
}

func (r *recentWrites) add(id requestID, result []byte) {
	if r.results == nil {
		r.results = map[requestID]string{}
	}
	r.order, r.results[id], r.bytes = append(r.order, id), string(result), r.bytes+len(result)
	for len(r.order) > maxRecentWrites || r.bytes > maxRecentBytes {
		r.bytes -= len(r.results[r.order[0]])
		delete(r.results, r.order[0])
		r.order = r.order[1:]
	}
}

func (r *recentWrites) list() []recentWrite {
	list := make([]recentWrite, len(r.order))
	for i, id := range r.order {
		list[i] = recentWrite{slices.Clone(id[:]), []byte(r.results[id])}
	}
	return list
}
