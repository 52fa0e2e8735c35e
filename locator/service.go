package locator

import (
	"cmp"
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/raftstore"
)

// Mode is the raftstore mode of a locator.
const Mode = "locator"

// Service provisions the table of a cluster through one of its nodes. Its
// errors have the classes of package raftstore.
type Service struct {
	store        *raftstore.Store
	machine      *Machine
	canonicalURI func(string) (string, error)
}

// NewService takes the store that replicates machine, and the function that
// checks a DiameterURI and spells out its port and transport. Until the store
// closes, the service converts whatever the first release's table holds.
func NewService(store *raftstore.Store, machine *Machine, canonicalURI func(string) (string, error)) *Service {
	s := &Service{store: store, machine: machine, canonicalURI: canonicalURI}
	go s.convertWhenFree()
	return s
}

// Machine returns the node's copy of the table.
func (s *Service) Machine() *Machine { return s.machine }

func write[Result, Arguments any](ctx context.Context, s *Service, op operation, arguments Arguments) (result Result, err error) {
	command, err := encodeCommand(op, arguments)
	if err != nil {
		return result, err
	}
	return raftstore.DecodeResult[Result](s.commit(ctx, command, command))
}

var poolName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

func (s *Service) canonicalServer(server string) (string, error) {
	if isURI(server) {
		uri, err := s.canonicalURI(server)
		return uri, invalid(err)
	}
	if !poolName.MatchString(server) {
		return "", raftstore.ErrInvalid.Errorf("%.100q is neither a DiameterURI (aaa://host:port) nor a pool's name (up to 64 letters, digits and . _ -)", server)
	}
	return server, nil
}

// Set writes one mapping. Setting user:NAME moves that user with all its
// identities. If ifRevision is not nil the entry must be at it, or absent for zero.
func (s *Service) Set(ctx context.Context, m Mapping, ifRevision *raftstore.Revision) (Entry, error) {
	key, err := m.key()
	if err != nil {
		return Entry{}, err
	}
	server, err := s.canonicalServer(m.Server)
	if err != nil {
		return Entry{}, err
	}
	return s.set(ctx, entryCommand{Key: key, Server: server, User: m.User, IfRevision: ifRevision})
}

func (s *Service) set(ctx context.Context, c entryCommand) (_ Entry, err error) {
	packs := s.store.Level() >= operationLevels[opSetPacked]
	var plain []byte
	if !packs || raftstore.RetryKey(ctx) != "" { // a retry is known by this at every level
		if plain, err = encodeCommand(opSet, c); err != nil {
			return Entry{}, err
		}
	}
	command := plain
	if packs {
		command = encodeSet(c)
	}
	return decodeSetResult(s.commit(ctx, plain, command))
}

// Delete removes an entry and returns it. Deleting user:NAME removes its identities too.
func (s *Service) Delete(ctx context.Context, identityOrRule string, ifRevision *raftstore.Revision) (Entry, error) {
	key, err := parseKey(identityOrRule)
	if err != nil {
		return Entry{}, err
	}
	return write[Entry](ctx, s, opDelete, entryCommand{Key: key, IfRevision: ifRevision})
}

// SetAll writes up to MaxBatch mappings in one write. It fails whole if one is
// malformed; one that the table cannot take is only left out.
func (s *Service) SetAll(ctx context.Context, mappings []Mapping, options BatchOptions) (BatchResult, error) {
	if len(mappings) > MaxBatch {
		return BatchResult{}, raftstore.ErrInvalid.Errorf("a batch has at most %d mappings", MaxBatch)
	}
	buffer := rowBuffers.Get().(*rowBuffer)
	defer rowBuffers.Put(buffer)
	rows, err := buffer.check(mappings, s.canonicalServer)
	if err != nil {
		return BatchResult{}, err
	}
	if !options.DryRun {
		return s.writeBatch(ctx, buffer, options)
	}
	if err := s.store.CheckCurrent(); err != nil {
		return BatchResult{}, err
	}
	return s.machine.state.Load().batch(rows, options, 0), nil
}

