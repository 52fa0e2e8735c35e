package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func TestDamagedManifestIsRefused(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	Check(t, os.CopyFS(dir, os.DirFS("testdata/formats/v2/all")))
	path := filepath.Join(dir, "manifest.json")
	good := string(Must(os.ReadFile(path)))
	harness.Run(t, "restore", "--all", dir, "--dry-run").OK("intact")
	for _, c := range []struct{ from, to, cause string }{
		{`"shards"`, `"shard"`, "no list of shards"},
		{`"name":"east"`, `"name":null`, "not that of the pool"},
		{`"name":"east"`, "\"name\":\"\xe9ast\"", "not that of the pool"},
		{`"cluster"`, `"id"`, "the locator has no cluster"},
		{`"api"`, `"apis"`, "lacks its cluster, hosts or api"},
		{`"revision":14`, `"revision":null`, "not the backup that the manifest lists"},
		{`"server"`, `"Server."`, "not the backup that the manifest lists"},
	} {
		Check(t, os.WriteFile(path, []byte(strings.Replace(good, c.from, c.to, 1)), 0o600))
		harness.Run(t, "restore", "--all", dir, "--dry-run").Fails("nothing was changed", c.cause)
	}
}
