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
	if address := m.Locate(hello.From, m.config.Recorded(hello.From)); address != "" {
		ctx, cancel := context.WithTimeout(context.Background(), twinProbeTime)
		defer cancel()
		probe := m.greeting(RPC, hello.From)
		probe.Probe = true
		conn, reply, err := m.dial(ctx, address, probe)
		if err == nil {
			_ = conn.Close() // it was only a probe
			if reply.Run != hello.Run {
				return address
			}
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.runs) >= maxLearned {
		clear(m.runs)
	}
	m.runs[hello.From] = hello.Run
	return ""
}
