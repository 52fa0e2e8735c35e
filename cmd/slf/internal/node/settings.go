// Package node wires the packages into a running locator or server.
package node

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"time"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/api/server"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/certs"
	"github.com/diameter-slf/slf/raftstore"
)

// Settings are those of every node, as its flags give them.
type Settings struct {
	Version                            string
	DataDir, Name                      string
	API, APIAdvertise                  string
	Raft, RaftAdvertise                string
	Join                               []string
	BootstrapExpect                    int
	ReadReplica, Insecure              bool
	Lease, ServeStale, ShutdownTimeout time.Duration
	TLS                                certs.Files
	AdminTokenFile, ReadTokenFile      string

	OriginHost, Realm               string
	Listen, AllowPeers, StaticPeers []string
	AllowAnyPeer                    bool
	Dialing                         Dialing
	Limits                          peering.Limits

	LogLevel, LogFormat, AuditLog string
}

// Dialing is how Diameter peers are reached and trusted.
type Dialing struct {
	TLS               certs.Files
	Hosts, DNSServers []string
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
	if d.TLS != (certs.Files{}) {
		config.TLS, err = certs.Watch(d.TLS, log)
	}
	return err
}

// NewLogger returns a logger of the given level and format.
func NewLogger(w io.Writer, level, format string) (*slog.Logger, error) {
	var least slog.Level
	if err := least.UnmarshalText([]byte(level)); err != nil {
		return nil, fmt.Errorf("the log level %q is none of debug, info, warn and error", level)
	}
	switch options := (&slog.HandlerOptions{Level: least}); format {
	case "text":
		return slog.New(slog.NewTextHandler(w, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(w, options)), nil
	default:
		return nil, fmt.Errorf("the log format %q is neither text nor json", format)
	}
}

// Plan is a node's settings, checked and with their files read.
type Plan struct {
	settings Settings
	mode     Mode
	log      *slog.Logger
	store    raftstore.Config
	api      server.Config
	peering  peering.Config
	peers    []peering.URI
	// client is how this node calls the APIs of others.
	client api.Config
}

// Prepare checks all that can be checked without binding a port or opening the data.
func Prepare(s Settings, mode Mode, logTo io.Writer) (*Plan, error) {
	log, err := NewLogger(logTo, s.LogLevel, s.LogFormat)
	if err != nil {
		return nil, err
	}
	p := &Plan{settings: s, mode: mode, log: log}
	return p, explain(errors.Join(p.prepareCluster(), p.preparePeering(), mode.check()))
}

// explain names the flags that the packages cannot know of.
func explain(err error) error {
	if errors.Is(err, raftstore.ErrOpenListener) || errors.Is(err, server.ErrOpenListener) {
		err = fmt.Errorf("%w\ngive --tls-cert, --tls-key, --tls-ca and --admin-token-file ('slf certs' makes them), or --insecure", err)
	}
	if errors.Is(err, peering.ErrOpenListener) {
		err = fmt.Errorf("%w\ngive --allow-peer, a tls:// listener with --diameter-ca, or --allow-any-peer", err)
	}
	return err
}

func (p *Plan) prepareCluster() (err error) {
	s := p.settings
	p.api = server.Config{Address: s.API, Insecure: s.Insecure, Logger: p.log}
	p.client = api.Config{Insecure: s.Insecure}
	if p.api.Tokens.Admin, err = server.ReadTokens(s.AdminTokenFile); err != nil {
		return err
	} else if len(p.api.Tokens.Admin) > 0 {
		p.client.Token = p.api.Tokens.Admin[0].Secret
	}
	if p.api.Tokens.Read, err = server.ReadTokens(s.ReadTokenFile); err != nil {
		return err
	}
	if s.TLS != (certs.Files{}) {
		if p.api.TLS, err = certs.Watch(s.TLS, p.log); err != nil {
			return err
		}
		p.client.TLS = p.api.TLS()
	}
	p.store = raftstore.Config{
		Dir: s.DataDir, Mode: p.mode.name(), Version: s.Version, Bind: s.Raft, Advertise: s.RaftAdvertise, TLS: p.api.TLS, Insecure: s.Insecure,
		BootstrapExpect: s.BootstrapExpect, ReadReplica: s.ReadReplica, Lease: s.Lease, ServeStale: s.ServeStale, Logger: p.log,
	}
	for _, address := range s.Join {
		config := p.client
		config.Addresses, config.Patience = []string{address}, -1 // the store retries
		seed, err := api.NewClient(config)
		if err != nil {
			return fmt.Errorf("--join: %w", err)
		}
		p.store.Seeds = append(p.store.Seeds, seed)
	}
	return errors.Join(p.store.Check(), p.api.Check())
}

func (p *Plan) preparePeering() (err error) {
	s := p.settings
	p.peering = peering.Config{
		OriginHost: cmp.Or(s.OriginHost, p.mode.name()), OriginRealm: s.Realm, Applications: p.mode.applications(),
		AllowAny: s.AllowAnyPeer, Limits: s.Limits, Logger: p.log,
	}
	if p.peering.Allow, err = peering.ParsePeerSet(s.AllowPeers...); err != nil {
		return err
	}
	// The cluster's authority is not the peers': its certificates make a node a member.
	if s.Dialing.TLS.Certificate == "" && s.Dialing.TLS.Key == "" {
		s.Dialing.TLS.Certificate, s.Dialing.TLS.Key = s.TLS.Certificate, s.TLS.Key
	}
	if err := s.Dialing.Apply(&p.peering, p.log); err != nil {
		return err
	}
	for _, text := range s.StaticPeers {
		uri, err := peering.ParsePeer(text)
		if err != nil {
			return err
		}
		p.peers = append(p.peers, uri)
	}
	err = p.peering.Check()
	for _, address := range s.Listen {
		err = errors.Join(err, p.peering.CheckListener(address))
	}
	return err
}
