package raftstore

import (
	"bufio"
	"encoding/json"
	"fmt"
)

type envelope[T any] struct {
	Value T        `json:"value,omitzero"`
	Error *Failure `json:"error,omitempty"`
}

// EncodeResult packs a command's value or its refusal, for StateMachine.Apply to return.
func EncodeResult[T any](value T, refusal error) ([]byte, error) {
	if refusal != nil {
		return json.Marshal(envelope[T]{Error: Classify(refusal)})
	}
	return json.Marshal(envelope[T]{Value: value})
}

// ApplyJSON decodes a command's arguments, runs it, and encodes its result.
func ApplyJSON[Arguments, T any](payload []byte, run func(Arguments) (T, error)) ([]byte, error) {
	var arguments Arguments
	if err := json.Unmarshal(payload, &arguments); err != nil {
		return nil, err
	}
	return EncodeResult(run(arguments))
}

// ReadHead reads the line of JSON that starts a state machine's snapshot, and
// refuses it if its "version" is above newest.
func ReadHead[T any](r *bufio.Reader, newest int, head *T) error {
	line, err := r.ReadBytes('\n')
	if err != nil {
		return err
	}
	var versioned struct {
		Version int `json:"version"`
	}
	if err := json.Unmarshal(line, &versioned); err != nil {
		return err
	}
	if versioned.Version > newest {
		return fmt.Errorf("its data has version %d, and this release reads up to %d: use a newer slf", versioned.Version, newest)
	}
	return json.Unmarshal(line, head)
}

// DecodeResult unpacks what Store.Write returned for a result of EncodeResult.
func DecodeResult[T any](result []byte, err error) (T, error) {
	var e envelope[T]
	if err == nil {
		err = json.Unmarshal(result, &e)
	}
	if err == nil && e.Error != nil {
		err = e.Error
	}
	return e.Value, err
}

// CheckRevision is compare-and-set: it passes if want is nil or is the current
// revision. Zero stands for something that does not exist.
func CheckRevision(what string, current Revision, want *Revision) error {
	switch {
	case want == nil || *want == current:
		return nil
	case current == 0:
		return ErrRevision.Errorf("%s does not exist, so it is not at revision %d", what, *want)
	default:
		return ErrRevision.Errorf("%s is at revision %d, not %d", what, current, *want)
	}
}
