package raftstore

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/diameter-slf/slf/raftstore/internal/ledger"
)

// DefaultLease outlasts an election, which takes one to three tenths of it.
const DefaultLease = 5 * time.Second

const (
	minLease   = 500 * time.Millisecond
	maxLease   = ledger.MaxLease
	maxMembers = 64
)

// Config describes one node.
type Config struct {
	// Dir is the data directory.
	Dir string
	// Mode names the kind of state machine. Nodes of other modes are refused.
	Mode string

	// Name, if set, gives the node a name for people, and is told its id.
	Name func(id string) string
	// API is the address at which clients reach the node.
	API string
	// Version is the program's, for Status.
	Version string

	// Bind is the host:port for other nodes, and Advertise the one that they dial.
	Bind, Advertise string
	// TLS is called for each connection between nodes. It must verify both ends.
	TLS func() *tls.Config
	// Insecure allows a Bind off loopback without TLS.
	Insecure bool

	// Seeds are nodes through which to join. With none and an empty directory,
	// the node is a cluster of one.
	Seeds []Seed
	// BootstrapExpect lets that many empty nodes, which are each other's seeds,
	// found a cluster together.
	BootstrapExpect int
	// ReadReplica keeps the node from ever voting.
	ReadReplica bool

	// Lease is the length of the read leases that this node grants as leader.
	Lease time.Duration
	// ServeStale is how long after its lease has ended the node counts as Stale.
	ServeStale time.Duration

	// MaxLevel, if set, keeps the cluster from rising above that feature level.
	MaxLevel Level

	Logger *slog.Logger
}

// Seed is another node, reached through its API.
type Seed interface {
	fmt.Stringer
	// Describe calls Store.Describe there, and Admit calls Store.Admit. They
	// return ErrRefused where trying again cannot help.
	Describe(ctx context.Context) (NodeInfo, error)
	Admit(ctx context.Context, joiner NodeInfo) error
}

// ErrOpenListener refuses a Raft port that anyone on the network could use.
var ErrOpenListener = errors.New("a Raft listener off loopback needs mutual TLS")

// Check reports what is wrong with the configuration, as Open would.
func (c Config) Check() error {
	host, _, err := net.SplitHostPort(c.Bind)
	if err != nil {
		return fmt.Errorf("the Raft address: %w", err)
	}
	if _, _, err := net.SplitHostPort(cmp.Or(c.Advertise, c.Bind)); err != nil {
		return fmt.Errorf("the advertised Raft address: %w", err)
	}
	ip, _ := netip.ParseAddr(host)
	switch lease := cmp.Or(c.Lease, DefaultLease); {
	case c.TLS != nil && (c.TLS().ClientAuth != tls.RequireAndVerifyClientCert || len(c.TLS().Certificates) == 0):
		return errors.New("TLS between nodes needs a certificate, its key and a certificate authority")
	case c.TLS == nil && !c.Insecure && !IsLoopback(c.Bind):
		return fmt.Errorf("%s: %w", c.Bind, ErrOpenListener)
	case c.Advertise == "" && (host == "" || ip.IsUnspecified()):
		return fmt.Errorf("other nodes cannot dial %s: advertise a name or address for Raft", c.Bind)
	case lease < minLease || lease > maxLease:
		return fmt.Errorf("the lease must be from %s to %s", minLease, maxLease)
	case c.MaxLevel < 0 || c.MaxLevel > newestLevel:
		return fmt.Errorf("this release has the feature levels %d to %d", Level1, newestLevel)
	case c.ServeStale < 0:
		return errors.New("the time to serve stale answers is negative")
	case c.ReadReplica && (len(c.Seeds) == 0 || c.BootstrapExpect > 0):
		return errors.New("a read replica joins a cluster, and takes no part in founding one")
	case c.BootstrapExpect < 0 || c.BootstrapExpect > maxMembers:
		return fmt.Errorf("a cluster has 1 to %d nodes", maxMembers)
	case c.BootstrapExpect > 0 && (len(c.Seeds) > c.BootstrapExpect || len(c.Seeds) < c.BootstrapExpect-1):
		// With more, two groups could each think that they are complete.
		return fmt.Errorf("to found a cluster of %d, join exactly its founders; %d addresses are given", c.BootstrapExpect, len(c.Seeds))
	default:
		return nil
	}
}

// IsLoopback reports whether a listener at host:port is out of the network's reach.
func IsLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	ips, err := net.DefaultResolver.LookupNetIP(context.Background(), "ip", host)
	return err == nil && !slices.ContainsFunc(ips, func(ip netip.Addr) bool { return !ip.IsLoopback() })
}
