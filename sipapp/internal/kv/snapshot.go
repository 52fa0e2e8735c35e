package kv

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"go.etcd.io/bbolt"

	"github.com/diameter-slf/slf/raftstore"
)

const (
	// A snapshot has the second version once its data has formatKey.
	firstSnapshot, secondSnapshot = 1, 2
	formatKey                     = "f"
	loadChunkBytes                = 8 << 20
)

// MarkLevel2 goes with a write that the first release would misread, so that it
// refuses the backups. The cluster must be at that level.
func (t *Txn) MarkLevel2() {
	if _, marked := t.Get(formatKey); !marked {
		t.Put(formatKey, nil)
	}
}

// AtLevel2 reports whether every replica knows the records of that level.
func (db DB) AtLevel2() bool { return db.Store.Level() >= raftstore.Level2 }

type snapshot struct {
	tx       *bbolt.Tx
	contents raftstore.Contents
}

// Contents implements raftstore.Counted.
func (s snapshot) Contents() raftstore.Contents { return s.contents }

// Snapshot implements raftstore.StateMachine.
func (m *Machine) Snapshot() (raftstore.Snapshot, error) {
	if err := m.flush(); err != nil {
		return nil, err
	}
	tx, err := m.db.Begin(false)
	return snapshot{tx, m.summary.Contents()}, err
}

// Save writes a line of JSON, then keys and stored values in order, each after
// its length as a varint, and last an empty key.
func (s snapshot) Save(w io.Writer) error {
	out, version := bufio.NewWriter(w), firstSnapshot
	if s.tx.Bucket(bucket).Get([]byte(formatKey)) != nil {
		version = secondSnapshot
	}
	_, _ = fmt.Fprintf(out, "{\"version\":%d}\n", version) // Flush reports it
	if err := s.tx.Bucket(bucket).ForEach(func(key, stored []byte) error {
		pair := append(binary.AppendUvarint(out.AvailableBuffer(), uint64(len(key))), key...)
		_, err := out.Write(append(binary.AppendUvarint(pair, uint64(len(stored))), stored...))
		return err
	}); err != nil {
		return err
	}
	return errors.Join(out.WriteByte(0), out.Flush())
}

func (s snapshot) Release() { _ = s.tx.Rollback() } // it only read

type loaded struct {
	machine *Machine
	db      *bbolt.DB
	version int
	summary Summary
}

func (l loaded) Level() raftstore.Level {
	if l.version >= secondSnapshot {
		return raftstore.Level2
	}
	return raftstore.Level1
}

func (l loaded) Install() error {
	l.machine.replace(l.db, l.summary)
	return nil
}

func (l loaded) Discard() { _ = l.db.Close() } // it holds nothing that is needed

// Load implements raftstore.StateMachine.
func (m *Machine) Load(r *bufio.Reader) (raftstore.Loaded, error) {
	var head struct {
		Version int `json:"version"`
	}
	if err := raftstore.ReadHead(r, secondSnapshot, &head); err != nil {
		return nil, err
	}
	db, err := m.newFile()
	if err != nil {
		return nil, err
	}
	summary := m.newSummary()
	for more := true; more && err == nil; {
		err = db.Update(func(tx *bbolt.Tx) (err error) {
			more, err = loadChunk(r, tx.Bucket(bucket), summary)
			return err
		})
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return loaded{m, db, head.Version, summary}, nil
}

func loadChunk(r *bufio.Reader, b *bbolt.Bucket, summary Summary) (more bool, err error) {
	b.FillPercent = 0.85 // the keys come in order
	for size := 0; size < loadChunkBytes; {
		key, err := readSized(r)
		if err != nil || len(key) == 0 {
			return false, err
		}
		stored, err := readSized(r)
		if err == nil {
			err = b.Put(key, stored)
		}
		if err != nil {
			return false, err
		}
		size += len(key) + len(stored)
		if summary.Follows(key) {
			summary.Change(key, nil, itemOf("", stored).Value)
		}
	}
	return true, nil
}

func readSized(r *bufio.Reader) ([]byte, error) {
	size, err := binary.ReadUvarint(r)
	if err != nil || size > raftstore.MaxCommand {
		return nil, errors.Join(errors.New("an item is malformed"), err)
	}
	b := make([]byte, size)
	_, err = io.ReadFull(r, b)
	return b, err
}
