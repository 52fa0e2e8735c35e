package cli

import (
	"cmp"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/cmd/slf/internal/load"
	"github.com/diameter-slf/slf/internal/volte"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/certs"
)

func benchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "bench --aor PATTERN | --aor-file FILE | --volte --count N", Short: "Send requests at a fixed rate, and report latency with queueing counted", Args: cobra.NoArgs,
		Long: `Send LIRs to one node at a fixed rate, whether or not it keeps up. Each latency
counts from the moment at which its request was due. Redirects are not followed.
It fails if a request goes unanswered.

With --volte it asks instead, over Cx, Sh and S6a, for made-up VoLTE subscribers,
whose file --print-table writes.`,
		Example: "  slf bench --aor 'sip:+1555######@example.com' --rate 50000\n  slf bench --aor-file aors.txt --window 64\n" +
			"  slf bench --volte --count 1000000 --print-table | slf map import -\n  slf bench --volte --count 1000000 --rate 50000",
	}
	var config load.Config
	var files certs.Files
	out, f := newOutput(cmd), cmd.Flags()
	peer := f.String("peer", defaultPeer, "`DiameterURI` of the node")
	pattern := f.String("aor", "", "the AORs to ask for: a run of # in the `pattern` becomes a random number")
	count := f.Uint64("count", 0, "keep those numbers below this one; with --volte, the number of subscribers")
	isVoLTE := f.Bool("volte", false, "ask for VoLTE subscribers, in place of --aor")
	printTable := f.Bool("print-table", false, "send nothing, and print those subscribers as a file to import")
	list := f.String("aor-file", "", "a `file` with an AOR on each line, in place of --aor")
	uar := f.Bool("uar", false, "send UARs for those AORs, in place of LIRs")
	f.IntVar(&config.Rate, "rate", 1000, "requests in a second")
	f.IntVar(&config.Window, "window", 0, "in place of --rate, keep this many requests in flight on each connection; this counts no queueing")
	f.IntVar(&config.Connections, "connections", 1, "connections to share the load between")
	f.DurationVar(&config.Duration, "duration", 10*time.Second, "how long to send")
	f.StringVar(&config.OriginHost, "origin-host", "", "the Diameter `identity` of the first connection (default: a random one in the realm)")
	f.StringVar(&config.Realm, "realm", defaultRealm, "the realm to ask")
	f.StringVar(&files.Certificate, "diameter-cert", "", "PEM `file` of the certificate for Diameter over TLS")
	f.StringVar(&files.Key, "diameter-key", "", "PEM `file` of its key")
	f.StringVar(&files.Authority, "diameter-ca", "", "PEM `file` of the node's authority")
	cmd.MarkFlagsOneRequired("aor", "aor-file", "volte")
	cmd.MarkFlagsMutuallyExclusive("aor", "aor-file", "volte")
	cmd.MarkFlagsMutuallyExclusive("aor", "aor-file", "print-table")
	cmd.MarkFlagsMutuallyExclusive("uar", "volte")
	cmd.MarkFlagsMutuallyExclusive("rate", "window")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		config.Workload, err = benchWorkload(*isVoLTE, *uar, *pattern, *count, *list)
		if err != nil {
			return err
		}
		if *printTable {
			return volte.WriteFile(cmd.OutOrStdout(), 0, *count)
		}
		if config.OriginHost = cmp.Or(config.OriginHost, "bench-"+strings.ToLower(rand.Text()[:8])+"."+config.Realm); f.Changed("window") {
			config.Rate = 0
		}
		if config.Peer, err = peering.ParsePeer(*peer); err != nil {
			return err
		} else if config.TLS, err = benchTLS(config.Peer, files); err != nil {
			return err
		}
		report, err := load.Run(cmd.Context(), config)
		if report.Requests == 0 {
			return err
		} else if report.Unanswered > 0 {
			err = errors.Join(err, fmt.Errorf("%d requests got no answer", report.Unanswered))
		}
		return errors.Join(err, show(out, report, func(r load.Report) {
			out.field("requests", fmt.Sprintf("%d in %.1f s, %.0f answers/s", r.Requests, r.Seconds, r.PerSecond))
			for _, result := range slices.Sorted(maps.Keys(r.Results)) {
				out.field("answers", fmt.Sprintf("%d with %s", r.Results[result], result))
			}
			l := r.Latency
			out.field("latency", fmt.Sprintf("p50 %d µs, p90 %d µs, p99 %d µs, p99.9 %d µs, max %d µs", l.P50, l.P90, l.P99, l.P999, l.Max))
		}))
	}
	return cmd
}

func benchTLS(peer peering.URI, files certs.Files) (*tls.Config, error) {
	if peer.Transport != peering.TLS {
		return nil, nil
	}
	current, err := certs.Watch(files, slog.Default())
	if err != nil {
		return nil, err
	}
	config := current().Clone()
	config.ServerName = peer.Host
	return config, nil
}

func benchWorkload(isVoLTE, uar bool, pattern string, count uint64, path string) (load.Workload, error) {
	requests := load.LIRs
	if uar {
		requests = load.UARs
	}
	switch {
	case isVoLTE:
		return load.VoLTE(count)
	case path != "":
		aors, err := load.Listed(path)
		return requests(aors), err
	default:
		aors, err := load.Numbered(pattern, count)
		return requests(aors), err
	}
}
