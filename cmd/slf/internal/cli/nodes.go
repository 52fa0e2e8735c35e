package cli

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/diameter-slf/slf/cmd/slf/internal/node"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/redirect/agent"
	"github.com/diameter-slf/slf/sipapp"
)

const (
	defaultRealm   = "example.com"
	settingsNotice = "\n\nEach flag is also a variable (--data-dir is SLF_DATA_DIR) and a key of the config\nfile. A flag beats a variable, which beats the file."
)

func locatorCommand() nodeCommand {
	var mode node.Locator
	cmd := &cobra.Command{
		Use: locator.Mode, Short: "Run a locator node",
		Long: "Run a locator node. With an empty data directory and no --join, it is a cluster\nof one." + settingsNotice,
	}
	return newNodeCommand(cmd, &mode, 0, locatorCommand, func(f *pflag.FlagSet) {
		f.TextVar(&mode.Usage, "redirect-usage", wire.AllUser, "the Redirect-Host-Usage of redirects")
		f.DurationVar(&mode.CacheTime, "redirect-cache-time", agent.DefaultCacheTime, "the Redirect-Max-Cache-Time of redirects")
		f.StringSliceVar(&mode.BareHostPeers, "bare-host-peer", nil, "`peers` that get Redirect-Host as a name, not a URI (as for --allow-peer)")
		f.BoolVar(&mode.ProxyAll, "proxy", false, "forward every peer's requests instead of redirecting them")
		f.StringSliceVar(&mode.ProxyPeers, "proxy-peer", nil, "`peers` whose requests are forwarded (as for --allow-peer)")
		f.StringSliceVar(&mode.OwnNoncePeers, "own-nonce-peer", nil, "the only `peers` whose MARs with their own nonces are forwarded, such as OpenSIPS (as for --allow-peer)")
		f.BoolVar(&mode.HideTopology, "hide-topology", false, "in proxy mode, show this node's name in place of the servers'")
		f.BoolVar(&mode.ProbeHosts, "probe-hosts", false, "probe all pools' hosts, and list the healthy ones first in redirects")
		f.IntVar(&mode.MaxSessions, "max-proxy-sessions", agent.DefaultMaxSessions, "stateful sessions whose server is remembered")
	})
}

func serverCommand() nodeCommand {
	var mode node.Server
	cmd := &cobra.Command{
		Use: sipapp.Mode, Short: "Run a node of an RFC 4740 and Cx server",
		Long: "Run a node of an RFC 4740 and Cx server. One cluster of these is one shard.\nWith an empty data directory and no --join, it is a cluster of one." + settingsNotice,
	}
	return newNodeCommand(cmd, &mode, 1, serverCommand, func(f *pflag.FlagSet) {
		d := sipapp.DefaultConfig("")
		f.StringSliceVar(&mode.OtherRealms, "other-realm", nil, "a further `realm` to serve; repeats")
		f.BoolVar(&mode.RequireUserName, "require-user-name", false, "answer 4013 to a UAR, SAR or MAR without a User-Name")
		f.BoolVar(&mode.ForgetServerName, "forget-server-name", false, "decline to keep a SIP server's name after a deregistration")
		f.StringVar(&mode.DigestRealm, "digest-realm", "", "the `realm` of challenges and of new credentials (default: --realm)")
		f.StringVar((*string)(&mode.Algorithm), "digest-algorithm", string(d.Algorithm), "MD5, SHA-256 or SHA-512-256, each also with -sess")
		f.StringSliceVar(&mode.Qop, "digest-qop", d.Qop, "the qualities of protection to offer")
		f.DurationVar(&mode.NonceLifetime, "nonce-lifetime", d.NonceLifetime, "how long a nonce can be answered")
		f.BoolVar(&mode.Delegate, "delegate", false, "send Digest-HA1 to peers with a TLS certificate, and to each --secured-peer")
		f.StringSliceVar(&mode.SecuredPeers, "secured-peer", nil, "`peers` whose path is secured some other way, such as IPsec (as for --allow-peer)")
		f.StringSliceVar(&mode.OwnNoncePeers, "own-nonce-peer", nil, "`peers` that make and check their own nonces, such as OpenSIPS (as for --allow-peer)")
		f.StringVar(&mode.KeyFile, "key-file", "", "`file` of secrets that encrypt SIMs' keys; the first encrypts, and all decrypt")
		f.DurationVar(&mode.AuthorizationLifetime, "authorization-lifetime", d.AuthorizationLifetime, "how long a session lasts without re-authorization; 0 is for ever")
		f.DurationVar(&mode.GracePeriod, "auth-grace-period", d.GracePeriod, "how much longer the server waits")
		f.DurationVar(&mode.SessionTimeout, "session-timeout", d.SessionTimeout, "the longest that a session lasts; 0 is for ever")
		f.DurationVar(&mode.CallRetention, "call-retention", d.CallRetention, "how long call records are kept")
	})
}

