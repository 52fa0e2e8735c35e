package cli

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/raftstore"
)

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "backup FILE", Short: "Save a running cluster's data; - writes to standard output", Args: arguments(1, 1),
		Example: "  slf backup locator.backup\n  slf backup --all backups/monday",
	}
	all := cmd.Flags().Bool("all", false, "save a locator with all its shards, into a new directory")
	return admin(cmd, func(s session) error {
		if *all {
			return backUpAll(s, s.args[0])
		}
		info, err := backUp(s, s.client, s.args[0])
		if err != nil || s.args[0] == standardStream {
			return err
		}
		return show(s.output, info, func(info raftstore.BackupInfo) { s.linef("saved %s to %s", describeBackup(info), s.args[0]) })
	})
}

func backUp(s session, cluster *api.Client, path string) (info raftstore.BackupInfo, err error) {
	err = writeFile(s.cmd, path, func(w io.Writer) error { return cluster.Backup(s.ctx, w) }, func(r io.Reader) (err error) {
		info, err = raftstore.InspectBackup(r)
		return err
	})
	return info, err
}

func describeBackup(info raftstore.BackupInfo) string {
	return "a " + info.Mode + "'s data of " + info.Taken.Format(time.RFC3339) + " (revision " + number(info.Revision) + ")"
}

func restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "restore FILE", Short: "Replace a running cluster's data with a backup's", Args: arguments(1, 1),
		Long: "Replace all the data of a running cluster, old or new, with a backup's. The\nwhole backup is checked before anything changes. - reads standard input.",
	}
	dryRun := cmd.Flags().Bool("dry-run", false, "only check the file's checksums; no node is needed")
	all := cmd.Flags().Bool("all", false, "restore a locator with all its shards, from the directory of 'slf backup --all'")
	return admin(cmd, func(s session) error {
		if *all {
			return restoreAll(s, s.args[0], *dryRun)
		}
		if *dryRun {
			info, err := inspect(s, s.args[0])
			if err != nil {
				return err
			}
			return show(s.output, info, func(info raftstore.BackupInfo) { s.linef("the file is intact, and holds %s", describeBackup(info)) })
		}
		info, err := restore(s, s.client, s.args[0])
		if err != nil {
			return err
		}
		return show(s.output, info, func(info raftstore.BackupInfo) { s.linef("restored %s", describeBackup(info)) })
	})
}

func inspect(s session, path string) (raftstore.BackupInfo, error) {
	return readBackup(s, path, raftstore.InspectBackup)
}

func restore(s session, cluster *api.Client, path string) (raftstore.BackupInfo, error) {
	return readBackup(s, path, func(r io.Reader) (raftstore.BackupInfo, error) { return cluster.Restore(s.ctx, r) })
}

func readBackup(s session, path string, read func(io.Reader) (raftstore.BackupInfo, error)) (raftstore.BackupInfo, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return raftstore.BackupInfo{}, fmt.Errorf("%s is a directory; for one that 'slf backup --all' made, add --all", path)
	}
	file, err := openInput(s.cmd, path)
	if err != nil {
		return raftstore.BackupInfo{}, err
	}
	defer func() { _ = file.Close() }() // it was only read
	return read(file)
}
