package main

import (
	"crypto/tls"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering/certs"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

const reloaded, notReloaded = "settings reloaded", "the old settings stay in force"

// hangUp sends SIGHUP, and waits for one more line with that outcome.
func hangUp(t *testing.T, p *harness.Process, outcome string) {
	t.Helper()
	before := strings.Count(p.Log.String(), outcome)
	p.Signal(syscall.SIGHUP)
	Eventually(t, outcome, func() error { return Want(strings.Count(p.Log.String(), outcome), before+1) })
}

func rewrite(t *testing.T, path, text string) { Check(t, os.WriteFile(path, []byte(text), 0o600)) }

func TestHangupReloadsAllOrNothing(t *testing.T) {
	t.Parallel()
	const oldToken, newToken = "the-token-of-last-year", "the-token-of-this-year"
	tokens, audit := harness.WriteFile(t, "tokens", oldToken), filepath.Join(t.TempDir(), "audit")
	config := harness.WriteFile(t, "slf.yaml", "allow-peer: [old.example.com]")
	node := harness.Locator(t, "--config", config, "--admin-token-file", tokens, "--audit-log", audit)
	writeWith := func(token string) harness.Result {
		return node.CLI("map", "set", alice, hss1, "--token-file", harness.WriteFile(t, "token", token))
	}
	welcomes := func(host string) bool {
		p := DialRaw(t, node.Diameter, host)
		return p.Ask(p.CER(wire.Uint32(wire.AuthApplicationID, wire.AppSIP))).Result() == wire.Success
	}
	old := OpenRaw(t, node.Diameter, "old.example.com")
	writeWith(oldToken).OK()

	rewrite(t, tokens, newToken)
	rewrite(t, config, "allow-peer: [new.example.com]\nlog-level: loud")
	hangUp(t, node.Process, notReloaded)
	writeWith(oldToken).OK()
	Equal(t, "the new peer, after a bad reload", welcomes("new.example.com"), false)
	Equal(t, "the old peer's answer", old.Ask(old.LIR(alice)).Result(), wire.RedirectIndication)

	Check(t, os.Rename(audit, audit+".1"))
	rewrite(t, config, "allow-peer: [new.example.com]\nlog-level: debug\nredirect-cache-time: 1s")
	hangUp(t, node.Process, reloaded)
	Contains(t, node.Log.String(), "only after a restart", "redirect-cache-time")
	writeWith(oldToken).Fails("not known")
	writeWith(newToken).OK()
	Contains(t, string(Must(os.ReadFile(audit))), "/v1/mappings")
	Equal(t, "the new peer", welcomes("new.example.com"), true)
	old.Expect(wire.DisconnectPeer)

	rewrite(t, tokens, "")
	hangUp(t, node.Process, notReloaded)
	node.CLI("map", "get", alice).Fails("needs a token")
}

func TestHangupSetsTheLogLevelAndWhoIsProxied(t *testing.T) {
	t.Parallel()
	config := harness.WriteFile(t, "slf.yaml", "log-level: error")
	node, hss := harness.Locator(t, "--config", config), startHSS(t, "hss.example.com")
	node.CLI("pool", "set", "east", hss.URI.String()).OK()
	node.CLI("map", "set", alice, "east").OK()
	p := OpenRaw(t, node.Diameter, "client.example.com")
	Equal(t, "before", p.Ask(p.LIR(alice)).Result(), wire.RedirectIndication)
	Equal(t, "the log", node.Log.String(), "")
	rewrite(t, config, "proxy: yes")
	hangUp(t, node.Process, reloaded)
	awaitHost(t, node, hss, "healthy")
	Equal(t, "after", p.Ask(p.LIR(alice)).Result(), wire.Success)
	rewrite(t, config, "proxy: maybe")
	hangUp(t, node.Process, notReloaded)
	Equal(t, "the metric", metric(node.Metrics(), "config_reload_failed"), 1)
}

func TestHangupTakesTrustAwayAtAServer(t *testing.T) {
	t.Parallel()
	config := harness.WriteFile(t, "slf.yaml", "secured-peer: [scscf.example.com]")
	node := harness.Server(t, "--config", config)
	node.AddSubscriber("alice")
	c := newCSCF(t, "scscf", node)
	c.mar(sipDigest, aliceIMPI, alice, "2001")
	rewrite(t, config, "")
	hangUp(t, node.Process, reloaded)
	c.mar(sipDigest, aliceIMPI, alice, "5003")
}

func TestCertificatesCanBeRenewed(t *testing.T) {
	t.Parallel()
	const name = "sl.example.com"
	dir, address := t.TempDir(), FreeAddress()
	file := func(name string) string { return filepath.Join(dir, name) }
	harness.Run(t, "certs", "--dir", dir, name, "--days", "1", "--host", "alias.example.com").OK()
	harness.Run(t, "certs", "--dir", dir, name).Fails("--renew")
	harness.Run(t, "certs", "--dir", dir, "--renew", "other.example.com").Fails("other.example.com")
	node := harness.Locator(t, "--listen", "tls://"+address, "--diameter-cert", file(name+".pem"), "--diameter-key", file(name+".key"), "--diameter-ca", file("ca.pem"))
	daysLeft := func() (served, reported int) {
		config := Must(certs.Watch(certs.Files{Certificate: file(name + ".pem"), Key: file(name + ".key"), Authority: file("ca.pem")}, slog.Default()))().Clone()
		config.ServerName = "alias.example.com"
		conn := Must(tls.Dial("tcp", address, config))
		defer func() { _ = conn.Close() }()
		days := func(end time.Time) int { return int(time.Until(end).Round(24*time.Hour) / (24 * time.Hour)) }
		expiry := metric(node.Metrics(), `certificate_expiry_timestamp_seconds{use="diameter"}`)
		return days(conn.ConnectionState().PeerCertificates[0].NotAfter), days(time.Unix(int64(expiry), 0))
	}
	served, reported := daysLeft()
	Equal(t, "before", [...]int{served, reported}, [...]int{1, 1})
	harness.Run(t, "certs", "--dir", dir, "--renew", name, "--days", "90").OK(name + ".pem")
	hangUp(t, node.Process, reloaded)
	served, reported = daysLeft()
	Equal(t, "after", [...]int{served, reported}, [...]int{90, 90})
}

func TestGatewayOutlivesAHangup(t *testing.T) {
	t.Parallel()
	_, gateway := harness.Server(t).Gateway(radiusSecret)
	hangUp(t, gateway, reloaded)
}
