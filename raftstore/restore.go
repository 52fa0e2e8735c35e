package raftstore

import (
	"bufio"
	"errors"
	"io"
	"os"
	"time"
)

// An upload that has had no chunk for this long has lost its sender.
const uploadPatience = time.Minute

// upload is a backup on its way through the log.
type upload struct {
	id        requestID
	file      *os.File
	lastChunk time.Time
}

// applyRestore returns a refusal as the result's text.
func (f *fsm) applyRestore(index uint64, e entry) (refusal []byte, err error) {
	var id requestID
	data := e.payload[copy(id[:], e.payload):]
	if e.kind == kindRestoreBegin {
		f.dropUpload()
		file, err := os.CreateTemp(f.dir.Scratch(), "restore")
		if err == nil {
			f.upload = &upload{id: id, file: file, lastChunk: time.Now()}
		}
		return nil, err
	}
	if f.upload == nil || f.upload.id != id {
		return []byte("nothing was changed: the restore stalled, or another has begun"), nil
	}
	if e.kind == kindRestoreChunk {
		f.upload.lastChunk = time.Now()
		_, err = f.upload.file.Write(data)
		return nil, err
	}
	defer f.dropUpload()
	if e.kind == kindRestoreEnd {
		return nil, f.installUpload(index)
	}
	return nil, nil
}

func (f *fsm) installUpload(index uint64) error {
	if _, err := f.upload.file.Seek(0, io.SeekStart); err != nil {
		return err
	}
	header, loaded, err := f.load(bufio.NewReader(f.upload.file))
	if err != nil {
		return err
	}
	if now := f.revisionAt(index); header.Revision > now {
		f.change(func(state *clusterState) { state.RevisionOffset += header.Revision - now })
	}
	return loaded.Install()
}

func (f *fsm) dropUpload() {
	if f.upload != nil {
		_ = errors.Join(f.upload.file.Close(), os.Remove(f.upload.file.Name())) // the next start clears what is left
		f.upload = nil
	}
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
