package kv

import (
	"bytes"
	"errors"

	"github.com/fxamacker/cbor/v2"

	"github.com/diameter-slf/slf/raftstore"
)

// A command is a version byte, and then a transaction or a receipted one in CBOR.
const (
	plainVersion     = 1
	receiptedVersion = 2
)

type transaction struct {
	_      struct{} `cbor:",toarray"`
	Reads  []readKey
	Writes []writtenKey
}

// receipted has its Receipt for its result. Without one, it only asks for that of an earlier try.
type receipted struct {
	_       struct{} `cbor:",toarray"`
	Reads   []readKey
	Writes  []writtenKey
	Receipt []byte
}

type readKey struct {
	_        struct{} `cbor:",toarray"`
	Key      []byte
	Revision raftstore.Revision
}

type writtenKey struct {
	_       struct{} `cbor:",toarray"`
	Key     []byte
	Value   []byte
	Deleted bool
}

// The results of a plain and of a receipted transaction that did nothing.
var (
	conflict   = []byte("conflict")
	notApplied = []byte("not applied")
)

// LevelOf implements raftstore.Leveled.
func (*Machine) LevelOf(command []byte) raftstore.Level {
	switch {
	case bytes.HasPrefix(command, []byte{plainVersion}):
		return raftstore.Level1
	case bytes.HasPrefix(command, []byte{receiptedVersion}):
		return raftstore.Level2
	default:
		return 0
	}
}

// Forgets implements raftstore.Forgetful.
func (*Machine) Forgets(result []byte) bool { return bytes.Equal(result, notApplied) }

func encodeCommand[T transaction | receipted](version byte, t T, sizeHint int) ([]byte, error) {
	command := bytes.NewBuffer(append(make([]byte, 0, sizeHint+1), version))
	err := cbor.MarshalToBuffer(t, command)
	return command.Bytes(), err
}

func decodeCommand(command []byte) (t receipted, err error) {
	if len(command) == 0 || command[0] > receiptedVersion {
		return t, errors.New("the command is of a newer version than this release: use a newer slf")
	}
	if command[0] == receiptedVersion {
		err = cbor.Unmarshal(command[1:], &t)
		return t, err
	}
	var plain transaction
	err = cbor.Unmarshal(command[1:], &plain)
	return receipted{Reads: plain.Reads, Writes: plain.Writes}, err
}
