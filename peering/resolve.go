package peering

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/diameter-slf/slf/peering/internal/discovery"
	"github.com/diameter-slf/slf/peering/wire"
)

const (
	maxDiscoveredRealms = 1024
	// A search that found nothing is not repeated sooner than this.
	discoveryRetry = time.Second
)

type discoveryKey struct {
	realm string
	app   wire.Application
}

type discoveredPeers struct {
	done      chan struct{} // the fields below are set when it closes
	uris      []URI
	addresses map[URI][]netip.AddrPort
	err       error
	expires   time.Time
}

func (d *discoveredPeers) expired() bool { return !d.expires.IsZero() && time.Now().After(d.expires) }

// Discover finds a realm's peers for an application by NAPTR and SRV records,
// best first (RFC 6733 §5.2, RFC 6408). Results are kept for their DNS TTL.
func (n *Node) Discover(ctx context.Context, realm string, app wire.Application) ([]URI, error) {
	if err := CheckIdentity(realm); err != nil {
		return nil, fmt.Errorf("realm %q: %w", realm, err)
	}
	found, err := n.startDiscovery(discoveryKey{strings.ToLower(realm), app})
	if err != nil {
		return nil, err
	}
	select {
	case <-found.done:
		return slices.Clone(found.uris), found.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (n *Node) startDiscovery(key discoveryKey) (*discoveredPeers, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if found := n.discovered[key]; found != nil && !found.expired() {
		return found, nil
	}
	for key, found := range n.discovered {
		if found.expired() {
			delete(n.discovered, key)
		}
	}
	if n.stopping.Err() != nil {
		return nil, ErrStopped
	} else if len(n.discovered) >= maxDiscoveredRealms {
		return nil, fmt.Errorf("peers of %d realms are already discovered", maxDiscoveredRealms)
	}
	found := &discoveredPeers{done: make(chan struct{}), addresses: map[URI][]netip.AddrPort{}}
	n.discovered[key] = found
	n.running.Go(func() { n.discover(key, found) })
	return found, nil
}

func (n *Node) discover(key discoveryKey, found *discoveredPeers) {
	ctx, cancel := context.WithTimeout(n.stopping, n.limits.Handshake)
	defer cancel()
	peers, ttl, err := discovery.Find(ctx, discovery.Query{
		Servers: n.config.DNSServers, Realm: key.realm, Application: uint32(key.app),
		Transports: []discovery.Transport{discovery.TLS, discovery.TCP, discovery.SCTP},
	})
	n.mu.Lock()
	defer n.mu.Unlock()
	defer close(found.done)
	found.err, found.expires = err, time.Now().Add(max(ttl, discoveryRetry))
	for _, peer := range peers {
		uri := URI{Host: peer.Host, Port: peer.Port, Transport: Transport(peer.Transport)}
		if uri.Port == 0 {
			uri.Port = uri.Transport.DefaultPort()
		}
		found.uris = append(found.uris, uri)
		for _, ip := range peer.Addresses {
			found.addresses[uri] = append(found.addresses[uri], netip.AddrPortFrom(ip, uri.Port))
		}
	}
}

// discoveredAs returns the realm in whose records uri was found, and its addresses.
func (n *Node) discoveredAs(uri URI) (realm string, addresses []netip.AddrPort) {
	n.mu.RLock()
	defer n.mu.RUnlock()
	for key, found := range n.discovered {
		if addresses := found.addresses[uri]; addresses != nil {
			return key.realm, addresses
		}
	}
	return "", nil
}

func (n *Node) resolve(ctx context.Context, uri URI) ([]netip.AddrPort, error) {
	for host, addresses := range n.config.Hosts {
		if strings.EqualFold(host, uri.Host) && len(addresses) > 0 {
			return parseAddresses(addresses, uri.Port)
		}
	}
	if n.config.Resolve != nil {
		if addresses, err := n.config.Resolve(ctx, uri); err != nil || len(addresses) > 0 {
			return addresses, err
		}
	}
	if _, addresses := n.discoveredAs(uri); addresses != nil {
		return addresses, nil
	}
	return lookupHost(ctx, uri.Host, uri.Port)
}

// lookupHost returns at least one address, IPv4 first.
func lookupHost(ctx context.Context, host string, port uint16) ([]netip.AddrPort, error) {
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	var addresses []netip.AddrPort
	for _, ip := range ips {
		addresses = append(addresses, netip.AddrPortFrom(ip.Unmap(), port))
	}
	slices.SortStableFunc(addresses, func(a, b netip.AddrPort) int { return a.Addr().BitLen() - b.Addr().BitLen() })
	return addresses, nil
}

func parseAddresses(texts []string, port uint16) ([]netip.AddrPort, error) {
	var addresses []netip.AddrPort
	for _, text := range texts {
		if ip, err := netip.ParseAddr(text); err == nil {
			addresses = append(addresses, netip.AddrPortFrom(ip, port))
		} else if address, err := netip.ParseAddrPort(text); err == nil {
			addresses = append(addresses, address)
		} else {
			return nil, fmt.Errorf("%q is neither an IP address nor IP:PORT", text)
		}
	}
	return addresses, nil
}
