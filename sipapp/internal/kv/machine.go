// Package kv is a server's replicated state machine: an ordered store of keys
// and values, changed by transactions that name the revisions that they read.
//
// All rules run before the log, on the node that got the request. So replicas
// cannot differ over a rule, even in a rolling upgrade, and a Diameter
// request that changes nothing needs no log entry.
package kv

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"go.etcd.io/bbolt"

	"github.com/diameter-slf/slf/internal/diskfull"
	"github.com/diameter-slf/slf/raftstore"
)

const (
	// Writes gather in memory, so that several to one page cost one.
	maxDirtyKeys  = 8192
	maxDirtyBytes = 8 << 20
	// Mapping this much at the start means that a write never waits for a
	// snapshot's reader to let the file be mapped anew.
	mappedBytes = 256 << 30
	maxViews    = 32
)

var bucket = []byte("kv")

// Machine keeps its data in a file, so that it need not fit in memory. The file
// has no name and is never synced: Raft's snapshot and log are what lasts.
type Machine struct {
	dir   string
	turns turns

	mu sync.RWMutex
	// version changes with the data, under mu.
	version atomic.Uint64
	db      *bbolt.DB // nil until there is something to put in it
	// dirty is what the file has yet to get. A stored value starts with its
	// revision, and nil is a deletion.
	dirty      map[string][]byte
	dirtyBytes int
	// failedFlushes counts the times that dirty has found the disk full.
	failedFlushes int
	// views are read transactions of the file as it is, which cost as much to begin
	// as to use. It is nil while the file is written, so that none can hold that up.
	views  chan *view
	recent recent

	newSummary func() Summary
	summary    Summary // under mu
}

// NewMachine returns an empty store, whose file will be in dir.
func NewMachine(dir string) *Machine {
	m := &Machine{dir: dir, dirty: map[string][]byte{}}
	m.Summarise(func() Summary { return noSummary{} })
	return m
}

func (m *Machine) newFile() (*bbolt.DB, error) {
	file, err := os.CreateTemp(m.dir, "state")
	if err != nil {
		return nil, err
	}
	db, err := bbolt.Open(file.Name(), 0o600, &bbolt.Options{
		NoSync: true, NoGrowSync: true, NoFreelistSync: true, NoStatistics: true, FreelistType: bbolt.FreelistMapType, InitialMmapSize: mappedBytes,
	})
	if err = errors.Join(err, file.Close(), os.Remove(file.Name())); err != nil {
		return nil, err
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		_, err := tx.CreateBucket(bucket)
		return err
	})
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// Item is a value and the revision that wrote it. The zero Item is a key's absence.
type Item struct {
	Key      string
	Value    []byte
	Revision raftstore.Revision
}

func itemOf(key string, stored []byte) Item {
	revision, n := binary.Uvarint(stored)
	if n <= 0 {
		return Item{}
	}
	return Item{key, stored[n:], raftstore.Revision(revision)}
}

// view keeps its cursor, since Bucket.Get allocates one each time.
type view struct{ *bbolt.Cursor }

func (v *view) Get(key []byte) []byte {
	found, stored := v.Seek(key)
	if !bytes.Equal(found, key) {
		return nil
	}
	return stored
}

// read calls f with the file's data, if there is any. The caller holds m.mu.
func (m *Machine) read(f func(*view)) {
	if m.db == nil {
		return
	}
	var v *view
	select {
	case v = <-m.views:
	default:
		tx, err := m.db.Begin(false)
		if err != nil {
			panic(err) // only a closed file fails, and none is closed while it is m.db
		}
		v = &view{tx.Bucket(bucket).Cursor()}
	}
	f(v)
	select {
	case m.views <- v:
	default:
		_ = v.Bucket().Tx().Rollback() // it only read
	}
}

// dropViews needs m.mu for writing.
func (m *Machine) dropViews() {
	for len(m.views) > 0 {
		_ = (<-m.views).Bucket().Tx().Rollback() // it only read
	}
	m.views = nil
}

// Get returns a key's item. The caller must not change its value.
func (m *Machine) Get(key string) Item {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.get(key)
}

// get needs m.mu.
func (m *Machine) get(key string) Item {
	stored, isRecent := m.recent.get(key)
	if isRecent {
		return itemOf(key, stored)
	}
	stored, isDirty := m.dirty[key]
	if !isDirty {
		m.read(func(b *view) { stored = bytes.Clone(b.Get([]byte(key))) })
	}
	m.recent.put(key, stored)
	return itemOf(key, stored)
}

// Scan returns, in order, up to limit items whose keys have the prefix and sort after after.
func (m *Machine) Scan(prefix, after string, limit int) []Item {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.scan(prefix, after, limit)
}

