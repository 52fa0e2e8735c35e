package datadir

import (
	"os"
	"path/filepath"

	"github.com/hashicorp/raft"
)

// steadySnapshots sends a snapshot to the disk as it is written. Gigabytes that went all at its
// end would hold up the log's own writes, and take the processor from look-ups.
type steadySnapshots struct {
	raft.SnapshotStore
	dir string
}

func (s steadySnapshots) Create(version raft.SnapshotVersion, index, term uint64, configuration raft.Configuration,
	configurationIndex uint64, transport raft.Transport,
) (raft.SnapshotSink, error) {
	sink, err := s.SnapshotStore.Create(version, index, term, configuration, configurationIndex, transport)
	if err != nil {
		return nil, err
	}
	return &steadySink{SnapshotSink: sink, path: filepath.Join(s.dir, sink.ID()+".tmp", "state.bin")}, nil
}

type steadySink struct {
	raft.SnapshotSink
	path   string
	unsent int
}

func (s *steadySink) Write(b []byte) (int, error) {
	const portion = 1 << 20
	s.unsent += len(b)
	if s.unsent >= portion {
		s.unsent = 0
		if file, err := os.Open(s.path); err == nil { // or else Close sends it all
			startWriteback(file)
			_ = file.Close() // it was only read
		}
	}
	return s.SnapshotSink.Write(b)
}
