package discovery

import (
	"cmp"
	"context"
	"errors"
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
	// Each server gets so long for a question.
	serverPatience = time.Second
)

// ErrNoAnswer is among the causes of a search that no DNS server has answered.
var ErrNoAnswer = errors.New("no DNS server answers")

// Addresses returns a host's addresses, or none if it has no records.
func Addresses(ctx context.Context, servers []string, host string) ([]netip.Addr, error) {
	r, err := newResolver(servers)
	if err != nil {
		return nil, err
	}
	addresses := r.addresses(ctx, host)
	return addresses, r.failure
}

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
	return &resolver{servers: slices.Clone(servers), ttl: maxTTL}, nil
}

func (r *resolver) ask(ctx context.Context, name string, recordType uint16) []dns.RR {
	r.queries++
	if r.queries > maxQueries {
		return nil
	}
	question := new(dns.Msg).SetQuestion(dns.Fqdn(name), recordType)
	var failure error
	for i, server := range r.servers {
		answers, err := exchange(ctx, question, server)
		if err == nil {
			r.servers[0], r.servers[i] = server, r.servers[0] // the next questions do not wait for the others
			return answers
		}
		failure = fmt.Errorf("%w: %s: %w", ErrNoAnswer, server, err)
	}
	r.failure = failure
	return nil
}

func exchange(ctx context.Context, question *dns.Msg, server string) ([]dns.RR, error) {
	reply, _, err := (&dns.Client{Timeout: serverPatience}).ExchangeContext(ctx, question, server)
	if err == nil && reply.Truncated {
		reply, _, err = (&dns.Client{Net: "tcp", Timeout: serverPatience}).ExchangeContext(ctx, question, server)
	}
	if err != nil {
		return nil, err
	}
	if reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError {
		return nil, fmt.Errorf("%s for %s", dns.RcodeToString[reply.Rcode], question.Question[0].Name)
	}
	return reply.Answer, nil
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
