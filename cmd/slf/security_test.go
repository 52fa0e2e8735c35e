package main

import (
	"crypto/tls"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/peering/certs"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

// send makes one HTTP request, with headers as pairs of name and value.
func send(t *testing.T, method, url, body string, headers ...string) (int, string) {
	t.Helper()
	request := Must(http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body)))
	for ; len(headers) > 0; headers = headers[2:] {
		if request.Header.Set(headers[0], headers[1]); headers[0] == "Host" {
			request.Host = headers[1]
		}
	}
	response, err := http.DefaultClient.Do(request)
	Check(t, err)
	defer func() { Check(t, response.Body.Close()) }()
	return response.StatusCode, string(Must(io.ReadAll(response.Body)))
}

func TestTokenlessAPIRefusesWebPages(t *testing.T) {
	t.Parallel()
	node := harness.Locator(t)
	url := "http://" + node.API + "/v1/mappings"
	for _, header := range [][]string{{"Host", "attacker.example"}, {"Origin", "https://attacker.example"}, {"Origin", "null"}, {"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}} {
		for _, method := range []string{http.MethodGet, http.MethodPost} {
			status, _ := send(t, method, url, alice+"\taaa://evil\n", header...)
			Equal(t, method+" with "+header[1], status, http.StatusForbidden)
		}
	}
	Equal(t, "the table", tableOf(node), "")
	status, _ := send(t, http.MethodGet, url, "", "Origin", "http://"+node.API, "Sec-Fetch-Site", "same-origin")
	Equal(t, "its own page", status, http.StatusOK)
}

func TestAPIExplainsBadRequests(t *testing.T) {
	t.Parallel()
	url := "http://" + harness.Locator(t).API + "/v1/mappings/" + alice
	for query, c := range map[string]struct{ body, cause string }{
		"?if_revison=1": {`{"server":"aaa://a"}`, "if_revison"}, "?if_revision=x": {`{"server":"aaa://a"}`, "whole number"},
		"": {`{"server":"aaa://a","usr":"u"}`, "usr"}, "?": {strings.Repeat(" ", 2<<20), "longer than"},
	} {
		status, body := send(t, http.MethodPut, url+query, c.body)
		Equal(t, c.cause, status, http.StatusBadRequest)
		Contains(t, body, `"code":"invalid"`, c.cause)
	}
}

// The checks come before any port is bound, so nothing here leaves loopback.
func TestOpenListenersAreRefused(t *testing.T) {
	t.Parallel()
	check := func(args ...string) harness.Result {
		return harness.Run(t, append([]string{"config", "check", "locator"}, args...)...)
	}
	check("--api", "0.0.0.0:8868").Fails("API listener off loopback", "--insecure")
	check("--raft", "192.0.2.1:7868").Fails("Raft listener off loopback", "slf certs")
	check("--listen", "tcp://0.0.0.0:3868").Fails("allow-list", "--allow-any-peer")
	check("--raft", "0.0.0.0:7868", "--insecure").Fails("advertise")
	check("--api", ":8868", "--raft", "192.0.2.1:7868", "--insecure", "--listen", "tcp://:3868", "--allow-peer", "192.0.2.0/24").OK("valid")
	harness.NewNode(t, "locator", "open").Start("--api", "192.0.2.1:8868").ExitsWith("off loopback")
}

func TestClusterWithTLSAndTokens(t *testing.T) {
	t.Parallel()
	nodes, dir, foreignDir := locators(t, 3), t.TempDir(), t.TempDir()
	harness.Run(t, "certs", "--dir", dir, nodes[0].Host, nodes[1].Host, nodes[2].Host, "client.example.com").OK("ca.pem", "admin.token")
	harness.Run(t, "certs", "--dir", dir, nodes[0].Host).Fails("exists")
	harness.Run(t, "certs", "--dir", foreignDir, nodes[2].Host).OK()
	file := func(name string) string { return filepath.Join(dir, name) }
	trust := Must(certs.Watch(certs.Files{Authority: file("ca.pem")}, slog.Default()))()
	token, diameterTLS := strings.TrimSpace(string(Must(os.ReadFile(file("admin.token"))))), FreeAddress()
	for _, node := range nodes {
		node.Access.TLS, node.Access.Token = trust, token
		node.Args = append(node.Args, "--tls-cert", file(node.Host+".pem"), "--tls-key", file(node.Host+".key"), "--tls-ca", file("ca.pem"),
			"--admin-token-file", file("admin.token"), "--read-token-file", file("read.token"))
	}
	nodes[0].Start("--listen", "tls://"+diameterTLS, "--diameter-ca", file("ca.pem")).Ready()
	nodes[1].Start("--join", nodes[0].API).Ready()

	as := func(tokenFile string, args ...string) harness.Result {
		return nodes[1].CLI(append(args, "--tls-ca", file("ca.pem"), "--token-file", tokenFile)...)
	}
	as(file("admin.token"), "map", "set", alice, hss1).OK()
	as(file("read.token"), "map", "get", alice).OK(hss1)
	as(file("read.token"), "map", "delete", alice).Fails("admin token")
	as(file("read.token"), "backup", "-").Fails("admin token")
	as(filepath.Join(foreignDir, "admin.token"), "map", "get", alice).Fails("not known")
	as("", "map", "get", alice).Fails("needs a token")
	nodes[1].CLI("map", "get", alice).Fails("HTTPS")

	nodes[2].Start("--join", nodes[0].API, "--admin-token-file", file("read.token")).ExitsWith("cannot join", "admin token")
	for _, certificates := range [][]tls.Certificate{nil, {Must(tls.LoadX509KeyPair(filepath.Join(foreignDir, nodes[2].Host+".pem"), filepath.Join(foreignDir, nodes[2].Host+".key")))}} {
		conn := Must(tls.Dial("tcp", nodes[0].Raft, &tls.Config{RootCAs: trust.RootCAs, Certificates: certificates}))
		_, err := conn.Read(make([]byte, 1))
		Fails(t, err, "remote error: tls")
		_ = conn.Close() // the other end has gone
	}

	query := []string{"query", "lir", alice, "--no-follow", "--peer", "aaas://" + diameterTLS, "--diameter-ca", file("ca.pem"),
		"--diameter-cert", file("client.example.com.pem"), "--diameter-key", file("client.example.com.key"), "--origin-host"}
	harness.Run(t, append(query, "client.example.com")...).OK(hss1)
	harness.Run(t, slices.Concat([]string{"bench", "--aor", alice, "--duration", "100ms"}, query[4:], []string{"client.example.com"})...).OK("100 with 3006")
	harness.Run(t, append(query, "impostor.example.com")...).Fails("3010")
	for _, node := range nodes {
		Equal(t, "the token is in a log", strings.Contains(node.Log.String(), token), false)
	}
}
