// Package mesh connects the nodes of one cluster. One port carries several
// channels, and each connection starts with a greeting that proves that both
// ends are the nodes they were taken for.
package mesh

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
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

	// Serving reports whether this node holds a lease.
	Serving func() bool
	// Recorded returns a node's address in the cluster's configuration, or "".
	Recorded func(node string) string
	// OnStranger and OnTwin are told of signs that this node is not who it seems.
	OnStranger func(Stranger)
	OnTwin     func(*TwinError)
}

// Mesh is one node's end.
type Mesh struct {
	config Config
	// run tells this start of the node from any other.
	run      string
	listener net.Listener
	channels map[Channel]*Listener

	mu      sync.Mutex
	learned map[string]string // addresses, by node
	runs    map[string]string // those that have been let in, by node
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
	m := &Mesh{
		config: config, run: rand.Text(), listener: netutil.LimitListener(listener, maxConnections),
		channels: map[Channel]*Listener{}, learned: map[string]string{}, runs: map[string]string{},
	}
	for _, channel := range []Channel{Raft, RPC} {
		m.channels[channel] = newListener(listener.Addr())
	}
	return m, nil
}

// Serve starts accepting. Callers wait until then.
func (m *Mesh) Serve() { go m.acceptLoop() }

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
