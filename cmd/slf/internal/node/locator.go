package node

import (
	"errors"
	"math"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/redirect/agent"
)

// Locator is that mode, with its own settings.
type Locator struct {
	agent.Config
	ProxyAll                                 bool
	ProxyPeers, BareHostPeers, OwnNoncePeers []string
}

func (*Locator) name() string                     { return locator.Mode }
func (*Locator) applications() []wire.Application { return agent.Applications() }
func (*Locator) headroom() headroom               { return locatorHeadroom }

func (l *Locator) check() (err error) {
	if l.CacheTime < 0 || l.CacheTime > math.MaxUint32*time.Second || l.CacheTime%time.Second != 0 {
		return errors.New("--redirect-cache-time must be a whole number of seconds")
	}
	if l.ProxyAll {
		l.ProxyPeers = []string{"*"}
	}
	if l.Proxy, err = peering.ParsePeerSet(l.ProxyPeers...); err != nil {
		return err
	}
	l.OwnNonce, err = peering.ParsePeerSet(l.OwnNoncePeers...)
	if err != nil {
		return err
	}
	l.BareHost, err = peering.ParsePeerSet(l.BareHostPeers...)
	return err
}

func (l *Locator) machine(string) raftstore.StateMachine {
	l.Table = locator.NewMachine()
	return l.Table
}

func (l *Locator) attach(n *parts) error {
	l.Lease, l.Cluster = n.store, n.store
	handler := agent.New(l.Config)
	n.peering.Handler, n.peering.MoreApplications, n.background = handler, handler.RoutedApplications, handler.Run
	n.served.Health = func(pool locator.Pool) []locator.HostHealth { return agent.Health(n.diameter, pool) }
	n.served.Locator = locator.NewService(n.store, l.Table, peering.CanonicalURI)
	n.setPeers = func(mode Mode) {
		next := mode.(*Locator)
		handler.SetPeers(agent.Peers{Proxy: next.Proxy, BareHost: next.BareHost, OwnNonce: next.OwnNonce})
	}
	n.aliases = func(text string) []string {
		match, _ := n.served.Locator.Get(text) // an identity with no entry has no others
		if match.Entry.User == "" {
			return nil
		}
		user, _ := n.served.Locator.Get(identity.User + match.Entry.User)
		return append(user.Entry.Identities, identity.User+match.Entry.User)
	}
	return n.metrics.Register(onScrape(func(out chan<- prometheus.Metric) {
		size := l.Table.Size()
		gauge(out, "table_entries", "Identities, users and rules in the table.", float64(size.Entries))
		gauge(out, "table_rules", "Rules in the table.", float64(size.Rules))
		for _, pool := range l.Table.Pools() {
			gauge(out, "pool_entries", "Entries on a pool.", float64(pool.Entries), label{"pool", pool.Name})
			gauge(out, "pool_users", "Users on a pool.", float64(pool.Users), label{"pool", pool.Name})
			for _, host := range n.served.Health(pool.Pool) {
				collectHost(out, pool.Name, host)
			}
		}
	}))
}

func collectHost(out chan<- prometheus.Metric, pool string, h locator.HostHealth) {
	if h.State == string(peering.Unknown) {
		return
	}
	host := []label{{"pool", pool}, {"host", h.Host}}
	isWell := h.State == string(peering.Healthy) || h.State == string(peering.Recovering)
	gauge(out, "host_up", "Whether a pool's host is healthy or recovering.", oneIf(isWell), host...)
	gauge(out, "host_state", "A host's state, as a label.", 1, append(host, label{"state", h.State})...)
	gauge(out, "host_latency_seconds", "A moving average of a host's time to answer.", h.LatencyMillis/1000, host...)
	gauge(out, "host_overload_ratio", "The share of requests that a host has asked to be spared.", float64(h.OverloadPercent)/100, host...)
}
