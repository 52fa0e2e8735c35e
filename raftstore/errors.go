package raftstore

import (
	"errors"
	"fmt"
)

// Class is a kind of failure, shared by the store, its state machines and the
// API above them. Test for one with errors.Is.
type Class string

func (c Class) Error() string { return string(c) }

// The classes of failure. After any but ErrUnavailable, nothing has changed.
const (
	// ErrUnavailable may pass. After a write, its outcome is unknown.
	ErrUnavailable Class = "unavailable"
	// ErrRefused is a request about the cluster that a second try will not change.
	ErrRefused Class = "refused"
	// ErrDiskFull refuses a write for lack of space.
	ErrDiskFull Class = "disk_full"
	// ErrInvalid is bad input.
	ErrInvalid Class = "invalid"
	// ErrNotFound names something that does not exist.
	ErrNotFound Class = "not_found"
	// ErrConflict is a write that the present state does not allow.
	ErrConflict Class = "conflict"
	// ErrRevision is a compare-and-set whose revision did not match.
	ErrRevision Class = "revision_mismatch"
)

// Failure is an error that keeps its class between processes.
type Failure struct {
	Class   Class  `json:"code"`
	Message string `json:"message"`
}

func (f *Failure) Error() string { return f.Message }
func (f *Failure) Unwrap() error { return f.Class }

// Errorf returns a Failure of this class.
func (c Class) Errorf(format string, args ...any) error {
	return &Failure{Class: c, Message: fmt.Sprintf(format, args...)}
}

// Classify takes an error of no class, such as Raft's or the network's, for ErrUnavailable.
func Classify(err error) *Failure {
	class := ErrUnavailable
	errors.As(err, &class)
	return &Failure{Class: class, Message: err.Error()}
}
