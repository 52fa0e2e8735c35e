package locator

import (
	"context"
	"maps"
	"slices"

	"github.com/diameter-slf/slf/raftstore"
)

// MaxHostWeight is the highest weight of a host.
const MaxHostWeight = 1_000_000

// canonicalSharing checks a change's sharing. A weight is meant to count, so it implies Weighted.
func (s *Service) canonicalSharing(change PoolChange) (PoolChange, error) {
	if change.Sharing != "" && change.Sharing != Ordered && change.Sharing != Weighted {
		return change, raftstore.ErrInvalid.Errorf("the sharing %.40q is neither ordered nor weighted", change.Sharing)
	}
	if len(change.HostWeights) == 0 {
		return change, nil
	}
	weights := map[string]uint32{}
	for host, weight := range change.HostWeights {
		uri, err := s.canonicalURI(host)
		if err != nil {
			return change, invalid(err)
		}
		if weight > MaxHostWeight {
			return change, raftstore.ErrInvalid.Errorf("a host's weight is from 0 to %d", MaxHostWeight)
		}
		weights[uri] = weight
	}
	change.HostWeights = weights
	if change.Sharing == "" {
		change.Sharing = Weighted
	}
	return change, nil
}

// share applies a change's sharing to a pool that has its new hosts.
func (p *Pool) share(change PoolChange) error {
	for _, host := range slices.Sorted(maps.Keys(change.HostWeights)) {
		if !slices.Contains(p.Hosts, host) {
			return raftstore.ErrInvalid.Errorf("%s is given a weight, but is no host of the pool %s", host, p.Name)
		}
	}
	weights := map[string]uint32{}
	maps.Copy(weights, p.HostWeights)
	maps.Copy(weights, change.HostWeights)
	maps.DeleteFunc(weights, func(host string, _ uint32) bool { return !slices.Contains(p.Hosts, host) })
	p.HostWeights = nil
	if len(weights) > 0 {
		p.HostWeights = weights
	}
	switch change.Sharing {
	case Weighted:
		p.Sharing = Weighted
	case Ordered:
		p.Sharing = ""
	}
	return nil
}

// inMaintenance returns those of the hosts that some pool has out of service.
func (c *catalog) inMaintenance(hosts []string) (out []string) {
	for _, host := range hosts {
		if slices.ContainsFunc(c.byID, func(p *storedPool) bool { return p != nil && slices.Contains(p.Maintenance, host) }) {
			out = append(out, host)
		}
	}
	return out
}

func (c *catalog) poolOfHost(uri string) Pool {
	return Pool{Name: uri, Hosts: []string{uri}, Maintenance: c.inMaintenance([]string{uri})}
}

// HostChange takes a host out of service in all its pools, or brings it back.
type HostChange struct {
	Host        string `json:"host"`
	Maintenance bool   `json:"maintenance"`
	// Force allows that a pool is left with no host in service.
	Force bool `json:"force,omitempty"`
}

// SetHost returns the host's pools.
func (s *Service) SetHost(ctx context.Context, change HostChange) (_ []PoolStatus, err error) {
	change.Host, err = s.canonicalURI(change.Host)
	if err != nil {
		return nil, invalid(err)
	}
	return write[[]PoolStatus](ctx, s, opSetHost, change)
}

func (s *state) setHost(change HostChange) (statuses []PoolStatus, err error) {
	next := s.catalog.Load().clone()
	for _, old := range next.sortedPools() {
		if !slices.Contains(old.Hosts, change.Host) {
			continue
		}
		p := *old
		p.Maintenance = slices.DeleteFunc(slices.Clone(p.Hosts), func(host string) bool {
			if host == change.Host {
				return !change.Maintenance
			}
			return !slices.Contains(old.Maintenance, host)
		})
		if len(p.Maintenance) == len(p.Hosts) && !change.Force {
			return nil, raftstore.ErrConflict.Errorf(
				"%s is the last host in service of the pool %s, whose requests would fail; --force does it all the same", change.Host, p.Name)
		}
		next.put(&p)
		statuses = append(statuses, p.status())
	}
	if len(statuses) == 0 {
		return nil, raftstore.ErrNotFound.Errorf("no pool has the host %s; 'slf host list' shows them", change.Host)
	}
	s.catalog.Store(next)
	return statuses, nil
}
