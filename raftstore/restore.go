package raftstore

import (
	"io"
	"time"
)

// An upload that has had no chunk for this long has lost its sender.
const uploadPatience = time.Minute

// upload is a backup on its way through the log. It is loaded as it arrives, so
// that no single entry takes long to apply, and no node falls behind by a lease.
type upload struct {
	id        requestID
	lastChunk time.Time
	chunks    *io.PipeWriter

	done   chan struct{} // closed when these are set
	header snapshotHeader
	loaded Loaded
	err    error
}

func (f *fsm) startUpload(id requestID) *upload {
	arriving, chunks := io.Pipe()
	u := &upload{id: id, lastChunk: time.Now(), chunks: chunks, done: make(chan struct{})}
	go func() {
		defer close(u.done)
		u.header, u.loaded, u.err = f.load(arriving)
		_ = arriving.Close() // further chunks are not needed, and must not wait
	}()
	return u
}

// finish waits until what has arrived is loaded.
func (u *upload) finish() {
	_ = u.chunks.Close() // it cannot fail
	<-u.done
}

// applyRestore returns a refusal as the result's text.
func (f *fsm) applyRestore(index uint64, e entry) (refusal []byte, err error) {
	var id requestID
	data := e.payload[copy(id[:], e.payload):]
	switch {
	case e.kind == kindRestoreBegin:
		f.dropUpload()
		f.upload = f.startUpload(id)
	case f.upload == nil || f.upload.id != id:
		return []byte("nothing was changed: the restore stalled, or another has begun"), nil
	case e.kind == kindRestoreChunk:
		_, _ = f.upload.chunks.Write(data) // a failure to load counts only if the restore ends
		f.upload.lastChunk = time.Now()
	case e.kind == kindRestoreEnd:
		return nil, f.installUpload(index)
	default:
		f.dropUpload()
	}
	return nil, nil
}

func (f *fsm) installUpload(index uint64) error {
	u := f.upload
	f.upload = nil
	u.finish()
	if u.err != nil {
		return u.err
	}
	if now := f.revisionAt(index); u.header.Revision > now {
		f.change(func(state *clusterState) { state.RevisionOffset += u.header.Revision - now })
	}
	if f.state.Load().Level >= Level2 { // an older node would not count it
		f.change(func(state *clusterState) { state.Restores++ })
	}
	f.used.Store(true)
	return u.loaded.Install()
}

func (f *fsm) dropUpload() {
	if f.upload == nil {
		return
	}
	f.upload.finish()
	if f.upload.err == nil {
		f.upload.loaded.Discard()
	}
	f.upload = nil
}

// abortAbandonedRestore ends an upload that would keep every node from taking snapshots.
func (l *leadership) abortAbandonedRestore() error {
	f := l.store.fsm
	if !f.mu.TryLock() {
		return nil
	}
	upload := f.upload
	abandoned := upload != nil && time.Since(upload.lastChunk) > uploadPatience
	f.mu.Unlock()
	if !abandoned {
		return nil
	}
	_, err := l.commit(newEntry(kindRestoreAbort, upload.id[:]).encode())
	return err
}
