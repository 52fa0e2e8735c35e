package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/cmd/slf/internal/node"
	"github.com/diameter-slf/slf/raftstore"
)

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "backup FILE", Short: "Save a cluster's data; - writes to standard output", Args: arguments(1, 1),
		Example: "  slf backup locator.backup\n  slf backup --all backups/monday\n  slf backup --data-dir /var/lib/slf/locator locator.backup",
	}
	all := cmd.Flags().Bool("all", false, "save a locator with all its shards, into a new directory")
	dataDir := cmd.Flags().String("data-dir", "", "read a stopped node's data `directory`, which needs no quorum")
	cmd.MarkFlagsMutuallyExclusive("all", "data-dir")
	return admin(cmd, func(s session) error {
		if *all {
			return backUpAll(s, s.args[0])
		}
		fill := func(w io.Writer) error { return s.client.Backup(s.ctx, w) }
		if *dataDir != "" {
			fill = func(w io.Writer) error { return node.BackUpStopped(*dataDir, w) }
		}
		info, err := saveBackup(s, s.args[0], fill)
		if errors.Is(err, raftstore.ErrUnavailable) {
			return fmt.Errorf("%w; without a quorum, stop a node and give its --data-dir", err)
		}
		if err != nil || s.args[0] == standardStream {
			return err
		}
		return show(s.output, info, func(info raftstore.BackupInfo) { s.linef("saved %s to %s", describeBackup(info), s.args[0]) })
	})
}

func backUp(s session, cluster *api.Client, path string) (raftstore.BackupInfo, error) {
	return saveBackup(s, path, func(w io.Writer) error { return cluster.Backup(s.ctx, w) })
}

func saveBackup(s session, path string, fill func(io.Writer) error) (info raftstore.BackupInfo, err error) {
	err = writeFile(s.cmd, path, fill, func(r io.Reader) (err error) {
		info, err = raftstore.InspectBackup(r)
		return err
	})
	return info, err
}

func describeBackup(info raftstore.BackupInfo) string {
	return "a " + info.Mode + "'s data of " + info.Taken.Format(time.RFC3339) + " (revision " + number(info.Revision) + ")"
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
