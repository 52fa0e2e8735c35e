package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/message"
)

// Each folder of testdata/formats holds what one format version stored: data
// directories with a snapshot and a log after it, backups, and exports. They
// never change. To add the current version's, run these tests with
// TEST_SLF_NEW_FIXTURES=testdata/formats/vN.
func TestStoredFormatsOpen(t *testing.T) {
	t.Parallel()
	if dir := os.Getenv("TEST_SLF_NEW_FIXTURES"); dir != "" {
		writeFixtures(t, dir)
	}
	for _, version := range Must(os.ReadDir("testdata/formats")) {
		for mode, check := range map[string]func(*testing.T, *harness.Node){"locator": checkLocatorFixture, "server": checkServerFixture} {
			t.Run(version.Name()+"/"+mode, func(t *testing.T) {
				t.Parallel()
				stem, noun := filepath.Join("testdata/formats", version.Name(), mode), provisions[mode]
				start := func() *harness.Node { return fixtureNode(t, mode) }
				opened, restored := start(), start().Start().Ready()
				harness.Tool(t, "tar", "-C", opened.Dir, "-xzf", stem+".tar.gz")
				restored.CLI("restore", stem+".backup").OK()
				want := opened.Start().Ready().CLI(noun, "export").OK()
				Equal(t, "the backup's export", sortedLines(restored.CLI(noun, "export").OK()), sortedLines(want))
				check(t, opened)
				check(t, restored)
				for _, format := range []string{".csv", ".jsonl"} {
					imported := start().Start().Ready()
					imported.CLI(noun, "import", stem+format).OK()
					Equal(t, "the export after "+format, sortedLines(imported.CLI(noun, "export").OK()), sortedLines(want))
				}
			})
		}
	}
}

// The folder "all" is a backup of two shards, taken with a user at each stage of its life.
func TestBackupOfADeploymentOpens(t *testing.T) {
	t.Parallel()
	if dir := os.Getenv("TEST_SLF_NEW_FIXTURES"); dir != "" {
		sl, east, west := harness.Sharded(t)
		sl.Import([]string{"home", "staged", "released", "moved", "deleted"}, "--shard", "east")
		halfMove(t, "staged", east, west, harness.Staged)
		halfMove(t, "released", east, west, harness.Released)
		sl.CLI("move", "moved", "deleted", "--to", "west").OK()
		sl.CLI("subscriber", "delete", "deleted").OK()
		sl.CLI("backup", "--all", filepath.Join(dir, "all")).OK()
	}
	dirs := Must(filepath.Glob("testdata/formats/*/all"))
	Equal(t, "there are some", len(dirs) > 0, true)
	for _, dir := range dirs {
		sl, _, _ := harness.Sharded(t)
		sl.CLI("restore", "--all", dir).OK("4 subscribers, 2 differences, 2 repaired")
		sl.CLI("job", "list").OK("done", "move deleted moved to west")
		Equal(t, "users on west", usersOn(sl, "west"), 2)
		newSIPServer(t, "registrar", sl).enrol("released")
	}
}

var provisions = map[string]string{"locator": "map", "server": "subscriber"}

var poolHosts = regexp.MustCompile(`(?m),(aaa://\S+ aaa://\S+),$`)

// sortedLines takes the version and a pool's hosts out of the rows that happen to come first.
func sortedLines(text string) string {
	text = poolHosts.ReplaceAllString(strings.ReplaceAll(text, ",1\n", ",\n"), ",,\n$1")
	return strings.Join(slices.Sorted(strings.Lines(text)), "")
}

// fixtureNode forgets nothing, however old the fixtures grow.
func fixtureNode(t *testing.T, mode string) *harness.Node {
	return harness.NewNode(t, mode, mode+".example.com", map[string][]string{"server": {"--authorization-lifetime", "0", "--call-retention", "1000000h"}}[mode]...)
}

func writeFixtures(t *testing.T, dir string) {
	Check(t, os.MkdirAll(dir, 0o755))
	sl, server := fixtureNode(t, "locator").Start().Ready(), fixtureNode(t, "server").Start().Ready()
	sl.CLI("pool", "set", "east", "aaa://hss1.example.com", "aaa://hss2.example.com").OK()
	sl.CLI("map", "set", alice, "east", "--user", "alice").OK()
	sl.CLI("map", "set", "tel:+1555*", "aaa://hss2.example.com").OK()
	sl.Feed(harness.Run(t, "bench", "--volte", "--count", "3", "--print-table").OK(), "map", "import", "-").OK()
	server.AddSubscriber("alice", "--profile", "cpl="+harness.WriteFile(t, "cpl", "text"), "--prohibited-callee", "tel:+1900*")
	for _, node := range []*harness.Node{sl, server} {
		awaitLevel2(t, node)
		node.Stop()
		harness.Run(t, "cluster", "recover", "--data-dir", node.Dir).OK() // which takes a snapshot
		awaitLevel2(t, node.Start().Ready())
	}
	var writing sync.WaitGroup
	for i := range 20 { // at once, so that some share a log entry
		client := sl.Client()
		writing.Go(func() {
			Must(client.SetMapping(t.Context(), locator.Mapping{Identity: fmt.Sprint("tel:+4420", i), Server: "east"}, nil))
		})
	}
	writing.Wait()
	sl.CLI("map", "set", "tel:+15550100", "east", "--user", "alice").OK()
	sl.Feed(harness.Run(t, "bench", "--volte", "--count", "6", "--print-table").OK(), "map", "import", "-").OK()
	sl.CLI("route", "set", "far.example", "redirect", "east").OK()
	server.AddSubscriber("bob")
	s := newSIPServer(t, "registrar", server)
	openSession(t, s.SIPServer, "alice", s.GroupID("g"))
	Must(s.Account(t.Context(), "call;1", message.ACR{Type: message.StartRecord, UserName: "alice", Call: &message.Call{CallID: "call-1"}}))
	for _, node := range []*harness.Node{sl, server} {
		stem := filepath.Join(dir, node.Mode)
		node.CLI("backup", stem+".backup").OK()
		node.CLI(provisions[node.Mode], "export", stem+".csv").OK()
		node.CLI(provisions[node.Mode], "export", stem+".jsonl").OK()
		node.Kill()
		harness.Tool(t, "tar", "-C", node.Dir, "--exclude=reserve", "--owner=0", "--group=0", "-czf", stem+".tar.gz", ".")
	}
}

func checkLocatorFixture(t *testing.T, node *harness.Node) {
	p := OpenRaw(t, node.Diameter, "client.example.com")
	for aor, want := range map[string]string{alice: hss1 + " " + hss2, "tel:+15550100": hss1 + " " + hss2, "tel:+15550101": hss2} {
		Equal(t, aor, outcome(p.Ask(p.LIR(aor))), want+" ALL_USER")
	}
	node.CLI("map", "get", "user:alice").OK(alice, "tel:+15550100")
	node.CLI("route", "list").OK("far.example")
}

func checkServerFixture(t *testing.T, node *harness.Node) {
	s := newSIPServer(t, "caller", node)
	s.finds("alice", "sip:registrar.example.com")
	s.enrol("bob")
	Equal(t, "a prohibited call", Must(s.Login(t.Context(), message.MAR{AOR: "tel:+19005550100", Method: "INVITE", UserName: "alice"}, harness.Password)).Result, wire.AuthorizationRejected)
	node.CLI("subscriber", "get", "alice").OK("cpl (4 bytes)")
	node.CLI("group", "list").OK("registrar.example.com;g")
	node.CLI("calls", "list", "--open").OK("call-1")
}
