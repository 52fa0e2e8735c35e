package mesh

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"time"
)

// Dial connects to a node, which is on record at address.
func (m *Mesh) Dial(ctx context.Context, channel Channel, node, address string) (net.Conn, error) {
	address = m.Locate(node, address)
	conn, reply, err := m.dial(ctx, address, m.greeting(channel, node))
	if reply.Twin != "" {
		m.config.OnTwin(&TwinError{m.config.Node, reply.Twin})
	}
	if err != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		if m.learned[node] == address {
			delete(m.learned, node)
		}
		return nil, fmt.Errorf("node %s at %s: %w", node, address, err)
	}
	return conn, nil
}

func (m *Mesh) dial(ctx context.Context, address string, hello greeting) (net.Conn, verdict, error) {
	ctx, cancel := context.WithTimeout(ctx, greetingTime)
	defer cancel()
	plain := &net.Dialer{KeepAliveConfig: keepAlive}
	var dialer interface {
		DialContext(ctx context.Context, network, address string) (net.Conn, error)
	} = plain
	if m.config.TLS != nil {
		dialer = &tls.Dialer{NetDialer: plain, Config: m.config.TLS()}
	}
	conn, err := dialer.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, verdict{}, err
	}
	deadline, _ := ctx.Deadline()
	reply, err := m.greet(conn, deadline, hello)
	if err != nil {
		_ = conn.Close() // the cause is known
		return nil, reply, err
	}
	return conn, reply, nil
}

func (m *Mesh) greeting(channel Channel, node string) greeting {
	level, _ := m.config.Levels()
	return greeting{
		Protocol: protocol, Channel: channel, Mode: m.config.Mode, Cluster: m.config.Cluster(),
		From: m.config.Node, FromAddress: m.config.Advertise, To: node,
		Level: level, Run: m.run, Serving: m.config.Serving(),
	}
}

func (m *Mesh) greet(conn net.Conn, deadline time.Time, hello greeting) (reply verdict, err error) {
	if err := conn.SetDeadline(deadline); err != nil {
		return reply, err
	}
	if err := send(conn, hello); err != nil {
		return reply, err
	}
	if reply, err = receive[verdict](conn); err != nil {
		return reply, err
	}
	if refusal := cmp.Or(reply.Refusal, m.judgeLevel(hello.To, reply.Level)); refusal != "" {
		return reply, fmt.Errorf("refused: %s", refusal)
	}
	return reply, conn.SetDeadline(time.Time{})
}
