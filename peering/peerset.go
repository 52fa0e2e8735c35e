package peering

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// PeerSet selects peers by identity and network. A peer is in the set if any
// rule matches it.
type PeerSet []PeerRule

// PeerRule matches the peers that fit both of its parts.
type PeerRule struct {
	// Host is a lower-case Origin-Host, "*.domain" or "*".
	Host string
	// Network is the zero prefix where any address will do.
	Network netip.Prefix
}

// ParsePeerSet reads rules of the forms HOST, NETWORK and HOST@NETWORK, such as
// "*.example.com@10.1.0.0/16". An IP address is a network of one.
func ParsePeerSet(rules ...string) (PeerSet, error) {
	var set PeerSet
	for _, text := range rules {
		host, network, both := strings.Cut(strings.ToLower(text), "@")
		if _, err := netip.ParseAddr(host); !both && (err == nil || strings.Contains(host, "/")) {
			host, network, both = "*", host, true
		}
		rule := PeerRule{Host: host}
		var err error
		if ip, notIP := netip.ParseAddr(network); notIP == nil {
			rule.Network = netip.PrefixFrom(ip, ip.BitLen())
		} else if both {
			rule.Network, err = netip.ParsePrefix(network)
		}
		if err == nil && host != "*" {
			err = CheckIdentity(strings.TrimPrefix(host, "*."))
		}
		if err != nil {
			return nil, fmt.Errorf("peer rule %q is not HOST, NETWORK or HOST@NETWORK: %w", text, err)
		}
		set = append(set, rule)
	}
	return set, nil
}

// Contains reports whether the peer at the other end of conn is in the set.
func (s PeerSet) Contains(conn *Conn) bool { return s.has(conn.key, conn) }

// ContainsBehind is Contains for a host that a relay speaks for. A rule's network must hold the relay's address.
func (s PeerSet) ContainsBehind(relay *Conn, host string) bool {
	return s.has(strings.ToLower(host), relay)
}

func (s PeerSet) has(host string, conn *Conn) bool {
	return slices.ContainsFunc(s, func(rule PeerRule) bool {
		suffix, isPattern := strings.CutPrefix(rule.Host, "*")
		named := host == rule.Host || isPattern && strings.HasSuffix(host, suffix)
		return named && (!rule.Network.IsValid() || rule.Network.Contains(conn.remote.Addr()))
	})
}
