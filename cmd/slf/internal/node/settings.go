// Package node wires the packages into a running locator or server.
package node

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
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
	MaxFeatureLevel                    int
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
	Backups                       Backups
}

// NewLogger returns a logger of the given level and format, and what changes its level.
func NewLogger(w io.Writer, level, format string) (*slog.Logger, *slog.LevelVar, error) {
	least := new(slog.LevelVar)
	if err := least.UnmarshalText([]byte(level)); err != nil {
		return nil, nil, fmt.Errorf("the log level %q is none of debug, info, warn and error", level)
	}
	switch options := (&slog.HandlerOptions{Level: least}); format {
	case "text":
		return slog.New(slog.NewTextHandler(w, options)), least, nil
	case "json":
		return slog.New(slog.NewJSONHandler(w, options)), least, nil
	default:
		return nil, nil, fmt.Errorf("the log format %q is neither text nor json", format)
	}
}

// Plan is a node's settings, checked and with their files read.
type Plan struct {
	// Reread, if set, gives the plan of the settings as they are now, and names those that only a restart can change.
	Reread func() (next *Plan, fixed []string, err error)

	settings Settings
	level    *slog.LevelVar
	mode     Mode
	log      *slog.Logger
	store    raftstore.Config
	api      server.Config
	peering  Diameter
	// client is how the node calls others: to join, and about shards' users.
	client api.Config
}

// Prepare checks all that can be checked without binding a port or opening the data.
func Prepare(s Settings, mode Mode, logTo io.Writer) (*Plan, error) {
	log, level, err := NewLogger(logTo, s.LogLevel, s.LogFormat)
	if err != nil {
		return nil, err
	}
	p := &Plan{settings: s, mode: mode, log: log, level: level}
	p.peering, err = PrepareDiameter(s, cmp.Or(s.OriginHost, mode.name()), mode.applications(), log)
	clusterErr := p.prepareCluster()
	if errors.Is(clusterErr, raftstore.ErrOpenListener) || errors.Is(clusterErr, server.ErrOpenListener) {
		clusterErr = fmt.Errorf("%w\ngive --tls-cert, --tls-key, --tls-ca and --admin-token-file ('slf certs' makes them), or --insecure", clusterErr)
	}
	return p, errors.Join(clusterErr, err, mode.check(), s.Backups.check())
}

func (p *Plan) prepareCluster() (err error) {
	s := p.settings
	p.api = server.Config{Address: s.API, Insecure: s.Insecure, Logger: p.log}
	client := api.Config{Insecure: s.Insecure}
	if p.api.Tokens.Admin, err = server.ReadTokens(s.AdminTokenFile); err != nil {
		return err
	} else if len(p.api.Tokens.Admin) > 0 {
		client.Token = p.api.Tokens.Admin[0].Secret
	}
	if p.api.Tokens.Read, err = server.ReadTokens(s.ReadTokenFile); err != nil {
		return err
	}
	if s.TLS != (certs.Files{}) {
		if p.api.TLS, err = certs.Watch(s.TLS, p.log); err != nil {
			return err
		}
		client.TLS = p.api.TLS()
	}
	p.store = raftstore.Config{
		Dir: s.DataDir, Mode: p.mode.name(), Version: s.Version, Bind: s.Raft, Advertise: s.RaftAdvertise, TLS: p.api.TLS, Insecure: s.Insecure,
		BootstrapExpect: s.BootstrapExpect, ReadReplica: s.ReadReplica, Lease: s.Lease, ServeStale: s.ServeStale, Logger: p.log,
		MaxLevel: raftstore.Level(s.MaxFeatureLevel),
	}
	p.client = client
	for _, address := range s.Join {
		config := client
		config.Addresses, config.Patience = []string{WithPort(address, s.API)}, -1 // the store retries
		seed, err := api.NewClient(config)
		if err != nil {
			return fmt.Errorf("--join: %w", err)
		}
		p.store.Seeds = append(p.store.Seeds, seed)
	}
	return errors.Join(p.store.Check(), p.api.Check())
}

// WithPort gives an API address that is only a host the port of another. A URL keeps its scheme's.
func WithPort(address, like string) string {
	_, port, _ := net.SplitHostPort(like)
	if _, _, err := net.SplitHostPort(address); err == nil || address == "" || strings.Contains(address, "/") {
		return address
	}
	return net.JoinHostPort(strings.Trim(address, "[]"), port)
}

// Warn logs what the settings call for.
func (p *Plan) Warn(text string) { p.log.Warn(text) }
