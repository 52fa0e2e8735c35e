package mesh

import (
	"context"
	"fmt"
	"time"
)

// A member's old address gets this long to show that it is still in use.
const twinProbeTime = time.Second

// Stranger is a call from another cluster, for a member that it expects at this address.
type Stranger struct {
	Address, Cluster, Expected string
	// Serving means that the caller holds a lease, so its cluster is alive.
	Serving bool
}

// TwinError refuses a node because another runs under its id.
type TwinError struct{ Node, Address string }

func (e *TwinError) Error() string {
	return fmt.Sprintf("node %s is running already, at %s", e.Node, e.Address)
}

// findTwin returns where another run of the caller's node answers, or "". It
// looks only when a run calls for the first time. The first release names no run.
func (m *Mesh) findTwin(hello greeting) string {
	m.mu.Lock()
	known := m.runs[hello.From]
	m.mu.Unlock()
	if hello.Run == "" || hello.Run == known {
		return ""
	}
	address := m.Locate(hello.From, m.config.Recorded(hello.From))
	if m.answersAsAnother(address, hello.From, hello.Run) {
		return address
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.runs) >= maxLearned {
		clear(m.runs)
	}
	m.runs[hello.From] = hello.Run
	return ""
}

// LookForTwin tells OnTwin if another run of this node answers at its address on record.
func (m *Mesh) LookForTwin() {
	address := m.config.Recorded(m.config.Node)
	if m.answersAsAnother(address, m.config.Node, m.run) {
		m.config.OnTwin(&TwinError{m.config.Node, address})
	}
}

// answersAsAnother reports whether the node answers at the address, in another run than that.
func (m *Mesh) answersAsAnother(address, node, run string) bool {
	if address == "" {
		return false
	}
	ctx, cancel := context.WithTimeout(context.Background(), twinProbeTime)
	defer cancel()
	probe := m.greeting(RPC, node)
	probe.Probe = true
	conn, reply, err := m.dial(ctx, address, probe)
	if err != nil {
		return false
	}
	_ = conn.Close() // it was only a probe
	return reply.Run != run
}
