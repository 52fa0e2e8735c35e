package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/diameter-slf/slf/locator/tabular"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func TestOperatorsFilesAreImported(t *testing.T) {
	t.Parallel()
	node := harness.Locator(t)
	node.CLI("pool", "set", "east", hss1).OK()
	node.Feed("Range Start,Range End,HSS\n4930100,4930199,east\nTotal,100\n", "map", "import", "-").OK()
	node.CLI("map", "get", "+4930150").OK("(range)")

	const sims = "Batch 7\nSIM;MSISDN;HSS\n262010000000001;0171 100;east\n#262010000000002;0171 101;east\n"
	for column, cause := range map[string]string{"imsi=SIM": "--country-code", "imsi=Card": `headers ["Card"]`} {
		refused := node.Feed(sims, "map", "import", "-", "--column", column)
		refused.Fails(cause)
		Equal(t, "advice to skip", strings.Contains(refused.Stderr, "--skip-invalid"), false)
	}
	node.Feed(sims, "map", "import", "-", "--column", "imsi=SIM", "--country-code", "49").OK()
	node.CLI("map", "get", "user:262010000000001").OK("imsi:262010000000001", "tel:+49171100")
	node.CLI("map", "get", "+49171101").Fails("no entry")
	node.Feed("", "map", "import", "-").Fails("empty")

	Contains(t, node.Feed("sip:chat*@x,east\n", "map", "import", "-").Stderr, "note: line 1", "sip:chat!.*!@x")
	doubtful := node.CLI("map", "set", "tel:+0044555", "east")
	doubtful.OK()
	Contains(t, doubtful.Stderr, "warning", "tel:+44555")
}

func TestExportsAreWhatTheirNamesSay(t *testing.T) {
	t.Parallel()
	node, dir := harness.Locator(t), t.TempDir()
	const table = "aor,server,user\n+1555,aaa://a,'=1+1\n+1556,aaa://a,00101\n+1557,aaa://a,''-x\n"
	node.Feed(table, "map", "import", "-").OK()
	for name, mark := range map[string]string{"t.xlsx": "PK", "t.jsonl.zst": "\x28\xb5"} {
		path := filepath.Join(dir, name)
		node.CLI("map", "export", path).OK()
		Equal(t, name, string(Must(os.ReadFile(path))[:2]), mark)
		Equal(t, name, harness.JSON[tabular.Report](node.CLI("map", "import", path, "--json")).Unchanged, 3)
	}
	node.CLI("map", "export", filepath.Join(dir, "t.ods")).Fails(".ods files are not written")
	Equal(t, "files", len(Must(os.ReadDir(dir))), 2)
}

func TestSubscriberFilesAreReadAlike(t *testing.T) {
	t.Parallel()
	node := harness.Server(t)
	const file = "Login,aors,password\nalice," + alice + ",x\n#bob,sip:bob@example.com,y\nTotal,1\n"
	node.Feed(file, "subscriber", "import", "-", "--column", "name=Login").OK("1 created")
	path := filepath.Join(t.TempDir(), "users.xlsx")
	node.CLI("subscriber", "export", path).OK()
	node.CLI("subscriber", "import", path).OK("1 unchanged")
	node.Feed("\n", "subscriber", "import", "-").Fails("empty")
	node.Feed("name,aors\n"+strings.Repeat("a,b\n", 20_000), "subscriber", "import", "-").Fails("stopped early")
}

func TestAFileOfBadRowsStopsEarly(t *testing.T) {
	t.Parallel()
	node := harness.Locator(t)
	const rows = 20_000
	for cause, file := range map[string]string{
		"not an identity":  "aor,server\n" + strings.Repeat("x,aaa://a\n", rows),
		"there is no pool": numbered(rows, "nowhere"),
	} {
		node.Feed(file, "map", "import", "-").Fails(cause, "stopped early: 4096 of 4096 rows")
		node.Feed(file, "map", "import", "-", "--skip-invalid").OK("20000 invalid")
	}
}

func TestAnInterruptedImportSaysHowFarItCame(t *testing.T) {
	t.Parallel()
	node := harness.Locator(t)
	file := harness.WriteFile(t, "big.csv", numbered(300_000, hss1))
	importer := harness.Start(t, harness.Binary, "map", "import", file, "--api", node.API)
	Eventually(t, "the first batch", func() error {
		_, err := node.Client().Lookup(t.Context(), "sip:+10000000@example.com")
		return err
	})
	node.Signal(syscall.SIGSTOP) // so that the import cannot end first
	importer.Signal(syscall.SIGINT)
	importer.ExitsWith("interrupted", "of 300000 rows were written")
	node.Signal(syscall.SIGCONT)
	written := Must(strconv.Atoi(regexp.MustCompile(`at least (\d+)`).FindStringSubmatch(importer.Log.String())[1]))
	Equal(t, "the table has them", Must(node.Client().Pool(t.Context(), hss1)).Entries >= int64(written), true)
	Equal(t, "a node is blamed", strings.Contains(importer.Log.String(), "cannot reach"), false)
}
