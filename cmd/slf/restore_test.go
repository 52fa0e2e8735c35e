package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/creack/pty"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func TestRestoreShowsBothSidesAndCanBeUndone(t *testing.T) {
	t.Parallel()
	sl, east, west := harness.Sharded(t)
	sl.Import(names(3), "--shard", "east")
	sl.AddSubscriber("alice", "--shard", "west")
	wrong := west.CLI("restore", saveBackup(t, east))
	wrong.OK("restored")
	Contains(t, wrong.Stderr, "the backup:  3 subscribers", "node east.example.com", "the cluster: 1 subscribers", "node west.example.com", "another cluster's", "--undo")
	west.CLI("subscriber", "get", "alice").Fails()
	east.CLI("restore", "--undo").Fails("nothing to undo")
	west.CLI("restore", "--undo").OK("restored")
	Equal(t, "her login", verdictAt(t, west, "alice", harness.Password), "right")
	west.CLI("restore", "--undo").Fails("nothing to undo")

	table := placesOf(sl)
	empty := saveBackup(t, harness.Locator(t))
	sl.CLI("restore", empty, "--undo-dir", empty).Fails("nothing was changed", "--no-undo")
	sl.CLI("restore", saveBackup(t, east)).Fails("nothing was changed", "server's")
	Contains(t, sl.Feed(string(Must(os.ReadFile(empty))), "restore", "-").Stderr, "0 mappings", "4 mappings, 4 users and 2 pools")
	sl.CLI("restore", "--undo").OK()
	Equal(t, "the table", placesOf(sl), table)
}

func TestRestoreOfAllCanBeUndone(t *testing.T) {
	t.Parallel()
	sl, _, _ := harness.Sharded(t)
	awaitLevel2(t, sl)
	dir := t.TempDir()
	sl.CLI("backup", "--all", dir).OK()
	sl.AddSubscriber("alice")
	sl.CLI("restore", "--all", dir).OK()
	sl.CLI("subscriber", "get", "alice").Fails()
	sl.CLI("restore", "--undo").OK()
	sl.CLI("subscriber", "get", "alice").OK()
}

func TestRestoreAsksOnATerminal(t *testing.T) {
	t.Parallel()
	node := harness.Locator(t)
	empty := saveBackup(t, node)
	node.CLI("map", "set", alice, hss1).OK()
	answer := func(text string) error {
		keyboard, terminal, err := pty.Open()
		Check(t, err)
		Must(keyboard.WriteString(text))
		var shown bytes.Buffer
		restore := exec.CommandContext(t.Context(), harness.Binary, "restore", empty, "--api", node.API, "--undo-dir", t.TempDir())
		restore.Stdin, restore.Stderr = terminal, &shown
		err = restore.Run()
		Check(t, terminal.Close())
		Check(t, keyboard.Close())
		Contains(t, shown.String(), "1 mappings", "[y/N]")
		return err
	}
	Fails(t, answer("\n"), "exit status 1")
	node.CLI("map", "get", alice).OK()
	Check(t, answer("y\n"))
	node.CLI("map", "get", alice).Fails()
}

func TestBackupWithoutAQuorum(t *testing.T) {
	t.Parallel()
	nodes := locators(t, 3).Found()
	nodes.AwaitRoles(3, 0)
	nodes[0].CLI("map", "set", alice, hss1).OK()
	nodes[1].Kill()
	nodes[2].Kill()
	path := filepath.Join(t.TempDir(), "backup")
	Eventually(t, "the lease to end", func() error { return Want(nodes[0].CLI("backup", path, "--wait", "0").Err != nil, true) })
	nodes[0].CLI("backup", path, "--wait", "0").Fails("--data-dir")
	nodes[0].CLI("map", "set", alice, hss2, "--wait", "300ms").Fails("knows of no leader") // and not the time limit of a write
	harness.Run(t, "backup", path, "--data-dir", nodes[0].Dir).Fails("in use")
	nodes[0].Kill()
	harness.Run(t, "backup", path, "--data-dir", nodes[0].Dir).OK("saved")
	fresh := harness.Locator(t)
	fresh.CLI("restore", path).OK()
	fresh.CLI("map", "get", alice).OK(hss1)
	nodes[0].Start() // it is still a member
	nodes[1].Start().Ready()
}

// metric returns the value of the series that is written so, or -1.
func metric(metrics, series string) float64 {
	found := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta("slf_"+series) + ` (\S+)$`).FindStringSubmatch(metrics)
	if found == nil {
		return -1
	}
	return Must(strconv.ParseFloat(found[1], 64))
}

func TestScheduledBackups(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "backups")
	Check(t, os.WriteFile(dir, nil, 0o600)) // in the directory's way
	node := harness.Locator(t, "--backup-dir", dir, "--backup-interval", "1s", "--backup-keep", "2")
	node.Log.Await(t, "a scheduled backup has failed")
	Equal(t, "failures are counted", metric(node.Metrics(), "backup_failures_total") > 0, true)
	node.CLI("map", "set", alice, hss1).OK()
	Check(t, os.Remove(dir))
	Check(t, os.MkdirAll(dir, 0o700))
	others := filepath.Join(dir, "locator-another-20200101T000000Z.backup")
	Check(t, os.WriteFile(others, nil, 0o600))
	Eventually(t, "four backups", func() error { return Want(strings.Count(node.Log.String(), "backup is saved") >= 4, true) })
	Equal(t, "it has an age", metric(node.Metrics(), "backup_age_seconds") >= 0, true)
	Eventually(t, "two to be left, beside another cluster's", func() error {
		files := Must(filepath.Glob(filepath.Join(dir, "*.backup")))
		return Want(fmt.Sprint(len(files), slices.Contains(files, others)), "3 true")
	})
	node.Stop()
	files := slices.DeleteFunc(Must(filepath.Glob(filepath.Join(dir, "*.backup"))), func(path string) bool { return path == others })
	harness.Run(t, "restore", "--dry-run", files[0]).OK("1 mappings")
	harness.Run(t, "config", "check", "locator", "--backup-dir", dir, "--backup-keep", "0").Fails("at least 1")
}