// SetPool makes or changes a named pool. All its users follow in this one write.
func (s *Service) SetPool(ctx context.Context, change PoolChange) (PoolStatus, error) {
	if isURI(change.Name) {
		return PoolStatus{}, raftstore.ErrInvalid.Errorf("a URI stands for that one host; to replace it or give it a name, use 'slf pool rename'")
	} else if _, err := s.canonicalServer(change.Name); err != nil {
		return PoolStatus{}, err
	} else if len(change.Hosts) > MaxPoolHosts || change.API != nil && len(*change.API) > MaxPoolHosts {
		return PoolStatus{}, raftstore.ErrInvalid.Errorf("a pool has at most %d hosts and API addresses", MaxPoolHosts)
	}
	var hosts []string
	for _, host := range change.Hosts {
		uri, err := s.canonicalURI(host)
		if err != nil {
			return PoolStatus{}, invalid(err)
		} else if slices.Contains(hosts, uri) {
			return PoolStatus{}, raftstore.ErrInvalid.Errorf("%s is given twice", uri)
		}
		hosts = append(hosts, uri)
	}
	for _, address := range *cmp.Or(change.API, &[]string{}) {
		if !apiAddress.MatchString(address) {
			return PoolStatus{}, raftstore.ErrInvalid.Errorf("%.100q is not an API address: HOST:PORT, http://HOST:PORT or https://HOST:PORT", address)
		}
	}
	change.Hosts = hosts
	change, err := s.canonicalSharing(change)
	if err != nil {
		return PoolStatus{}, err
	}
	if change.Sharing != "" {
		return write[PoolStatus](ctx, s, opSharePool, change)
	}
	return write[PoolStatus](ctx, s, opSetPool, change)
}

var apiAddress = regexp.MustCompile(`^(https?://)?[][A-Za-z0-9._:-]{1,255}:[0-9]{1,5}$`)

// RenamePool gives a pool another name, or makes it the pool of another URI.
func (s *Service) RenamePool(ctx context.Context, from, to string) (status PoolStatus, err error) {
	if from, err = s.canonicalServer(from); err != nil {
		return status, err
	}
	if to, err = s.canonicalServer(to); err != nil {
		return status, err
	}
	return write[PoolStatus](ctx, s, opRenamePool, poolRename{from, to})
}

// DeletePool removes a pool that nothing uses.
func (s *Service) DeletePool(ctx context.Context, name string) (status PoolStatus, err error) {
	if name, err = s.canonicalServer(name); err != nil {
		return status, err
	}
	return write[PoolStatus](ctx, s, opDeletePool, name)
}

func canonicalRealm(realm string) (string, error) {
	if realm == AnyRealm || realm == "default" {
		return AnyRealm, nil
	}
	const maxRealm = 255
	canonical, err := identity.AppendHost(nil, []byte(realm))
	if err != nil || len(realm) > maxRealm {
		return "", raftstore.ErrInvalid.Errorf("%.100q is not a realm's name, nor * for the default route", realm)
	}
	return string(canonical), nil
}

// SetRoute adds or replaces the route for a realm and application.
func (s *Service) SetRoute(ctx context.Context, route Route) (_ Route, err error) {
	if route.Realm, err = canonicalRealm(route.Realm); err != nil {
		return Route{}, err
	}
	switch route.Action = Action(strings.ToLower(string(route.Action))); {
	case route.Action != Locate && route.Action != Redirect && route.Action != Proxy:
		err = raftstore.ErrInvalid.Errorf("the action %.40q is none of locate, redirect and proxy", route.Action)
	case route.Action == Locate && route.Server != "":
		err = raftstore.ErrInvalid.Errorf("locate takes its servers from the table, so the route names none")
	case route.Action == Redirect && route.Server == "":
		err = raftstore.ErrInvalid.Errorf("a route that redirects needs a server")
	case route.Server != "":
		route.Server, err = s.canonicalServer(route.Server)
	}
	if err != nil {
		return Route{}, err
	}
	return write[Route](ctx, s, opSetRoute, route)
}

// DeleteRoute removes a route and returns it.
func (s *Service) DeleteRoute(ctx context.Context, realm string, application uint32) (_ Route, err error) {
	if realm, err = canonicalRealm(realm); err != nil {
		return Route{}, err
	}
	return write[Route](ctx, s, opDeleteRoute, Route{Realm: realm, Application: application})
}
