package discovery

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"
)

const (
	maxQueries = 64 // for one search, however the records point at each other
	maxTTL     = time.Hour
)

// resolver asks the DNS for one search, and remembers the shortest TTL seen.
type resolver struct {
	servers []string
	queries int
	ttl     time.Duration
	failure error
}

func newResolver(servers []string) (*resolver, error) {
	if len(servers) == 0 {
		system, err := dns.ClientConfigFromFile("/etc/resolv.conf")
		if err != nil {
			return nil, fmt.Errorf("no DNS server is configured: %w", err)
		}
		for _, server := range system.Servers {
			servers = append(servers, net.JoinHostPort(server, system.Port))
		}
	}
	return &resolver{servers: servers, ttl: maxTTL}, nil
}

func (r *resolver) ask(ctx context.Context, name string, recordType uint16) []dns.RR {
	if r.queries++; r.queries > maxQueries {
		return nil
	}
	question := new(dns.Msg).SetQuestion(dns.Fqdn(name), recordType)
	for _, server := range r.servers {
		reply, _, err := new(dns.Client).ExchangeContext(ctx, question, server)
		if err == nil && reply.Truncated {
			reply, _, err = (&dns.Client{Net: "tcp"}).ExchangeContext(ctx, question, server)
		}
		switch {
		case err != nil:
			r.failure = fmt.Errorf("DNS server %s: %w", server, err)
		case reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError:
			r.failure = fmt.Errorf("DNS server %s answered %s for %s", server, dns.RcodeToString[reply.Rcode], name)
		default:
			return reply.Answer
		}
	}
	return nil
}

func lookup[T dns.RR](ctx context.Context, r *resolver, name string, recordType uint16) []T {
	var records []T
	for _, answer := range r.ask(ctx, name, recordType) {
		r.ttl = min(r.ttl, time.Duration(answer.Header().Ttl)*time.Second)
		if record, ok := answer.(T); ok {
			records = append(records, record)
		}
	}
	return records
}

func (r *resolver) addresses(ctx context.Context, host string) []netip.Addr {
	var addresses []netip.Addr
	add := func(ip net.IP) {
		if address, ok := netip.AddrFromSlice(ip); ok {
			addresses = append(addresses, address.Unmap())
		}
	}
	for _, record := range lookup[*dns.A](ctx, r, host, dns.TypeA) {
		add(record.A)
	}
	for _, record := range lookup[*dns.AAAA](ctx, r, host, dns.TypeAAAA) {
		add(record.AAAA)
	}
	return addresses
}

// inSRVOrder sorts by priority, and within it at random by weight (RFC 2782).
func inSRVOrder(records []*dns.SRV) []*dns.SRV {
	draw := make(map[*dns.SRV]float64, len(records))
	for _, record := range records {
		// The least of exponential draws falls to each in proportion to its rate.
		draw[record] = rand.ExpFloat64() / math.Max(float64(record.Weight), 0.01)
	}
	slices.SortFunc(records, func(a, b *dns.SRV) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(draw[a], draw[b]))
	})
	return records
}
