package locator

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/diameter-slf/slf/raftstore"
)

// A command is a version byte, an operation, and its arguments: JSON, or packed.
const commandVersion = 1

type operation byte

// These numbers are stored. Add to them, and change none.
const (
	opSet         operation = 1
	opDelete      operation = 2
	opBatch       operation = 3
	opSetPool     operation = 4
	opRenamePool  operation = 5
	opDeletePool  operation = 6
	opSetRoute    operation = 7
	opDeleteRoute operation = 8
	opSetPacked   operation = 9
	opStartJob    operation = 10
	opUpdateJob   operation = 11
	opCancelJob   operation = 12
	opBatchPacked operation = 13
	opConvert     operation = 14
	// opSharePool is opSetPool with sharing.
	opSharePool   operation = 15
	opSetHost     operation = 16
	opSigned      operation = 17
	opEdit        operation = 18
	opNoteRestore operation = 19
)

// An operation that is missing here is never written.
var operationLevels = map[operation]raftstore.Level{
	opSet:         raftstore.Level1,
	opDelete:      raftstore.Level1,
	opBatch:       raftstore.Level1,
	opSetPool:     raftstore.Level1,
	opRenamePool:  raftstore.Level1,
	opDeletePool:  raftstore.Level1,
	opSetRoute:    raftstore.Level1,
	opDeleteRoute: raftstore.Level1,
	opSetPacked:   raftstore.Level2,
	opStartJob:    raftstore.Level2,
	opUpdateJob:   raftstore.Level2,
	opCancelJob:   raftstore.Level2,
	opBatchPacked: raftstore.Level2,
	opConvert:     raftstore.Level2,
	opSharePool:   raftstore.Level2,
	opSetHost:     raftstore.Level2,
	opSigned:      raftstore.Level2,
	opEdit:        raftstore.Level2,
	opNoteRestore: raftstore.Level2,
}

// LevelOf implements raftstore.Leveled.
func (m *Machine) LevelOf(command []byte) raftstore.Level {
	if len(command) < 2 || command[0] > commandVersion {
		return 0
	}
	if operation(command[1]) == opSigned {
		_, signed, _ := cutSignature(command[2:]) // nothing is left of a malformed one
		if level := m.LevelOf(signed); level != raftstore.Level1 {
			return level
		}
	}
	return operationLevels[operation(command[1])]
}

// entryCommand is opSet or opDelete.
type entryCommand struct {
	Key        string              `json:"key"`
	Server     string              `json:"server,omitempty"`
	User       string              `json:"user,omitempty"`
	IfRevision *raftstore.Revision `json:"if_revision,omitempty"`
}

// Apply implements raftstore.StateMachine.
func (m *Machine) Apply(revision raftstore.Revision, command []byte) ([]byte, error) {
	return m.state.Load().applyCommand(revision, command)
}

func (s *state) applyCommand(revision raftstore.Revision, command []byte) ([]byte, error) {
	if len(command) < 2 || command[0] > commandVersion {
		return nil, errors.New("the command is of a newer version than this release: use a newer slf")
	}
	op, payload := operation(command[1]), command[2:]
	s.level = max(s.level, operationLevels[op])
	switch op {
	case opSigned:
		return s.applySigned(revision, payload)
	case opEdit:
		return raftstore.ApplyJSON(payload, func(c editCommand) (BatchResult, error) { return s.edit(c, revision), nil })
	case opNoteRestore:
		return raftstore.ApplyJSON(payload, func(backup string) (string, error) {
			s.recording.note(EventRestore, "", "", backup)
			return backup, nil
		})
	case opSet:
		return raftstore.ApplyJSON(payload, func(c entryCommand) (Entry, error) { return s.set(c, revision) })
	case opSetPacked:
		c, err := decodeSet(payload)
		if err != nil {
			return nil, err
		}
		return encodeSetResult(s.set(c, revision))
	case opDelete:
		return raftstore.ApplyJSON(payload, func(c entryCommand) (Entry, error) { return s.delete(c, revision) })
	case opConvert:
		s.convert()
		return nil, nil
	case opBatch, opBatchPacked:
		rows, options, err := decodeBatch(op, payload)
		if err != nil {
			return nil, err
		}
		return raftstore.EncodeResult(s.batch(rows, options, revision), nil)
	case opSetHost:
		return raftstore.ApplyJSON(payload, s.setHost)
	case opSetPool, opSharePool:
		return raftstore.ApplyJSON(payload, s.setPool)
	case opRenamePool:
		return raftstore.ApplyJSON(payload, s.renamePool)
	case opDeletePool:
		return raftstore.ApplyJSON(payload, s.deletePool)
	case opSetRoute:
		return raftstore.ApplyJSON(payload, s.setRoute)
	case opDeleteRoute:
		return raftstore.ApplyJSON(payload, s.deleteRoute)
	case opStartJob:
		return raftstore.ApplyJSON(payload, func(job Job) (Job, error) { return s.startJob(job, revision) })
	case opUpdateJob:
		return raftstore.ApplyJSON(payload, s.updateJob)
	case opCancelJob:
		return raftstore.ApplyJSON(payload, s.cancelJob)
	default:
		return nil, fmt.Errorf("operation %d is newer than this release: use a newer slf", op)
	}
}

func encodeCommand[T any](op operation, arguments T) ([]byte, error) {
	payload, err := json.Marshal(arguments)
	return append([]byte{commandVersion, byte(op)}, payload...), err
}

func (s *state) set(c entryCommand, revision raftstore.Revision) (Entry, error) {
	key := []byte(c.Key)
	var planned change
	err := s.plan(&planned, row{key: key, user: []byte(c.User), server: c.Server}, false)
	if err := raftstore.CheckRevision(keyText(key), planned.old.revision(), c.IfRevision); err != nil {
		return Entry{}, err
	}
	if err == nil {
		err = s.apply(&planned, revision)
	}
	return s.entry(key), err
}

func (s *state) delete(c entryCommand, revision raftstore.Revision) (Entry, error) {
	key := []byte(c.Key)
	var old found
	s.read(key, &old)
	if err := raftstore.CheckRevision(keyText(key), old.revision(), c.IfRevision); err != nil {
		return Entry{}, err
	}
	if !old.exists() {
		return Entry{}, raftstore.ErrNotFound.Errorf("%s has no entry", keyText(key))
	}
	deleted := s.catalog.Load().entry(&old.Record, old.at)
	s.remove(&old, revision)
	return deleted, nil
}
