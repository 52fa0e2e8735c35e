package main

import (
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"testing"

	"layeh.com/radius"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/message"
)

// Each domain has an alice, whose password is its name.
var domains = []string{"example.com", "example.org"}

// kamailioDump has only hashes, and all rows on one line.
func kamailioDump() string {
	var rows []string
	for i, domain := range domains {
		ha1 := digest.MD5.HA1("alice", domain, domain)
		rows = append(rows, fmt.Sprintf("(%d,'alice','%s','','%s',NULL)", i, domain, ha1))
	}
	return "-- MySQL dump\nCREATE TABLE subscriber (id int, username text, domain text, password text, ha1 text, " +
		"rpid text);\nINSERT INTO subscriber VALUES " + strings.Join(rows, ",") + ";\n"
}

// checkAlices has each register and call, with her own password and with the other's.
func checkAlices(t *testing.T, s *sipServer) {
	t.Helper()
	for i, domain := range domains {
		name := "alice@" + domain
		for method, aor := range map[string]string{"REGISTER": "sip:" + name, "INVITE": "tel:+15550100"} {
			mar := message.MAR{AOR: aor, Method: method, UserName: name}
			Equal(t, "the realm", s.mar(mar, wire.SuccessAuthSentServerNotStored).Challenge().Realm, domain)
			Equal(t, name, Must(s.LoginAs(t.Context(), mar, "alice", domain)).Result, wire.SuccessServerNameNotStored)
			Equal(t, name, Must(s.LoginAs(t.Context(), mar, "alice", domains[1-i])).Result, wire.AuthenticationRejected)
		}
	}
}

func TestRealmsSurviveMovesExportsAndBackups(t *testing.T) {
	t.Parallel()
	sl, _, _ := harness.Sharded(t)
	sl.Feed(kamailioDump(), "subscriber", "import", "-", "--shard", "east").OK("2 created")
	s := newSIPServer(t, "registrar", sl)
	checkAlices(t, s)
	sl.CLI("move", "alice@example.org", "--to", "west").OK()
	checkAlices(t, s)

	exported := sl.CLI("subscriber", "export").OK(",realm,filter_sets,slf_format\n", ",example.com,,2\n", ",example.org,,\n")
	sl.Feed(exported, "subscriber", "import", "-").OK("2 unchanged")
	backup := filepath.Join(t.TempDir(), "all")
	sl.CLI("backup", "--all", backup).OK()
	restored, _, _ := harness.Sharded(t)
	restored.CLI("restore", "--all", backup).OK()
	checkAlices(t, newSIPServer(t, "next", restored))

	other := harness.Server(t)
	Contains(t, other.Feed(exported, "subscriber", "import", "-").Stderr, "2 new subscribers have no password")
	Equal(t, "the export after a round trip", other.CLI("subscriber", "export").OK(), exported)
	Contains(t, other.Get("/v1/provisioned"), "use a newer slf")
	listed := Must(other.Client().Provisioned(t.Context(), sipapp.PageQuery{}))
	Equal(t, "a realm in the list", listed.Items[1].Realm, "example.org")
}

func TestRealmsThroughTheGatewayAndByDelegation(t *testing.T) {
	t.Parallel()
	sl, _, _ := harness.Sharded(t, "--delegate", "--secured-peer", "127.0.0.1")
	sl.Feed(kamailioDump(), "subscriber", "import", "-").OK()
	address, _ := sl.Gateway(radiusSecret)
	ask, s := radiusClient(t, Must(net.Dial("udp", address))), newSIPServer(t, "registrar", sl)
	for _, domain := range domains {
		name, bare := "alice@"+domain, message.Credentials{Method: "REGISTER", URI: "sip:" + domain}
		var challenge message.Challenge
		digestOf(ask(accessRequest(radiusSecret, name, "", bare), radius.CodeAccessChallenge), &challenge)
		replies := map[string]radius.Code{domain: radius.CodeAccessAccept, "wrong": radius.CodeAccessReject}
		for password, want := range replies {
			credentials := Must(digest.Answer(challenge, "alice", password, bare.Method, bare.URI))
			ask(accessRequest(radiusSecret, name, "", credentials), want)
		}
		mar := message.MAR{AOR: "sip:" + name, Method: "REGISTER", UserName: name, ServerURI: s.URI}
		maa := s.mar(mar, wire.MultiRoundAuth)
		Equal(t, "the delegated H(A1)", maa.Challenge().HA1, digest.MD5.HA1("alice", domain, domain))
	}
}

func TestRealmIsChangedOnlyWithCredentials(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	node.AddSubscriber("alice")
	Equal(t, "a realm in the export", strings.Contains(node.CLI("subscriber", "export").OK(",1\n"), "realm"), false)
	node.CLI("subscriber", "set", "alice", "--realm", "example.org").Fails("are for the realm example.com")
	node.Feed("new", "subscriber", "set", "alice", "--realm", "example.org", "--password-stdin").OK("updated")
	node.CLI("subscriber", "get", "alice").OK("realm", "example.org")
	for _, name := range []string{"alice", "alice@example.org"} {
		harness.Command{Stdin: "new", Args: []string{
			"query", "register", alice, "--user", "alice", "--digest-user", name, "--server-uri", "sip:s.example.com",
			"--password-stdin", "--peer", node.URI(), "--expect", "2001",
		}}.Run(t).OK("example.org")
	}
}

func TestRealmsNeedLevel2(t *testing.T) {
	t.Parallel()
	sl, east := harness.Locator(t), harness.Server(t)
	west := harness.NewNode(t, "server", "west.example.com", "--max-feature-level", "1").Start().Ready()
	sl.AddShard("east", east)
	sl.AddShard("west", west)
	sl.Feed(kamailioDump(), "subscriber", "import", "-", "--shard", "west").Fails("realm", "upgrade node")
	sl.Feed(kamailioDump(), "subscriber", "import", "-", "--shard", "east").OK()
	sl.CLI("move", "alice@example.org", "--to", "west").Fails("realm", "upgrade node")
	checkAlices(t, newSIPServer(t, "registrar", sl))
}

func TestImportNamesTheFlagAndNotSkipInvalid(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	node.AddSubscriber("bob")
	stale := strings.Replace(kamailioDump(), "'example.org',''", "'example.org','stale'", 1)
	for file, want := range map[string][]string{
		"username,password\nalice,p\n":                            {"--domain"},
		"username,domain,password\nbob,,p\nalice,example.com,p\n": {"line 2: bob has no domain", "--domain"},
		"name,aors,password\np,alice,sip:alice@example.com\n":     {"header"},
		"name,aors,secret\nalice," + alice + ",p\n":               {"--ignore-column"},

		"name,domain,aors\na,x.org,a@x.org\na,y.org,a@y.org\nb,y.org,b@y.org\n": {"--ignore-column aors"},
		stale: {"line 3: row 2:", "disagree for alice@example.org", "--prefer"},
	} {
		result := node.Feed(file, "subscriber", "import", "-")
		result.Fails(want...)
		Equal(t, result.Stderr+" suggests skipping", strings.Contains(result.Stderr, "--skip-invalid"), false)
	}
	node.Feed(stale, "subscriber", "import", "-", "--prefer", "ha1").OK("2 created")
	checkAlices(t, newSIPServer(t, "registrar", node))
}
