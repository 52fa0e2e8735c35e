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

// follow comes before a key is given a stored value, under m.mu.
func (m *Machine) follow(key, stored []byte) {
	if !m.summary.Follows(key) {
		return
	}
	old, isDirty := m.dirty[string(key)]
	if isDirty || m.db == nil {
		m.summary.Change(key, itemOf("", old).Value, itemOf("", stored).Value)
		return
	}
	m.read(func(b *view) { m.summary.Change(key, itemOf("", b.Get(key)).Value, itemOf("", stored).Value) })
}

type noSummary struct{}

func (noSummary) Follows([]byte) bool          { return false }
func (noSummary) Change(_, _, _ []byte)        {}
func (noSummary) Contents() raftstore.Contents { return raftstore.Contents{} }
