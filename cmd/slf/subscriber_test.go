package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/digest"
)

func TestSubscriberCommandsKeepCredentialsToThemselves(t *testing.T) {
	t.Parallel()
	audit, backup := filepath.Join(t.TempDir(), "audit.jsonl"), filepath.Join(t.TempDir(), "backup")
	node := harness.Server(t, "--audit-log", audit, "--log-level", "debug")
	node.AddSubscriber("alice", "--aor", "tel:+1-555-0100")
	node.Feed("other", "subscriber", "add", "alice", "--aor", alice, "--password-stdin").Fails("exists", "subscriber set")
	node.CLI("subscriber", "add", "bob", "--aor", alice).Fails("belongs to the subscriber alice")
	node.CLI("subscriber", "add", "bob").Fails("at least one AOR")
	node.CLI("subscriber", "set", "bob", "--barred").Fails("no subscriber")
	node.CLI("subscriber", "set", "alice", "--barred", "--if-revision", "1").Fails("revision")
	node.CLI("subscriber", "set", "alice", "--allowed-method", "invite").OK("updated")
	newSIPServer(t, "registrar", node).enrol("alice")

	logged := string(Must(os.ReadFile(audit)))
	Contains(t, logged, `"who":"anonymous"`, "alice created (aors credentials)", "alice updated (allowed_methods)")
	shown := node.CLI("subscriber", "get", "alice").OK("tel:+15550100", "INVITE", "MD5 SHA-256 SHA-512-256", "sip:registrar.example.com") +
		node.CLI("subscriber", "get", "alice", "--json").OK() + node.CLI("subscriber", "list").OK("alice") + node.CLI("subscriber", "export").OK("alice") + logged + node.Log.String()
	for _, secret := range []string{harness.Password, digest.MD5.HA1("alice", Realm, harness.Password)} {
		Equal(t, "a secret is shown", strings.Contains(shown, secret), false)
	}
	node.CLI("backup", backup).OK()
	Equal(t, "the password is stored", strings.Contains(string(Must(os.ReadFile(backup))), harness.Password), false)

	restored := harness.Server(t)
	restored.CLI("restore", backup).OK()
	s := newSIPServer(t, "next", restored)
	s.finds("alice", "sip:registrar.example.com")
	s.enrol("alice")
	harness.Locator(t).CLI("restore", backup).Fails("server")
	harness.NewNode(t, "locator", "sl.example.com").Start("--join", node.API).ExitsWith("server")
}

func TestSubscriberImportAndExport(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	file := "\ufeffSubscribers\r\nAORs;Name;Password;HA1;Profiles\r\n" +
		alice + " tel:+15550100;alice;" + harness.Password + `;;"{""cpl"":""=1+1""}"` + "\r\n" +
		"sip:bob@example.com;bob;;" + digest.MD5.HA1("bob", Realm, harness.Password) + ";\r\n"
	bad := file + "1.55512E+10;carol;x;;\r\n" + alice + ";dave;x;;\r\n"
	node.Feed(bad, "subscriber", "import", "-").Fails("line 5", "spreadsheet", "line 6")
	node.Feed("name,aors,optional_capabilities\nalice,"+alice+`,"1,200"`, "subscriber", "import", "-").Fails("one number or several")
	node.Feed(file, "subscriber", "import", "-", "--dry-run").OK()
	node.CLI("subscriber", "get", "alice").Fails("no subscriber")
	node.Feed(file, "subscriber", "import", "-").OK()
	s := newSIPServer(t, "registrar", node)
	s.enrol("alice")
	s.enrol("bob")
	for _, format := range []string{"csv", "jsonl"} {
		exported, other := node.CLI("subscriber", "export", "--format", format).OK("=1+1"), harness.Server(t)
		other.Feed(exported, "subscriber", "import", "-").OK()
		Equal(t, format+" after a round trip", other.CLI("subscriber", "export", "--format", format).OK(), exported)
	}
}

func usersOn(node *harness.Node, pool string) int64 {
	return harness.JSON[locator.PoolStatus](node.CLI("pool", "get", pool, "--json")).Users
}

func TestSubscribersArePlacedOnShards(t *testing.T) {
	t.Parallel()
	sl, east, west := harness.Sharded(t)
	sl.CLI("pool", "set", "west", "--weight", "3").OK()
	sl.Import(names(1000))
	if onWest := usersOn(sl, "west"); onWest < 680 || onWest > 820 || onWest+usersOn(sl, "east") != 1000 {
		t.Errorf("west has %d of 1000 users at three quarters of the weight", onWest)
	}
	sl.AddSubscriber("alice", "--shard", "east", "--aor", "tel:+15550100")
	east.CLI("subscriber", "get", "alice").OK()
	sl.CLI("map", "get", "tel:+15550100").OK("east", "alice")
	sl.CLI("subscriber", "add", "bob", "--shard", "west", "--aor", alice).Fails("alice")
	sl.CLI("subscriber", "set", "alice", "--aor", alice).OK()
	sl.CLI("map", "get", "tel:+15550100").Fails()

	west.Kill()
	add := []string{"subscriber", "add", "bob", "--shard", "west", "--aor", harness.AOR("bob"), "--password-stdin", "--wait", "0"}
	sl.Feed(harness.Password, add...).Fails("west")
	west.Start().Ready().AddSubscriber("bob") // as if the failure had come between the shard and the table
	sl.Feed(harness.Password, add...).OK()
	s := newSIPServer(t, "registrar", sl)
	s.enrol("bob")
	harness.Command{Stdin: harness.Password, Args: []string{
		"query", "register", alice, "--user", "alice", "--server-uri", "sip:s.example.com", "--password-stdin", "--peer", sl.URI(), "--expect", "2001",
	}}.Run(t).OK("3006", "1001")
	sl.CLI("subscriber", "delete", "bob").OK()
	s.finds("bob", wire.UserUnknown.String())
	sl.CLI("audit").OK(fmt.Sprint(1001, " subscribers, 0 differences"))
}
