package raftstore

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/raftstore/internal/framed"
)

const maxSnapshotHeader = 64 << 20

// snapshotHeader starts a snapshot or backup, as JSON after its length. The state
// machine's own data follows.
type snapshotHeader struct {
	Mode     string    `json:"mode"`
	Revision Revision  `json:"revision"`
	Taken    time.Time `json:"taken"`
	Origin   string    `json:"origin,omitempty"`
	Node     string    `json:"node,omitempty"`
	Contents *Contents `json:"contents,omitempty"`

	// A backup has none of these: it fits any cluster of its mode.
	Index   uint64        `json:"index,omitempty"`
	Cluster *clusterState `json:"cluster,omitempty"`
	Recent  []recentWrite `json:"recent,omitempty"`
}

// writeTo works a recent write at a time. All at once would hold up look-ups for tens of milliseconds.
func (h snapshotHeader) writeTo(w io.Writer) error {
	recent := h.Recent
	h.Recent = nil
	others, err := json.Marshal(h)
	if err != nil {
		return err
	}
	var pacer pace.Pacer
	pieces, size := make(net.Buffers, 0, len(recent)+2), 0
	add := func(parts ...[]byte) {
		piece := slices.Concat(parts...)
		pieces = append(pieces, piece)
		size += len(piece)
	}
	add(bytes.TrimSuffix(others, []byte("}")), []byte(`,"recent":[`))
	var comma []byte
	for _, write := range recent {
		pacer.Step()
		text, _ := json.Marshal(write) // its types cannot fail
		add(comma, text)
		comma = []byte(",")
	}
	add([]byte("]}"))
	if err := binary.Write(w, binary.BigEndian, uint32(size)); err != nil {
		return err
	}
	_, err = pieces.WriteTo(w)
	return err
}

// capturedState is a state that is ready to be written.
type capturedState struct {
	header snapshotHeader
	Snapshot
	life context.Context
}

func (f *fsm) capture() (capturedState, error) {
	if f.broken != nil {
		return capturedState{}, f.broken
	}
	snapshot, err := f.machine.Snapshot()
	header := snapshotHeader{Mode: f.dir.Identity().Mode, Revision: f.revisionAt(f.applied.Load()), Taken: time.Now().UTC()}
	header.Origin, header.Node = f.dir.Identity().Cluster, f.state.Load().Members[f.dir.Identity().Node].Name
	if counted, ok := snapshot.(Counted); ok && err == nil {
		header.Contents = new(counted.Contents())
	}
	return capturedState{header, snapshot, f.life}, err
}

func (f *fsm) Snapshot() (raft.FSMSnapshot, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.upload != nil { // every node must find all of its chunks in the log
		return nil, errors.New("a restore is under way")
	}
	captured, err := f.capture()
	captured.header.Index, captured.header.Cluster, captured.header.Recent = f.applied.Load(), f.state.Load(), f.recent.order
	return captured, err
}

func (c capturedState) Persist(sink raft.SnapshotSink) error {
	if err := c.writeTo(sink); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (c capturedState) writeTo(w io.Writer) error {
	frames, err := framed.NewWriter(&pace.Writer{Writer: writerUntil{c.life, w}})
	if err != nil {
		return err
	}
	if err := c.header.writeTo(frames); err != nil {
		return err
	}
	if err := c.Save(frames); err != nil {
		return err
	}
	return frames.Close()
}

func readSnapshotHeader(r io.Reader) (header snapshotHeader, rest *bufio.Reader, err error) {
	frames, err := framed.NewReader(r)
	if err != nil {
		return header, nil, err
	}
	var size uint32
	if err := binary.Read(frames, binary.BigEndian, &size); err != nil {
		return header, nil, err
	}
	text, err := io.ReadAll(io.LimitReader(frames, int64(min(size, maxSnapshotHeader))))
	if err != nil {
		return header, nil, err
	}
	return header, bufio.NewReader(frames), json.Unmarshal(text, &header)
}

// load reads a whole snapshot or backup, and changes nothing.
func (f *fsm) load(r io.Reader) (snapshotHeader, Loaded, error) {
	header, rest, err := readSnapshotHeader(readerUntil{f.life, r})
	if err != nil {
		return header, nil, err
	}
	if mode := f.dir.Identity().Mode; header.Mode != mode {
		return header, nil, fmt.Errorf("it is a %s's, and this is a %s", header.Mode, mode)
	}
	loaded, err := f.machine.Load(rest)
	if err != nil {
		return header, nil, err
	}
	if _, err := rest.ReadByte(); !errors.Is(err, io.EOF) {
		loaded.Discard()
		return header, nil, errors.Join(errors.New("it does not end where its data does"), err)
	}
	return header, loaded, nil
}

func (f *fsm) acceptSnapshot(header snapshotHeader) error {
	if header.Cluster == nil {
		return errors.New("it is a backup, not a snapshot")
	}
	return f.adoptLevel(header.Cluster.Level)
}

// Restore installs one of Raft's snapshots.
func (f *fsm) Restore(r io.ReadCloser) error {
	header, loaded, err := f.load(r)
	if err == nil {
		if err = f.acceptSnapshot(header); err != nil {
			loaded.Discard()
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if err == nil {
		f.applying.Store(header.Index)
		err = loaded.Install()
	}
	if f.loadFailure = err; err != nil {
		return err
	}
	if err := f.dir.AlignLog(); err != nil {
		return err
	}
	f.dropUpload()
	f.recent = recentWrites{}
	for _, write := range header.Recent {
		var id requestID
		copy(id[:], write.ID)
		f.recent.add(id, write.Result)
	}
	f.setState(header.Cluster)
	f.voters = nil
	f.ledger.Doubt(time.Now())
	f.advance(header.Index)
	return nil
}
