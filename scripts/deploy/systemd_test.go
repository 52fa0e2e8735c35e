//go:build dist

package deploy

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

const scriptUnit = `[Unit]
SuccessAction=poweroff
FailureAction=poweroff
[Service]
Type=oneshot
TimeoutStartSec=240
WorkingDirectory=/mnt
Environment=HOME=/root
ExecStart=/bin/bash -eux /mnt/script
StandardOutput=file:/mnt/output
`

// copyOfThisMachine keeps all changes in memory.
func copyOfThisMachine(t *testing.T) (root string) {
	dir := t.TempDir()
	harness.Tool(t, "sh", "-ec", `mount -t tmpfs none "$0"; cd "$0"; mkdir changes work root
		mount -t overlay none -o lowerdir=/,upperdir=changes,workdir=work root`, dir)
	t.Cleanup(func() { harness.Tool(t, "umount", "--recursive", dir) })
	return filepath.Join(dir, "root")
}

// underSystemd runs a script as root in a container, in a directory that has dist/. The container
// has no network but its loopback.
func underSystemd(t *testing.T, script string) string {
	const end = "the script has run to its end"
	dir := t.TempDir()
	Check(t, os.WriteFile(filepath.Join(dir, "script"), []byte(script+"\necho "+end), 0o600))
	console := harness.Tool(t, "systemd-nspawn", "--quiet", "--boot", "--directory="+copyOfThisMachine(t), "--private-network",
		"--register=no", "--keep-unit", "--link-journal=no", "--machine=slf-test", "--bind="+dir+":/mnt",
		"--bind-ro="+Must(filepath.Abs("../../dist"))+":/mnt/dist",
		"--bind-ro="+harness.WriteFile(t, "unit", scriptUnit)+":/etc/systemd/system/script.service", "systemd.unit=script.service")
	output, _ := os.ReadFile(filepath.Join(dir, "output")) // the console then says why there is none
	if !strings.Contains(string(output), end) {
		t.Fatalf("%s\n%s", console, output)
	}
	return string(output)
}

func TestUnitUnderSystemd(t *testing.T) {
	underSystemd(t, string(Must(os.ReadFile("unit_test.sh"))))
}

func TestOperationsManualAsWritten(t *testing.T) {
	blocks := func(language string) (text string) {
		manual := string(Must(os.ReadFile("../../docs/operations.md")))
		for _, block := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(manual, -1) {
			text += block[1]
		}
		return text
	}
	output := underSystemd(t, blocks("sh")+"slf config check locator --config /dev/stdin <<END\n"+blocks("yaml")+"END\ncat sl1.log")
	Contains(t, output, "settings reloaded", "restored", "the configuration is valid")
}