// nodeCommand runs a node. prepare checks the settings that its flags have.
type nodeCommand struct {
	*cobra.Command
	prepare func() (*node.Plan, error)
}

// newNodeCommand gives cmd the flags that all nodes have. Their ports are offset
// from the locator's, so that each mode's defaults work on one machine.
func newNodeCommand(cmd *cobra.Command, mode node.Mode, portOffset int, again func() nodeCommand, modeFlags func(*pflag.FlagSet)) nodeCommand {
	s := node.Settings{Version: programVersion()}
	loopback := func(port int) string { return fmt.Sprintf("127.0.0.1:%d", port+portOffset) }
	settings(cmd.Flags(), func(f *pflag.FlagSet) {
		configFileFlag(f)
		f.StringVar(&s.DataDir, "data-dir", "slf-data/"+cmd.Name(), "the node's data `directory`")
		f.StringVar(&s.OriginHost, "origin-host", "", "the node's Diameter `identity` (default "+cmd.Name()+"-NODEID.REALM)")
		f.StringVar(&s.Realm, "realm", defaultRealm, "the node's Diameter realm")
		f.StringSliceVar(&s.Listen, "listen", []string{"tcp://" + loopback(3868)}, "Diameter `address`: tcp://, tls:// or sctp://IP[/IP...]:PORT; repeats")
		f.StringVar(&s.API, "api", loopback(8868), "`address` of the HTTP API")
		f.StringVar(&s.Raft, "raft", loopback(7868), "`address` for the other nodes")
		clusterFlags(f, &s)
		modeFlags(f)
		peerFlags(f, &s)
		logFlags(f, &s)
		f.StringVar(&s.AuditLog, "audit-log", "", "`file` to which who changed what is appended, as JSON (default: the log)")
		f.StringVar(&s.Backups.Dir, "backup-dir", "", "`directory` into which the node saves backups by itself")
		f.DurationVar(&s.Backups.Interval, "backup-interval", 24*time.Hour, "how often it does")
		f.IntVar(&s.Backups.Keep, "backup-keep", 7, "how many of them are kept")
		f.DurationVar(&s.ShutdownTimeout, "shutdown-timeout", 15*time.Second, "how long a clean stop may take")
	})
	prepare := func() (*node.Plan, error) {
		plan, err := node.Prepare(s, mode, cmd.ErrOrStderr())
		return plan, withSources(cmd.Flags(), err)
	}
	var plan *node.Plan
	cmd.Args = cobra.NoArgs
	cmd.PreRunE = func(*cobra.Command, []string) (err error) {
		plan, err = prepare()
		if err == nil {
			warnOfOverruled(cmd.Flags(), plan)
		}
		return err
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		plan.Reread = func() (*node.Plan, []string, error) { return reread(cmd, again()) }
		return withSources(cmd.Flags(), plan.Run(cmd.Context()))
	}
	return nodeCommand{cmd, prepare}
}

func configFileFlag(f *pflag.FlagSet) {
	f.String(configFlag, "", "YAML `file` of settings, named as these flags")
}

func logFlags(f *pflag.FlagSet, s *node.Settings) {
	f.StringVar(&s.LogLevel, "log-level", "info", "debug, info, warn or error")
	f.StringVar(&s.LogFormat, "log-format", "text", "text or json")
}

