package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func tableOf(node *harness.Node) string {
	var rows []string
	for _, e := range harness.JSON[locator.Page](node.CLI("map", "list", "--json", "--limit", "10000")).Entries {
		rows = append(rows, e.Identity+" "+e.Server+" "+e.User)
	}
	return strings.Join(rows, "\n")
}

func TestMapCommands(t *testing.T) {
	t.Parallel()
	node := harness.Locator(t)
	node.CLI("map", "set", alice, "east").Fails(`no pool "east"`, "slf pool set")
	node.CLI("map", "set", "alice", hss1).Fails("not an identity")
	node.CLI("map", "set", alice, "http://x").Fails("aaa://")
	node.CLI("map", "set", alice).Fails("usage: slf map set IDENTITY SERVER")
	node.CLI("map", "get", alice).Fails("no entry or rule matches")

	node.CLI("pool", "set", "east", hss1, hss2).OK()
	created := harness.JSON[locator.Entry](node.CLI("map", "set", "<Alice@Example.COM>", "east", "--json", "--if-revision", "0"))
	Equal(t, "canonical form", created.Identity, "sip:Alice@example.com")
	node.CLI("map", "set", created.Identity, hss2, "--if-revision", "0").Fails(fmt.Sprint("at revision ", created.Revision))
	node.CLI("map", "set", created.Identity, hss2, "--if-revision", fmt.Sprint(created.Revision)).OK()
	node.CLI("map", "delete", created.Identity, "--if-revision", fmt.Sprint(created.Revision)).Fails("revision")
	node.CLI("map", "delete", created.Identity).OK("deleted")

	node.CLI("map", "set", alice, "east", "--user", "alice").OK()
	node.CLI("map", "set", "tel:+1-555", "east", "--user", "alice").OK()
	node.CLI("map", "set", "tel:+1555", hss2).Fails("would split user alice", "slf map set 'user:alice'")
	node.CLI("pool", "delete", "east").Fails("2 mappings, 1 users")
	node.CLI("map", "set", "user:alice", hss2).OK()
	node.CLI("map", "get", "sip:+1555@x;user=phone").OK("tel:+1555 (tel)", hss2, "alice")
	node.CLI("pool", "rename", "aaa://hss2.example.com", "aaa://new.example.com").OK()
	node.CLI("map", "get", alice).OK("(exact)", "aaa://new.example.com:3868;transport=tcp")
	node.CLI("map", "delete", "user:alice").OK(alice, "tel:+1555")
	Equal(t, "what is left", tableOf(node), "")

	for _, rule := range []string{"tel:+1555*", "tel:+155510..+155529", "sip:a/b!.*!@example.com", "*@example.com", "default"} {
		node.CLI("map", "set", rule, "east").OK()
	}
	node.CLI("map", "set", "tel:+155520..+155539", "east").Fails("overlaps tel:+155510..+155529")
	for identity, matched := range map[string]string{
		"tel:+155520": "tel:+155510..+155529 (range)", "tel:+15553": "tel:+1555* (prefix)", "sip:a/bc@example.com": "(wildcard)", alice: "*@example.com (domain)", "tel:+2": "(default)",
	} {
		node.CLI("map", "get", identity).OK(matched)
	}
	node.CLI("map", "delete", "default").OK()
	node.CLI("map", "get", "tel:+2").Fails("no entry")
}

func numbered(rows int, server string) string {
	var file strings.Builder
	for i := range rows {
		fmt.Fprintf(&file, "sip:+1%07d@example.com,%s\n", i, server)
	}
	return file.String()
}

func TestPagesCoverTheTableOnce(t *testing.T) {
	t.Parallel()
	node := harness.Locator(t)
	node.Feed(numbered(20_000, hss1)+alice+","+hss2, "map", "import", "-").OK("20001 created")
	client, seen := node.Client(), map[string]int{}
	for query := (locator.ListQuery{Limit: 997}); ; {
		page := Must(client.ListMappings(t.Context(), query))
		for _, entry := range page.Entries {
			seen[entry.Identity]++
			Equal(t, "times listed", seen[entry.Identity], 1)
		}
		if query.After = page.Next; page.Next == "" {
			break
		}
		Equal(t, "page size", len(page.Entries), 997)
	}
	Equal(t, "entries", len(seen), 20_001)
	Contains(t, node.CLI("map", "list").Stderr, "--after")
	Equal(t, "lines by server", strings.Count(node.CLI("map", "list", "--server", "aaa://hss2.example.com").OK(alice), "\n"), 2)
	Equal(t, "lines by prefix", strings.Count(node.CLI("map", "list", "--prefix", "sip:+1000001").OK(), "\n"), 11)
	node.CLI("map", "list", "--after", "nonsense").Fails("cursor")
}

