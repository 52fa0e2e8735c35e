package peering

import (
	"crypto/tls"
	"errors"
	"log/slog"
	"os"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering/certs"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

func watch(files certs.Files) func() *tls.Config {
	return Must(certs.Watch(files, slog.New(slog.DiscardHandler)))
}

func tlsFor(t *testing.T, dir, name string, hosts ...string) func() *tls.Config {
	t.Helper()
	return watch(Must(certs.Issue(dir, name, hosts, time.Hour)))
}

func serveTLS(t *testing.T, host string, source func() *tls.Config) (*Node, URI) {
	t.Helper()
	node := newNode(t, host, Config{TLS: source})
	uri := Must(node.Listen("tls://127.0.0.1:0"))
	uri.Host = host
	return node, uri
}

func TestTLSBindsCertificatesToOriginHost(t *testing.T) {
	dir := t.TempDir()
	server, uri := serveTLS(t, "server.example.com", tlsFor(t, dir, "server.example.com"))
	alice := tlsFor(t, dir, "alice.example.com")
	ask := func(host string, source func() *tls.Config, uri URI) error {
		_, err := deliver(t.Context(), newNode(t, host, Config{TLS: source}), uri)
		return err
	}
	Fails(t, ask("alice.example.com", alice, URI{"other.example.com", uri.Port, TLS}), "not other.example.com")
	Fails(t, ask("bob.example.com", alice, uri), "3010", "certificate")
	Fails(t, ask("eve.example.com", tlsFor(t, t.TempDir(), "eve.example.com"), uri), "unknown authority")
	Fails(t, ask("nobody.example.com", watch(certs.Files{Authority: dir + "/ca.pem"}), uri), ErrUnreachable.Error())
	Check(t, ask("alice.example.com", alice, uri))
	Equal(t, "authenticated", server.Peer("alice.example.com").Authenticated(), true)
}

func TestPlainConnectionNeverStandsInForTLS(t *testing.T) {
	node, addr := serve(t, Config{})
	OpenRaw(t, addr, rawHost)
	_, err := node.Connect(t.Context(), URI{rawHost, 1, TLS})
	Fails(t, err, "aaas://"+rawHost, "refused")
}

func TestCertificatesAreReloaded(t *testing.T) {
	dir := t.TempDir()
	files := Must(certs.Issue(dir, "server.example.com", nil, time.Hour))
	_, uri := serveTLS(t, "server.example.com", watch(files))
	client := tlsFor(t, dir, "client.example.com")().Clone()
	client.ServerName = "server.example.com"
	served := func(want string) error {
		conn, err := tls.Dial("tcp", address(uri), client)
		if err != nil {
			return err
		}
		return errors.Join(Want(conn.ConnectionState().PeerCertificates[0].Subject.CommonName, want), conn.Close())
	}
	Check(t, served("server.example.com"))
	renewed := Must(certs.Issue(dir, "renewed", []string{"server.example.com"}, time.Hour))
	Check(t, errors.Join(os.Rename(renewed.Certificate, files.Certificate), os.Rename(renewed.Key, files.Key)))
	Eventually(t, "the new certificate", func() error { return served("renewed") })
}
