package node

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/diameter-slf/slf/peering/certs"
)

// OnHangup calls reload for each SIGHUP until ctx ends, and logs the outcome. A signal that comes before
// start is called waits until then, and does not end the process.
func OnHangup(ctx context.Context, log *slog.Logger) (start func(reload func() error)) {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	return func(reload func() error) {
		go func() {
			for {
				select {
				case <-ctx.Done():
					return
				case <-hangups:
				}
				if err := reload(); err != nil {
					log.Error("the reload has failed, so the old settings stay in force", "error", err)
				} else {
					log.Info("settings reloaded")
				}
			}
		}()
	}
}

// reload puts in force what can change while the node runs: all of it, or nothing.
func (n *parts) reload() (err error) {
	defer func() { n.reloadFailed.Store(err != nil) }()
	if n.Reread == nil {
		return errors.New("this node has no settings to read again")
	}
	next, fixed, err := n.Reread()
	if err == nil {
		err = n.checkReloadable(next)
	}
	if err == nil {
		err = n.audit.open(next.settings.AuditLog)
	}
	if err != nil { // the file may have been rotated away all the same
		return errors.Join(err, n.audit.open(n.inForce.Load().settings.AuditLog))
	}
	if err := n.web.SetTokens(next.api.Tokens); err != nil {
		return err
	}
	n.level.Set(next.level.Level())
	n.diameter.SetAllow(next.peering.Allow)
	n.setPeers(next.mode)
	for _, uri := range n.inForce.Swap(next).peering.peers {
		if !slices.Contains(next.peering.peers, uri) {
			n.diameter.Release(uri)
		}
	}
	for _, uri := range next.peering.peers {
		if err := n.diameter.Keep(uri); err != nil {
			n.log.Warn("a peer cannot be kept", "peer", uri.String(), "error", err)
		}
	}
	if len(fixed) > 0 {
		n.log.Warn("some settings have changed that apply only after a restart", "settings", fixed)
	}
	return nil
}

// checkReloadable holds the new settings against the listeners that are open, which stay as they are.
func (n *parts) checkReloadable(next *Plan) error {
	if (n.api.TLS == nil) != (next.api.TLS == nil) || (n.peering.TLS == nil) != (next.peering.TLS == nil) {
		return errors.New("turning TLS on or off needs a restart")
	}
	if n.settings.TLS.Authority != "" && next.settings.TLS.Authority == "" {
		return errors.New("taking the cluster's authority away needs a restart")
	}
	if len(n.api.Tokens.Admin) > 0 && len(next.api.Tokens.Admin) == 0 {
		return errors.New("taking all tokens away needs a restart")
	}
	web := n.api
	web.Tokens = next.api.Tokens
	err := web.Check()
	for _, address := range n.settings.Listen {
		err = errors.Join(err, next.peering.CheckListener(address))
	}
	return err
}

// followReloads has everything that is about to be started take its certificates and token from the settings in force.
func (n *parts) followReloads() {
	first := *n.Plan
	n.inForce.Store(&first)
	if n.api.TLS != nil {
		n.api.TLS = func() *tls.Config { return n.inForce.Load().api.TLS() }
		n.Plan.store.TLS = n.api.TLS
	}
	if n.peering.TLS != nil {
		n.peering.TLS = func() *tls.Config { return n.inForce.Load().peering.TLS() }
	}
	n.client.Renewed = func() (string, *tls.Config) {
		current := n.inForce.Load()
		if current.api.TLS == nil {
			return current.client.Token, nil
		}
		return current.client.Token, current.api.TLS()
	}
}

func (n *parts) collectSettings(out chan<- prometheus.Metric) {
	gauge(out, "config_reload_failed", "Whether the last reload found the new settings bad.", oneIf(n.reloadFailed.Load()))
	s := n.inForce.Load().settings
	for use, path := range map[string]string{
		"cluster": s.TLS.Certificate, "cluster_authority": s.TLS.Authority,
		"diameter": s.Dialing.TLS.Certificate, "diameter_authority": s.Dialing.TLS.Authority,
	} {
		if expiry := certs.Expiry(path); !expiry.IsZero() {
			gauge(out, "certificate_expiry_timestamp_seconds", "When the first certificate of a file ends.", float64(expiry.Unix()), label{"use", use})
		}
	}
}
