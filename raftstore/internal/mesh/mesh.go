// Package mesh connects the nodes of one cluster. One port carries several
// channels, and each connection starts with a greeting that proves that both
// ends are the nodes they were taken for.
package mesh

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"golang.org/x/net/netutil"
)

const (
	greetingTime   = 5 * time.Second
	maxConnections = 4096
	maxLearned     = 256
)

// Raft reads a snapshot without a deadline, and does nothing else meanwhile, so
// a sender that has vanished must be noticed within seconds.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: 5 * time.Second, Interval: time.Second, Count: 5}

// Channel names what a connection carries.
type Channel string

// The channels.
const (
	Raft Channel = "raft"
	RPC  Channel = "rpc"
)

// Config describes this end.
type Config struct {
	Node, Mode string
	// Cluster returns "" while the node has none, and so talks to nobody.
	Cluster func() string
	// Levels returns the feature level that this node offers, and the one that
	// others need in order to read what it sends.
	Levels    func() (own, needed int)
	Bind      string
	Advertise string // defaults to the bound address
	TLS       func() *tls.Config
	Log       *slog.Logger
}

// Mesh is one node's end.
type Mesh struct {
	config   Config
	listener net.Listener
	channels map[Channel]*Listener

	mu      sync.Mutex
	learned map[string]string
}

// Listen binds the port.
func Listen(config Config) (*Mesh, error) {
	listener, err := (&net.ListenConfig{KeepAliveConfig: keepAlive}).Listen(context.Background(), "tcp", config.Bind)
	if err != nil {
		return nil, err
	}
	if config.Advertise == "" {
		config.Advertise = listener.Addr().String()
	}
	m := &Mesh{config: config, listener: netutil.LimitListener(listener, maxConnections), channels: map[Channel]*Listener{}, learned: map[string]string{}}
	for _, channel := range []Channel{Raft, RPC} {
		m.channels[channel] = newListener(listener.Addr())
	}
	go m.acceptLoop()
	return m, nil
}

// Address is where other nodes reach this one.
func (m *Mesh) Address() string { return m.config.Advertise }

// Listener returns the connections that arrive for a channel.
func (m *Mesh) Listener(channel Channel) *Listener { return m.channels[channel] }

// Close stops accepting.
func (m *Mesh) Close() error {
	for _, channel := range m.channels {
		_ = channel.Close() // it cannot fail
	}
	return m.listener.Close()
}

// Learn notes where a node says that it is. That address is used, in place of
// the one on record, until it fails; so nodes that moved find each other
// before they have a leader to update the record.
func (m *Mesh) Learn(node, address string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.learned) >= maxLearned {
		clear(m.learned)
	}
	m.learned[node] = address
}

// Locate returns where to find a node that is on record at address.
func (m *Mesh) Locate(node, address string) string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return cmp.Or(m.learned[node], address)
}

// Dial connects to a node, which is on record at address.
func (m *Mesh) Dial(ctx context.Context, channel Channel, node, address string) (net.Conn, error) {
	address = m.Locate(node, address)
	conn, err := m.dial(ctx, channel, node, address)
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

func (m *Mesh) dial(ctx context.Context, channel Channel, node, address string) (net.Conn, error) {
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
		return nil, err
	}
	deadline, _ := ctx.Deadline()
	if err := m.greet(conn, deadline, channel, node); err != nil {
		_ = conn.Close() // the cause is known
		return nil, err
	}
	return conn, nil
}

func (m *Mesh) greet(conn net.Conn, deadline time.Time, channel Channel, node string) error {
	if err := conn.SetDeadline(deadline); err != nil {
		return err
	}
	level, _ := m.config.Levels()
	err := send(conn, greeting{
		Protocol: protocol, Channel: channel, Mode: m.config.Mode, Cluster: m.config.Cluster(),
		From: m.config.Node, FromAddress: m.config.Advertise, To: node, Level: level,
	})
	if err != nil {
		return err
	}
	reply, err := receive[verdict](conn)
	if err != nil {
		return err
	}
	if refusal := cmp.Or(reply.Refusal, m.judgeLevel(node, reply.Level)); refusal != "" {
		return fmt.Errorf("refused: %s", refusal)
	}
	return conn.SetDeadline(time.Time{})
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
	if refusal := m.judge(hello); refusal != "" {
		return errors.Join(errors.New(refusal), send(conn, verdict{Refusal: refusal}))
	}
	level, _ := m.config.Levels()
	if err := errors.Join(send(conn, verdict{Level: level}), conn.SetDeadline(time.Time{})); err != nil {
		return err
	}
	m.Learn(hello.From, hello.FromAddress)
	return m.channels[hello.Channel].deliver(conn)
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
