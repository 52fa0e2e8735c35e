package raftstore

import (
	"bufio"
	"io"
)

// Revision numbers writes. It grows with every write, across restores too.
type Revision uint64

// StateMachine is the replicated state. The store makes one call at a time, but
// Load and the methods of a Snapshot may run beside the others.
type StateMachine interface {
	// Apply carries out a command, the same way on every node. A refusal belongs
	// in the result. An error means that this node cannot go on, and stops it.
	Apply(revision Revision, command []byte) (result []byte, err error)
	// Snapshot captures the state. It holds up writes, so it must be quick.
	Snapshot() (Snapshot, error)
	// Load reads all that a Snapshot saved, and changes nothing yet.
	Load(r *bufio.Reader) (Loaded, error)
}

// Forgetful is a StateMachine with results that a retry is not to be given again.
type Forgetful interface {
	// Forgets reports whether a result says only that nothing was done, and that
	// the request may be tried anew. For a Level1 command it must be false.
	Forgets(result []byte) bool
}

// Snapshot is the state at one moment.
type Snapshot interface {
	// Save writes the same bytes on every node that has applied the same commands.
	Save(w io.Writer) error
	Release()
}

// Loaded is a state that has been read and checked. One method is called.
type Loaded interface {
	Install() error
	Discard()
}