// Names returns, in order and as of one moment, what follows any of the prefixes in
// a key. It gives up to limit names, which sort after after.
func (m *Machine) Names(prefixes []string, after string, limit int) (names []string) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, prefix := range prefixes {
		for _, item := range m.scan(prefix, prefix+after, limit) {
			names = append(names, item.Key[len(prefix):])
		}
	}
	slices.Sort(names)
	names = slices.Compact(names)
	return names[:min(limit, len(names))]
}

func (m *Machine) scan(prefix, after string, limit int) (items []Item) {
	m.read(func(b *view) {
		cursor, want := b.Cursor, []byte(prefix)
		for key, stored := cursor.Seek([]byte(max(prefix, after))); bytes.HasPrefix(key, want) && len(items) < limit; key, stored = cursor.Next() {
			if _, isDirty := m.dirty[string(key)]; !isDirty && string(key) > after {
				items = append(items, itemOf(string(key), bytes.Clone(stored)))
			}
		}
	})
	fromFile := len(items)
	for key, stored := range m.dirty {
		if stored != nil && strings.HasPrefix(key, prefix) && key > after {
			items = append(items, itemOf(key, stored))
		}
	}
	if len(items) > fromFile {
		slices.SortFunc(items, func(a, b Item) int { return strings.Compare(a.Key, b.Key) })
	}
	return items[:min(limit, len(items))]
}

// Apply implements raftstore.StateMachine.
func (m *Machine) Apply(revision raftstore.Revision, command []byte) ([]byte, error) {
	t, err := decodeCommand(command)
	if err != nil {
		return nil, err
	}
	switch plain := command[0] == plainVersion; {
	case plain && !m.holds(t.Reads):
		return conflict, nil
	case !plain && (len(t.Receipt) == 0 || !m.holds(t.Reads)):
		return notApplied, nil
	}
	m.mu.Lock()
	m.version.Add(1)
	for _, w := range t.Writes {
		var stored []byte
		if !w.Deleted {
			stored = append(binary.AppendUvarint(make([]byte, 0, binary.MaxVarintLen64+len(w.Value)), uint64(revision)), w.Value...)
		}
		key := string(w.Key)
		if m.summary.Follows(w.Key) {
			m.summary.Change(w.Key, m.get(key).Value, itemOf(key, stored).Value)
		}
		m.recent.put(key, stored)
		m.dirty[key] = stored
		m.dirtyBytes += len(stored)
	}
	m.mu.Unlock()
	return t.Receipt, m.flushIfDue()
}

// flushIfDue keeps the writes in memory while the disk is full. They are bounded
// all the same, since the log cannot grow either.
func (m *Machine) flushIfDue() error {
	rounds := 1 + m.failedFlushes
	if len(m.dirty) < rounds*maxDirtyKeys && m.dirtyBytes < rounds*maxDirtyBytes {
		return nil
	}
	err := m.flush()
	if diskfull.Is(err) {
		m.failedFlushes++
		return nil
	}
	return err
}

func (m *Machine) holds(reads []readKey) bool {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, r := range reads {
		if m.get(string(r.Key)).Revision != r.Revision {
			return false
		}
	}
	return true
}

// flush is the writer's. Readers go on meanwhile, and find the keys in dirty.
func (m *Machine) flush() error {
	m.mu.Lock()
	m.dropViews()
	m.mu.Unlock()
	if m.db == nil {
		db, err := m.newFile()
		if err != nil {
			return err
		}
		m.mu.Lock()
		m.db = db
		m.mu.Unlock()
	}
	if err := m.db.Update(func(tx *bbolt.Tx) (err error) {
		b := tx.Bucket(bucket)
		for _, key := range slices.Sorted(maps.Keys(m.dirty)) {
			if stored := m.dirty[key]; stored == nil {
				err = b.Delete([]byte(key))
			} else {
				err = b.Put([]byte(key), stored)
			}
			if err != nil {
				return err
			}
		}
		return nil
	}); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	clear(m.dirty)
	m.dirtyBytes, m.failedFlushes = 0, 0
	m.views = make(chan *view, maxViews)
	return nil
}

// replace swaps the file, and closes the old one once its snapshots are released.
func (m *Machine) replace(db *bbolt.DB, summary Summary) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.version.Add(1)
	m.dropViews()
	if old := m.db; old != nil {
		go func() { _ = old.Close() }() // it holds nothing that is needed
	}
	clear(m.dirty)
	m.dirtyBytes, m.failedFlushes = 0, 0
	m.recent.clear()
	m.summary = summary
	m.db, m.views = db, make(chan *view, maxViews)
}

// Close frees the file. The store is empty afterwards.
func (m *Machine) Close() { m.replace(nil, m.newSummary()) }
