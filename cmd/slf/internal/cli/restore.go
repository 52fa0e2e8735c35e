package cli

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp"
)

// restoring is one run of 'slf restore'.
type restoring struct {
	session
	all, dryRun, yes, undo, noUndo bool
	// keepIn, if set, is where what is replaced goes.
	keepIn string
}

func restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "restore FILE | --undo", Short: "Replace a running cluster's data with a backup's", Args: arguments(0, 1),
		Long: `Replace all the data of a running cluster, old or new, with a backup's. - reads
standard input. The whole backup is checked first, both sides are shown, and on
a terminal it asks. What it replaces is kept for 'slf restore --undo'.`,
	}
	var r restoring
	f := cmd.Flags()
	f.BoolVar(&r.dryRun, "dry-run", false, "only check the file's checksums; no node is needed")
	f.BoolVar(&r.all, "all", false, "restore a locator with all its shards, from the directory of 'slf backup --all'")
	f.BoolVar(&r.yes, "yes", false, "do not ask")
	f.BoolVar(&r.undo, "undo", false, "bring back what the last restore from here has replaced")
	f.BoolVar(&r.noUndo, "no-undo", false, "do not keep what is replaced")
	f.StringVar(&r.keepIn, "undo-dir", "", "the `directory` to keep that in (default: under ~/.local/state/slf)")
	return admin(cmd, func(s session) error {
		r.session = s
		switch {
		case r.undo == (len(s.args) == 1):
			return fmt.Errorf("give a file or --undo; usage: %s", cmd.UseLine())
		case r.undo:
			return r.takeBack()
		default:
			return r.from(s.args[0])
		}
	})
}

func (r restoring) from(path string) error {
	if r.all {
		return r.restoreAll(path)
	}
	backup, info, err := r.open(path)
	if err != nil {
		return err
	}
	defer func() { _ = backup.Close() }() // it was only read
	if r.dryRun {
		return show(r.output, info, func(info raftstore.BackupInfo) {
			r.linef("the file is intact, and holds %s", describeBackup(info))
			r.linef("it has %s", describeContents(info))
		})
	}
	held, err := r.compare("", info, r.client)
	if err == nil {
		err = r.confirm()
	}
	if err == nil {
		err = r.keep(held, func(path string) error {
			_, err := backUp(r.session, r.client, path)
			return err
		})
	}
	if err != nil {
		return fmt.Errorf("nothing was changed: %w", err)
	}
	info, err = r.client.Restore(r.ctx, io.NewSectionReader(backup, 0, 1<<62))
	if err != nil {
		return err
	}
	return show(r.output, info, func(info raftstore.BackupInfo) { r.linef("restored %s", describeBackup(info)) })
}

// open checks a whole backup, and returns a file from which it can be read again.
func (r restoring) open(path string) (file *os.File, info raftstore.BackupInfo, err error) {
	if stat, statErr := os.Stat(path); statErr == nil && stat.Mode().IsRegular() && path != standardStream {
		file, err = os.Open(path)
		if err == nil {
			info, err = raftstore.InspectBackup(file)
		}
	} else if file, err = os.CreateTemp("", "slf-restore"); err == nil {
		_ = os.Remove(file.Name()) // it goes with the process, where the system allows that
		info, err = readBackup(r.session, path, func(in io.Reader) (raftstore.BackupInfo, error) {
			return raftstore.InspectBackup(io.TeeReader(in, file))
		})
	}
	if err != nil {
		_ = file.Close() // it may not be open
		return nil, info, fmt.Errorf("nothing was changed, because the backup cannot be used: %w", err)
	}
	return file, info, nil
}

func describeContents(info raftstore.BackupInfo) string {
	c := info.Contents
	switch {
	case c == nil:
		return "data that the first release has not counted"
	case info.Mode == sipapp.Mode:
		return fmt.Sprintf("%d subscribers", c.Users)
	default:
		return fmt.Sprintf("%d mappings, %d users and %d pools", c.Mappings, c.Users, c.Pools)
	}
}

