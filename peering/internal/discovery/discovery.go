// Package discovery finds a realm's Diameter peers in the DNS, by NAPTR and
// then by SRV (RFC 6733 §5.2, RFC 6408 §5).
package discovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"
)

const (
	maxPeers      = 16
	maxNAPTRDepth = 4
)

// Transport is how a peer is reached.
type Transport string

// The transports.
const (
	TLS  Transport = "tls"
	TCP  Transport = "tcp"
	SCTP Transport = "sctp"
)

type transportNames struct {
	transport           Transport
	naptrTag, srvPrefix string
}

// In the order in which RFC 6733 §2.1 has them tried.
var transports = []transportNames{
	{TLS, "diameter.tls.tcp", "_diameters._tcp."},
	{TCP, "diameter.tcp", "_diameter._tcp."},
	{SCTP, "diameter.sctp", "_diameter._sctp."},
}

// Peer is one discovered peer. Port is zero where the default applies.
type Peer struct {
	Host      string
	Port      uint16
	Transport Transport
	Addresses []netip.Addr
}

// Query says what to look for, and where.
type Query struct {
	// Servers are DNS servers as host:port. None means those of the system.
	Servers     []string
	Realm       string
	Application uint32
	Transports  []Transport
}

// Find returns the peers, best first, and how long the answer may be kept.
func Find(ctx context.Context, q Query) ([]Peer, time.Duration, error) {
	resolver, err := newResolver(q.Servers)
	if err != nil {
		return nil, 0, err
	}
	s := search{resolver: resolver, query: q}
	if !s.followNAPTR(ctx, q.Realm, maxNAPTRDepth) {
		for _, t := range s.usable(nil) {
			s.followSRV(ctx, t.srvPrefix+q.Realm, t.transport)
		}
	}
	if len(s.peers) == 0 {
		notFound := fmt.Errorf("the DNS names no peer for application %d in realm %s", q.Application, q.Realm)
		return nil, 0, errors.Join(notFound, resolver.failure)
	}
	return s.peers, resolver.ttl, nil
}

type search struct {
	resolver *resolver
	query    Query
	peers    []Peer
}

// usable returns our transports that are among the tags, or all for no tags.
func (s *search) usable(tags []string) []transportNames {
	return slices.DeleteFunc(slices.Clone(transports), func(t transportNames) bool {
		return !slices.Contains(s.query.Transports, t.transport) || len(tags) > 0 && !slices.Contains(tags, t.naptrTag)
	})
}

// followNAPTR reports whether the domain has Diameter NAPTR records at all.
func (s *search) followNAPTR(ctx context.Context, domain string, depth int) bool {
	records := lookup[*dns.NAPTR](ctx, s.resolver, domain, dns.TypeNAPTR)
	slices.SortStableFunc(records, func(a, b *dns.NAPTR) int {
		return cmp.Or(cmp.Compare(a.Order, b.Order), cmp.Compare(a.Preference, b.Preference))
	})
	const legacy, extended = "aaa", "aaa+ap"
	wanted := legacy
	// Where extended records exist, they alone count (RFC 6408 §5 b and c).
	if slices.ContainsFunc(records, func(r *dns.NAPTR) bool { return strings.HasPrefix(strings.ToLower(r.Service), extended) }) {
		wanted = extended + strconv.FormatUint(uint64(s.query.Application), 10)
	}
	found := wanted != legacy
	for _, record := range records {
		tags := strings.Split(strings.ToLower(record.Service), ":")
		if tags[0] != wanted {
			continue
		}
		found = true
		usable := s.usable(tags[1:])
		if record.Flags == "" && len(usable) > 0 && depth > 0 {
			s.followNAPTR(ctx, record.Replacement, depth-1)
		}
		for _, t := range usable {
			switch strings.ToLower(record.Flags) {
			case "s":
				s.followSRV(ctx, record.Replacement, t.transport)
			case "a":
				s.add(ctx, record.Replacement, 0, t.transport)
			}
		}
	}
	return found
}

func (s *search) followSRV(ctx context.Context, name string, transport Transport) {
	for _, record := range inSRVOrder(lookup[*dns.SRV](ctx, s.resolver, name, dns.TypeSRV)) {
		if record.Target != "." { // RFC 2782: the service is not offered
			s.add(ctx, record.Target, record.Port, transport)
		}
	}
}

func (s *search) add(ctx context.Context, host string, port uint16, transport Transport) {
	peer := Peer{Host: strings.ToLower(strings.TrimSuffix(host, ".")), Port: port, Transport: transport}
	if len(s.peers) == maxPeers || slices.ContainsFunc(s.peers, func(p Peer) bool {
		return p.Host == peer.Host && p.Port == port && p.Transport == transport
	}) {
		return
	}
	if peer.Addresses = s.resolver.addresses(ctx, host); len(peer.Addresses) > 0 {
		s.peers = append(s.peers, peer)
	}
}