func clusterFlags(f *pflag.FlagSet, s *node.Settings) {
	f.StringSliceVar(&s.Join, "join", nil, "API `address` of a node of the cluster to join; repeats")
	f.IntVar(&s.BootstrapExpect, "bootstrap-expect", 0, "found a cluster once this many nodes, all named by --join, are up")
	f.BoolVar(&s.ReadReplica, "read-replica", false, "serve look-ups but never vote")
	f.StringVar(&s.Name, "node-name", "", "the node's `name` in its cluster (default: its Diameter identity)")
	f.StringVar(&s.RaftAdvertise, "raft-advertise", "", "`host:port` at which the other nodes reach --raft; a DNS name is resolved anew each time")
	f.StringVar(&s.APIAdvertise, "api-advertise", "", "`host:port` at which clients reach --api")
	f.IntVar(&s.MaxFeatureLevel, "max-feature-level", 0, "keep the cluster at or below this `level`, so that nodes can go back to its release")
	f.DurationVar(&s.Lease, "lease", raftstore.DefaultLease, "length of a read lease; elections time out at a tenth of it")
	f.DurationVar(&s.ServeStale, "serve-stale", 0, "how long to go on answering, with DONT_CACHE, after the lease has run out")
	f.StringVar(&s.TLS.Certificate, "tls-cert", "", "PEM `file` of the node's certificate; turns on TLS for Raft and the API")
	f.StringVar(&s.TLS.Key, "tls-key", "", "PEM `file` of its key")
	f.StringVar(&s.TLS.Authority, "tls-ca", "", "PEM `file` of the authority whose certificates make a node a member")
	f.StringVar(&s.AdminTokenFile, "admin-token-file", "", "`file` of tokens with all rights; the first is used to join")
	f.StringVar(&s.ReadTokenFile, "read-token-file", "", "`file` of read-only tokens")
	f.BoolVar(&s.Insecure, "insecure", false, "allow Raft and the API off loopback without TLS and tokens")
}

// dialFlags are those of everything that connects to Diameter peers.
func dialFlags(f *pflag.FlagSet, d *node.Dialing) {
	f.StringVar(&d.TLS.Certificate, "diameter-cert", "", "PEM `file` of the certificate for Diameter over TLS")
	f.StringVar(&d.TLS.Key, "diameter-key", "", "PEM `file` of its key")
	f.StringVar(&d.TLS.Authority, "diameter-ca", "", "PEM `file` of the peers' authority; peers that connect must then show a certificate for their Origin-Host")
	f.StringSliceVar(&d.Hosts, "resolve", nil, "`HOST=IP[:PORT]` to dial in place of what the DNS says; repeats")
	f.StringSliceVar(&d.DNSServers, "dns", nil, "`IP:PORT` of a DNS server for peers' names and for discovery (default: the system's)")
	f.StringSliceVar(&d.Sources, "source-address", nil, "`IP` to dial peers from; repeats, for each family or for SCTP's multi-homing")
}

func peerFlags(f *pflag.FlagSet, s *node.Settings) {
	f.StringSliceVar(&s.AllowPeers, "allow-peer", nil, "`peers` that may connect: HOST, *.DOMAIN, NETWORK or HOST@NETWORK; repeats")
	f.BoolVar(&s.AllowAnyPeer, "allow-any-peer", false, "accept any peer, even off loopback")
	f.StringSliceVar(&s.StaticPeers, "peer", nil, "`DiameterURI` of a peer to stay connected to; repeats")
	dialFlags(f, &s.Dialing)
	l, d := &s.Limits, peering.DefaultLimits()
	f.IntVar(&l.MessageSize, "max-message-size", d.MessageSize, "longest Diameter message, in `bytes`")
	f.IntVar(&l.Nesting, "max-nesting", d.Nesting, "deepest nesting of grouped AVPs")
	f.IntVar(&l.Connections, "max-connections", d.Connections, "Diameter connections that are accepted")
	f.IntVar(&l.InFlight, "max-in-flight", d.InFlight, "unanswered requests of one peer, and to one")
	f.IntVar(&l.Rate, "max-rate", d.Rate, "requests of one peer in a second")
	f.IntVar(&l.SendQueue, "max-send-queue", d.SendQueue, "`bytes` that may wait to be sent to one peer")
	f.DurationVar(&l.Handshake, "handshake-timeout", d.Handshake, "time for connecting, TLS and the capabilities exchange")
	f.DurationVar(&l.Write, "write-timeout", d.Write, "how long a peer may leave our messages unread")
	f.DurationVar(&l.Answer, "answer-timeout", d.Answer, "how long a peer gets to answer before the next is tried")
	f.DurationVar(&l.Watchdog, "watchdog", d.Watchdog, "silence after which a peer is sent a DWR (Tw)")
	f.DurationVar(&l.Reconnect, "reconnect", d.Reconnect, "longest pause between attempts to reach a peer (Tc)")
}
