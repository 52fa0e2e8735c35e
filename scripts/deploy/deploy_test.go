//go:build dist

// Package deploy tests what 'make dist' builds. Run it with 'make dist-test'.
package deploy

import (
	"debug/elf"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

func built(t *testing.T, suffix string) string {
	paths := Must(filepath.Glob("../../dist/slf_*_" + runtime.GOARCH + suffix))
	Equal(t, "files that end in "+suffix, len(paths), 1)
	return paths[0]
}

func runDemo(t *testing.T, binary string) {
	Contains(t, harness.Tool(t, "env", "--ignore-environment", "--chdir", t.TempDir(), binary, "demo"), "ALL_USER", " 0 failed")
}

func TestPackage(t *testing.T) {
	root := t.TempDir()
	harness.Tool(t, "dpkg-deb", "--extract", built(t, ".deb"), root)
	binary := filepath.Join(root, "usr/bin/slf")
	runDemo(t, binary)
	for _, mode := range []string{"locator", "server"} {
		Contains(t, harness.Tool(t, binary, "config", "check", mode, "--config", filepath.Join(root, "etc/slf", mode+".yaml")), "valid")
	}
	for page, text := range map[string]string{"slf": "slf-map(1)", "slf-map-import": "--prune", "slf-locator": "HOST, *.DOMAIN"} {
		Contains(t, harness.Tool(t, "env", "MANWIDTH=500", "man", "-M", filepath.Join(root, "usr/share/man"), page), text)
	}
	// The threshold is systemd's exposure level of 2.0, on a scale to 10.
	harness.Tool(t, "systemd-analyze", "security", "--offline=true", "--threshold=20", filepath.Join(root, "lib/systemd/system/slf@.service"))
}

func TestArchiveIsStatic(t *testing.T) {
	dir := t.TempDir()
	harness.Tool(t, "tar", "-C", dir, "--strip-components=1", "-xf", built(t, ".tar.gz"))
	binary := Must(elf.Open(filepath.Join(dir, "slf")))
	Equal(t, "it needs a loader", binary.Section(".interp") != nil, false)
	Check(t, binary.Close())
	Contains(t, harness.Tool(t, filepath.Join(dir, "slf"), "version"), "slf ")
}

func TestGoInstall(t *testing.T) {
	dir := t.TempDir()
	harness.Tool(t, "env", "--chdir", "../..", "GOBIN="+dir, "go", "install", "./cmd/slf")
	runDemo(t, filepath.Join(dir, "slf"))
}

func TestImageRunsTheDemoAsNoRoot(t *testing.T) {
	layout, bundle := t.TempDir(), filepath.Join(t.TempDir(), "bundle")
	harness.Tool(t, "tar", "-C", layout, "-xf", "../../bin/slf-image.tar")
	harness.Tool(t, "umoci", "unpack", "--image", layout+":slf", bundle)
	path := filepath.Join(bundle, "config.json")
	config := string(Must(os.ReadFile(path)))
	Contains(t, config, `"uid": 65532`)
	Check(t, os.WriteFile(path, []byte(strings.Replace(config, `"terminal": true`, `"terminal": false`, 1)), 0o600))
	Contains(t, harness.Tool(t, "runc", "--root", t.TempDir(), "run", "--bundle", bundle, fmt.Sprint("slf-test-", os.Getpid())), "ALL_USER", " 0 failed")
}
