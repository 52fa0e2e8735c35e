package kv

import (
	"github.com/diameter-slf/slf/raftstore"
)

// Summary is kept in memory, in step with the data, from which alone it follows.
type Summary interface {
	// Follows reports whether a key matters to it.
	Follows(key []byte) bool
	// Change takes such a key's values, with nil for its absence. It keeps none of the three.
	Change(key, old, current []byte)
	Contents() raftstore.Contents
}

// Summarise has the machine keep a summary. It comes before any other use.
func (m *Machine) Summarise(empty func() Summary) { m.newSummary, m.summary = empty, empty() }

// ReadSummary calls f while no write is applied.
func (m *Machine) ReadSummary(f func(Summary)) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	f(m.summary)
}

type noSummary struct{}

func (noSummary) Follows([]byte) bool          { return false }
func (noSummary) Change(_, _, _ []byte)        {}
func (noSummary) Contents() raftstore.Contents { return raftstore.Contents{} }