// compare shows what a backup and its cluster hold, and whose they are.
func (r restoring) compare(pool string, backup raftstore.BackupInfo, cluster *api.Client) (held raftstore.BackupInfo, err error) {
	node, err := cluster.Describe(r.ctx)
	if err == nil && node.Mode != backup.Mode {
		err = fmt.Errorf("the backup is a %s's, and this is a %s", backup.Mode, node.Mode)
	}
	if err == nil {
		held, err = cluster.Contents(r.ctx)
	}
	if err != nil {
		return held, err
	}
	held.Cluster = node.Cluster
	if pool != "" {
		r.notef("shard %s:", pool)
	}
	whose := strings.TrimSuffix(cmp.Or(backup.Cluster, "unknown")+", node "+backup.Node, ", node ")
	r.notef("the backup:  %s; cluster %s; taken %s", describeContents(backup), whose, backup.Taken.Format(time.RFC3339))
	r.notef("the cluster: %s; cluster %s, node %s", describeContents(held), node.Cluster, node.Name)
	if backup.Cluster != "" && backup.Cluster != node.Cluster && !isEmpty(held) {
		r.notef("warning: the backup is another cluster's, and replaces all that this one has")
	}
	return held, nil
}

func isEmpty(info raftstore.BackupInfo) bool {
	return info.Contents != nil && *info.Contents == raftstore.Contents{}
}

func (r restoring) confirm() error {
	if r.yes || !isTerminal(os.Stdin) {
		return nil
	}
	r.cmd.PrintErr("Replace the cluster's data with the backup's? [y/N] ")
	answers := make(chan string, 1)
	go func() {
		answer, _ := bufio.NewReader(os.Stdin).ReadString('\n') // the end of input is no yes
		answers <- strings.ToLower(strings.TrimSpace(answer))
	}()
	select {
	case answer := <-answers:
		if answer == "y" || answer == "yes" {
			return nil
		}
	case <-r.ctx.Done():
	}
	return errors.New("the answer was not yes")
}

// What restores and their undos have replaced is in files or directories that start so. The latest few of each are kept.
const beforeRestore, beforeUndo, keptForUndo = "before-restore-", "before-undo-", 5

func (r restoring) keptPaths(cluster, prefix string) (dir string, paths []string, err error) {
	dir = filepath.Join(r.keepIn, cluster)
	if r.keepIn == "" || !clusterID.MatchString(cluster) {
		dir, err = stateDir(cluster)
	}
	entries, _ := os.ReadDir(dir) // there may be none yet
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), prefix) {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return dir, paths, err
}

// keep has save write what is about to be replaced. If that fails, only an empty cluster is restored all the same.
func (r restoring) keep(held raftstore.BackupInfo, save func(path string) error) error {
	if r.noUndo {
		return nil
	}
	prefix := beforeRestore
	if r.undo {
		prefix = beforeUndo
	}
	dir, earlier, err := r.keptPaths(held.Cluster, prefix)
	path := filepath.Join(dir, prefix+time.Now().UTC().Format("20060102T150405.000Z"))
	if err == nil {
		err = os.MkdirAll(dir, 0o700)
	}
	if err == nil {
		err = save(path)
	}
	if err != nil {
		_ = os.RemoveAll(path) // half of it is of no use
		if isEmpty(held) {
			return nil
		}
		return fmt.Errorf("cannot keep the cluster's data for an undo; give --undo-dir or --no-undo: %w", err)
	}
	for _, old := range earlier[:max(0, len(earlier)+1-keptForUndo)] {
		_ = os.RemoveAll(old) // it only takes room
	}
	r.notef("what the cluster had is kept in %s", path)
	if !r.undo {
		r.notef("'slf restore --undo' brings it back")
	}
	return nil
}

func (r restoring) takeBack() error {
	node, err := r.client.Describe(r.ctx)
	if err != nil {
		return err
	}
	dir, kept, err := r.keptPaths(node.Cluster, beforeRestore)
	if err != nil {
		return err
	}
	if len(kept) == 0 {
		return fmt.Errorf("there is nothing to undo: no restore of this cluster has left its data in %s", dir)
	}
	latest := kept[len(kept)-1]
	stat, err := os.Stat(latest)
	if err != nil {
		return err
	}
	r.all = stat.IsDir()
	if err := r.from(latest); err != nil || r.dryRun {
		return err
	}
	return os.RemoveAll(latest)
}
