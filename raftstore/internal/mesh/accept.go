package mesh

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"
)

func (m *Mesh) acceptLoop() {
	for {
		conn, err := m.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil { // such as running out of descriptors
			m.config.Log.Warn("cannot accept a node's connection", "error", err)
			time.Sleep(100 * time.Millisecond)
			continue
		}
		if m.config.TLS != nil {
			conn = tls.Server(conn, m.config.TLS())
		}
		go func() {
			if err := m.welcome(conn); err != nil {
				m.config.Log.Warn("refused a connection to the Raft port", "from", conn.RemoteAddr().String(), "error", err)
				_ = conn.Close() // the cause is known
			}
		}()
	}
}

func (m *Mesh) welcome(conn net.Conn) error {
	if err := conn.SetDeadline(time.Now().Add(greetingTime)); err != nil {
		return err
	}
	hello, err := receive[greeting](conn)
	if err != nil {
		return err
	}
	reply := m.answer(hello)
	if err := errors.Join(send(conn, reply), conn.SetDeadline(time.Time{})); err != nil {
		return err
	}
	if reply.Refusal != "" {
		return errors.New(reply.Refusal)
	}
	if hello.Probe {
		return conn.Close()
	}
	m.Learn(hello.From, hello.FromAddress)
	return m.channels[hello.Channel].deliver(conn)
}

func (m *Mesh) answer(hello greeting) verdict {
	if hello.Mode == m.config.Mode && hello.Cluster != m.config.Cluster() && hello.To != m.config.Node {
		m.config.OnStranger(Stranger{hello.FromAddress, hello.Cluster, hello.To, hello.Serving})
	}
	if refusal := m.judge(hello); refusal != "" {
		return verdict{Refusal: refusal}
	}
	if !hello.Probe {
		if twin := m.findTwin(hello); twin != "" {
			return verdict{Refusal: (&TwinError{hello.From, twin}).Error(), Twin: twin}
		}
	}
	level, _ := m.config.Levels()
	return verdict{Level: level, Run: m.run}
}

func (m *Mesh) judge(hello greeting) (refusal string) {
	switch cluster := m.config.Cluster(); {
	case hello.Protocol != protocol || m.channels[hello.Channel] == nil:
		return fmt.Sprintf("this node speaks protocol %d, not %d", protocol, hello.Protocol)
	case hello.Mode != m.config.Mode:
		return fmt.Sprintf("this node is a %s, not a %s", m.config.Mode, hello.Mode)
	case cluster == "":
		return "this node has not joined a cluster yet"
	case hello.Cluster != cluster:
		return "this node belongs to another cluster"
	case hello.To != m.config.Node:
		return fmt.Sprintf("this is node %s, not %s", m.config.Node, hello.To)
	default:
		return m.judgeLevel(hello.From, hello.Level)
	}
}

// judgeLevel keeps a node from being sent what it cannot read. The first release tells no level.
func (m *Mesh) judgeLevel(node string, level int) (refusal string) {
	level = max(level, 1)
	_, needed := m.config.Levels()
	if level >= needed {
		return ""
	}
	return fmt.Sprintf("the cluster is at feature level %d, and node %s offers %d: upgrade it", needed, node, level)
}
