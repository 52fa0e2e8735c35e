package raftstore

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// A log entry is a version byte, a kind, a request id and a payload.
const (
	entryVersion   = 1
	entryHeaderLen = 2 + len(requestID{})
)

type entryKind byte

// These numbers are stored. Add to them, and change none.
const (
	kindCommand      entryKind = 1 // the state machine's
	kindMember       entryKind = 2 // a Member, as JSON
	kindLongestLease entryKind = 3 // nanoseconds, as JSON
	kindVerify       entryKind = 4
	kindRestoreBegin entryKind = 5 // this and the next three start with the restore's id
	kindRestoreChunk entryKind = 6
	kindRestoreEnd   entryKind = 7
	kindRestoreAbort entryKind = 8

	// From Level2 on.
	kindLevel       entryKind = 9  // a Level, as JSON
	kindLeaseBounds entryKind = 10 // leaseBounds, as JSON
	kindBatch       entryKind = 11 // entries of kindCommand, each after its length as a varint

	lastKind = kindBatch
)

type requestID [16]byte

// newRequestID is random without a key. With one it is the same for the same
// key and payload, whichever node computes it.
func newRequestID(key string, payload []byte) (id requestID) {
	if key == "" {
		_, _ = rand.Read(id[:]) // it cannot fail
		return id
	}
	keySum, payloadSum := sha256.Sum256([]byte(key)), sha256.Sum256(payload)
	sum := sha256.Sum256(append(keySum[:], payloadSum[:]...))
	return requestID(sum[:len(id)])
}

type entry struct {
	kind    entryKind
	id      requestID
	payload []byte
}

func newEntry(kind entryKind, payload []byte) entry {
	return entry{kind, newRequestID("", nil), payload}
}

type jsonPayload interface {
	Member | time.Duration | Level | leaseBounds
}

func newJSONEntry[T jsonPayload](kind entryKind, value T) entry {
	payload, _ := json.Marshal(value) // strings and numbers cannot fail
	return newEntry(kind, payload)
}

func (e entry) size() int { return entryHeaderLen + len(e.payload) }

func (e entry) encode() []byte { return e.appendTo(make([]byte, 0, e.size())) }

func (e entry) appendTo(data []byte) []byte {
	data = append(data, entryVersion, byte(e.kind))
	data = append(data, e.id[:]...)
	return append(data, e.payload...)
}

func appendToBatch(payload []byte, e entry) []byte {
	return e.appendTo(binary.AppendUvarint(payload, uint64(e.size())))
}

func decodeBatch(payload []byte) (commands []entry, err error) {
	for len(payload) > 0 {
		size, sizeLen := binary.Uvarint(payload)
		if sizeLen <= 0 || size > uint64(len(payload)-sizeLen) {
			return nil, errors.New("its batch is cut off")
		}
		payload = payload[sizeLen:]
		command, err := decodeEntry(payload[:size:size])
		if err != nil {
			return nil, err
		}
		commands = append(commands, command)
		payload = payload[size:]
	}
	return commands, nil
}

func decodeEntry(data []byte) (entry, error) {
	if len(data) < entryHeaderLen {
		return entry{}, errors.New("it is cut off")
	}
	e := entry{kind: entryKind(data[1]), id: requestID(data[2:entryHeaderLen]), payload: data[entryHeaderLen:]}
	if data[0] > entryVersion || e.kind > lastKind {
		return e, fmt.Errorf("its version %d and kind %d are newer than this release: use a newer slf", data[0], e.kind)
	}
	return e, nil
}
