package peering

import (
	"context"
	"errors"
	"fmt"
	"maps"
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
	// Peers whose records have run out serve if new ones take longer than this, or cannot be had.
	refreshPatience = 300 * time.Millisecond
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
	// stale is what the search before found, if anything, and staleFrom when that may be used.
	stale     *discoveredPeers
	staleFrom time.Time
}

func (d *discoveredPeers) expired() bool { return !d.expires.IsZero() && time.Now().After(d.expires) }

// Discover finds a realm's peers for an application by NAPTR and SRV records,
// best first (RFC 6733 §5.2, RFC 6408). Results are kept for their DNS TTL, and
// beyond it while no DNS server answers.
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
	default:
	}
	n.mu.RLock()
	stale := found.stale
	n.mu.RUnlock()
	var overdue <-chan time.Time
	if stale != nil {
		overdue = time.After(time.Until(found.staleFrom))
	}
	select {
	case <-found.done:
		return slices.Clone(found.uris), found.err
	case <-overdue:
		return slices.Clone(stale.uris), nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (n *Node) startDiscovery(key discoveryKey) (*discoveredPeers, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	last := n.discovered[key]
	if last != nil && !last.expired() {
		return last, nil
	}
	if len(n.discovered) >= maxDiscoveredRealms {
		maps.DeleteFunc(n.discovered, func(_ discoveryKey, found *discoveredPeers) bool { return found.expired() })
	}
	if n.stopping.Err() != nil {
		return nil, ErrStopped
	} else if len(n.discovered) >= maxDiscoveredRealms {
		return nil, fmt.Errorf("peers of %d realms are already discovered", maxDiscoveredRealms)
	}
	found := &discoveredPeers{done: make(chan struct{}), addresses: map[URI][]netip.AddrPort{}}
	if last != nil && len(last.uris) > 0 {
		found.stale, found.staleFrom, found.addresses = last, time.Now().Add(refreshPatience), last.addresses
	}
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
	stale := found.stale
	found.stale, found.expires = nil, time.Now().Add(max(ttl, discoveryRetry))
	if stale != nil && errors.Is(err, discovery.ErrNoAnswer) {
		found.uris = stale.uris
		return
	}
	found.err, found.addresses = err, map[URI][]netip.AddrPort{}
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

// resolve falls back on the addresses that the host had, if the DNS gives no answer.
func (h *Host) resolve(ctx context.Context) ([]netip.AddrPort, error) {
	n := h.node
	ctx, cancel := context.WithTimeout(ctx, n.limits.Handshake*3/4)
	defer cancel()
	addresses, err := n.resolve(ctx, h.uri)
	failure, isDNS := errors.AsType[*net.DNSError](err)
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case err == nil:
		h.addresses = addresses
	case h.addresses != nil && (errors.Is(err, discovery.ErrNoAnswer) || isDNS && !failure.IsNotFound):
		return h.addresses, nil
	}
	return addresses, err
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
	if _, err := netip.ParseAddr(uri.Host); err == nil || len(n.config.DNSServers) == 0 {
		return lookupHost(ctx, uri.Host, uri.Port)
	}
	ips, ownErr := discovery.Addresses(ctx, n.config.DNSServers, uri.Host)
	if len(ips) > 0 {
		return withPort(ips, uri.Port), nil
	}
	addresses, err := lookupHost(ctx, uri.Host, uri.Port)
	if err != nil {
		return nil, errors.Join(ownErr, err)
	}
	return addresses, nil
}

// lookupHost returns at least one address, IPv4 first.
func lookupHost(ctx context.Context, host string, port uint16) ([]netip.AddrPort, error) {
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	return withPort(ips, port), nil
}

func withPort(ips []netip.Addr, port uint16) (addresses []netip.AddrPort) {
	for _, ip := range ips {
		addresses = append(addresses, netip.AddrPortFrom(ip.Unmap(), port))
	}
	slices.SortStableFunc(addresses, func(a, b netip.AddrPort) int { return a.Addr().BitLen() - b.Addr().BitLen() })
	return addresses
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