func TestImportWritesNothingFromABadFile(t *testing.T) {
	t.Parallel()
	node := harness.Locator(t)
	node.Feed("sip:c1@x,aaa://a,carol\nsip:c2@x,aaa://a,carol\n", "map", "import", "-").OK()
	before := tableOf(node)
	file := harness.WriteFile(t, "bad.csv", `aor,server,user,usr
sip:good@x,aaa://a
1.55512E+10,aaa://a
sip:twice@x,aaa://a
SIP:twice@X,aaa://b
sip:d1@x,aaa://a,dave
sip:d2@x,aaa://b,dave
sip:e@x,nopool
sip:c1@x,aaa://b
sip:good@x,aaa://a:3868
tel:+10..+25,aaa://a
tel:+20..+35,aaa://a
`)
	node.CLI("map", "import", file).Fails("line 3: ", "spreadsheet", "line 4: line 5 contradicts", "line 5: sip:twice@x is given two servers", "on line 4",
		"line 6: ", "line 7: user dave is given two servers", `line 8: there is no pool "nopool"`, "line 9: sip:c1@x would split user carol",
		"line 12: tel:+20..+35 overlaps", `not read: ["usr"]`, "8 of 11 rows are invalid", "--skip-invalid")
	node.CLI("map", "import", file, "--skip-invalid", "--dry-run").OK("nothing written: 2 created, 0 updated, 0 unchanged, 1 repeated, 8 invalid")
	Equal(t, "the table", tableOf(node), before)
	report := harness.JSON[tabular.Report](node.CLI("map", "import", file, "--skip-invalid", "--json"))
	Equal(t, "report", fmt.Sprint(report.Created, report.Invalid, report.Problems[0].Line, report.Written), "2 8 3 true")
	node.CLI("map", "get", "sip:twice@x").Fails("no entry")

	node.Feed("sip:c1@x,aaa://b,carol\nsip:c2@x,aaa://b\n", "map", "import", "-").OK() // all of a user moves
	node.CLI("map", "get", "user:carol").OK("aaa://b:3868")
}

func TestExportRoundTrips(t *testing.T) {
	t.Parallel()
	source := harness.Locator(t)
	source.CLI("pool", "set", "east", hss1, "aaas://hss2.example.com").OK()
	for i, user := range []string{"=cmd|' /C calc'!A0", "+1555@example.com", "'=quoted", "@a,\"b\";c", "-jürgen", "#x"} {
		source.CLI("map", "set", fmt.Sprintf("sip:%d,;%%40!@example.com", i), "east", "--user="+user).OK()
	}
	for _, identity := range []string{"user:loner", "tel:+1*", "sip:a!(b|c),;!@x", "*@example.org", "default", "tel:1;phone-context=x"} {
		source.CLI("map", "set", identity, "aaa://hss1.example.com;transport=sctp").OK()
	}
	for _, name := range []string{"table.csv", "table.tsv.gz", "table.jsonl"} {
		path, target := filepath.Join(t.TempDir(), name), harness.Locator(t)
		source.CLI("map", "export", path).OK()
		target.CLI("map", "import", path).OK("12 created")
		Equal(t, name, tableOf(target), tableOf(source))
		Equal(t, name+": pool", target.CLI("pool", "get", "east").OK(), source.CLI("pool", "get", "east").OK())
		target.CLI("map", "import", path).OK("12 unchanged")
	}
	for cell := range strings.FieldsFuncSeq(source.CLI("map", "export", "--format", "tsv").OK("slf_format"), func(r rune) bool { return r == '\t' || r == '\n' }) {
		if strings.ContainsAny(strings.TrimPrefix(cell, `"`)[:1], "=+-@") {
			t.Errorf("the cell %s is a formula", cell)
		}
	}
}

func TestAcknowledgedWritesSurviveKillAndAreServedOnlyWhole(t *testing.T) {
	t.Parallel()
	node := harness.Locator(t)
	const rows = 150_000
	file := harness.WriteFile(t, "big.csv", numbered(rows, hss1))
	importer := harness.Start(t, harness.Binary, "map", "import", file, "--api", node.API, "--wait", "0")
	node.Log.Await(t, "path=/v1/mappings")
	importer.Kill()
	node.Kill()
	node.Start().Ready().CLI("map", "import", file).OK("0 updated", "0 invalid")
	Eventually(t, "a snapshot", func() error {
		return Want(slices.ContainsFunc(Must(os.ReadDir(node.Dir+"/snapshots")), func(e os.DirEntry) bool { return !strings.HasSuffix(e.Name(), ".tmp") }), true)
	})
	node.CLI("map", "set", alice, hss2).OK() // this one is in the log alone
	node.Kill()

	node.Start().Log.Await(t, "locator started")
	p := OpenRaw(t, node.Diameter, "client.example.com")
	Eventually(t, "the first redirect", func() error {
		got := outcome(p.Ask(p.LIR(alice)))
		if got != wire.TooBusy.String() {
			Equal(t, "an answer during the start", got, hss2+" ALL_USER")
		}
		return Want(got, hss2+" ALL_USER")
	})
	Equal(t, "entries", Must(node.Client().Pool(t.Context(), hss1)).Entries, rows)
}
