package node

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/certs"
	"github.com/diameter-slf/slf/peering/wire"
)

// Dialing is how Diameter peers are reached and trusted.
type Dialing struct {
	TLS                        certs.Files
	Hosts, DNSServers, Sources []string
}

// Apply puts it into a Diameter node's configuration.
func (d Dialing) Apply(config *peering.Config, log *slog.Logger) (err error) {
	config.DNSServers, config.Hosts = d.DNSServers, map[string][]string{}
	for _, pair := range d.Hosts {
		host, address, found := strings.Cut(pair, "=")
		if !found {
			return fmt.Errorf("--resolve %q is not HOST=IP or HOST=IP:PORT", pair)
		}
		config.Hosts[host] = append(config.Hosts[host], address)
	}
	for _, text := range d.Sources {
		ip, err := netip.ParseAddr(text)
		if err != nil {
			return fmt.Errorf("--source-address %q is not an IP address", text)
		}
		config.SourceAddresses = append(config.SourceAddresses, ip.Unmap())
	}
	if d.TLS != (certs.Files{}) {
		config.TLS, err = certs.Watch(d.TLS, log)
	}
	return err
}

// Diameter is the checked settings of a Diameter node that listens.
type Diameter struct {
	peering.Config
	listen []string
	peers  []peering.URI
}

// PrepareDiameter checks the settings without binding a port.
func PrepareDiameter(s Settings, originHost string, apps []wire.Application, log *slog.Logger) (d Diameter, err error) {
	d = Diameter{listen: s.Listen, Config: peering.Config{
		OriginHost: originHost, OriginRealm: s.Realm, Applications: apps, AllowAny: s.AllowAnyPeer, Limits: s.Limits, Logger: log,
	}}
	if d.Allow, err = peering.ParsePeerSet(s.AllowPeers...); err != nil {
		return d, err
	}
	// The node's certificate will do, but not the cluster's authority: its
	// certificates make a node a member.
	if s.Dialing.TLS.Certificate == "" && s.Dialing.TLS.Key == "" {
		s.Dialing.TLS.Certificate, s.Dialing.TLS.Key = s.TLS.Certificate, s.TLS.Key
	}
	if err := s.Dialing.Apply(&d.Config, log); err != nil {
		return d, err
	}
	for _, text := range s.StaticPeers {
		uri, err := peering.ParsePeer(text)
		if err != nil {
			return d, err
		}
		d.peers = append(d.peers, uri)
	}
	err = d.Check()
	for _, address := range s.Listen {
		err = errors.Join(err, d.CheckListener(address))
	}
	if errors.Is(err, peering.ErrOpenListener) {
		err = fmt.Errorf("%w\ngive --allow-peer, a tls:// listener with --diameter-ca, or --allow-any-peer", err)
	}
	return d, err
}

// Start opens the listeners, whose addresses it returns, and dials the static peers.
func (d Diameter) Start(node *peering.Node) (listening []string, err error) {
	for _, address := range d.listen {
		uri, err := node.Listen(address)
		if err != nil {
			return nil, err
		}
		listening = append(listening, uri.String())
	}
	for _, uri := range d.peers {
		err = errors.Join(err, node.Keep(uri))
	}
	return listening, err
}
