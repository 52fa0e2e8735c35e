package cli

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/mapfile"
)

// mapFlags are those of the commands that compare a file or a filter with the table.
func mapFlags(cmd *cobra.Command, options *mapfile.Options) {
	cmd.Flags().StringVar(&options.CountryCode, "country-code", "", "the `digits` to put before national numbers, such as 44")
	cmd.Flags().BoolVar(&options.National, "national", false, "numbers without + or 00 are national, even if they start with that code")
}

func pruneFlags(cmd *cobra.Command, options *mapfile.Options) {
	cmd.Flags().BoolVar(&options.Prune, "prune", false, "also delete the entries that the file does not have")
	cmd.Flags().StringSliceVar(&options.Pools, "pool", nil, "with --prune, delete only from this `pool`; repeats")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if len(options.Pools) > 0 && !options.Prune {
			return errors.New("--pool says where --prune deletes, and needs that")
		}
		return nil
	}
}

// undoFlags say where the journal of a change is.
type undoFlags struct {
	path string
	off  bool
}

func (u *undoFlags) declare(cmd *cobra.Command) {
	cmd.Flags().StringVar(&u.path, "undo-file", "", "the `file` that 'slf map undo' needs (default: under ~/.local/state/slf)")
	if cmd.Name() != "undo" {
		cmd.Flags().BoolVar(&u.off, "no-undo", false, "keep no such file")
	}
}

func (u undoFlags) locate(s session) (path, cluster string, err error) {
	info, err := s.client.Describe(s.ctx)
	if err != nil || u.path != "" {
		return u.path, info.Cluster, err
	}
	dir, err := stateDir(info.Cluster)
	return filepath.Join(dir, "last-import"), info.Cluster, err
}

// journaled runs a change that 'slf map undo' can take back. Without a home directory it runs all the same.
func (u undoFlags) journaled(s session, task string, options mapfile.Options, change func(session, mapfile.Options) (mapfile.Report, error)) (mapfile.Report, error) {
	s.ctx = locator.WithTask(s.ctx, locator.Task{Name: task})
	if options.DryRun {
		return change(s, options)
	}
	path, cluster, err := u.locate(s)
	if u.off {
		report, failure := change(s, options)
		if err == nil && report.Written {
			_ = os.Remove(path) // an undo would be of the change before, if there was one
		}
		return report, failure
	}
	var journal *mapfile.Journal
	if err == nil {
		journal, err = mapfile.NewJournal(path, cluster, task)
	}
	if err != nil && (u.path != "" || cluster == "") {
		return mapfile.Report{}, err
	}
	if err != nil {
		s.notef("warning: this cannot be undone without --undo-file: %v", err)
		return change(s, options)
	}
	options.Watcher = journal
	report, err := change(s, options)
	last := report.Revision
	if err != nil { // batches that were under way may have been written later
		last = 0
	}
	if trouble := journal.Close(last); trouble != nil {
		s.notef("warning: %v", trouble)
	}
	return report, err
}

func mapUndoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "undo", Short: "Take back the last import, or delete by file or filter, that was made from here", Args: cobra.NoArgs,
		Long: `Take back the last import, or delete by file or filter, that was made from here.
Entries that have changed since stay as they are, and are listed. An undo that
was interrupted is safe to run again.`,
	}
	var flags undoFlags
	flags.declare(cmd)
	dryRun := cmd.Flags().Bool("dry-run", false, "only say what would be taken back")
	return admin(cmd, func(s session) error {
		journal, head, err := flags.open(s)
		if err != nil {
			return err
		}
		defer func() { _ = journal.Close() }() // its one write was checked
		if *dryRun {
			return show(s.output, head, func(h mapfile.JournalHead) {
				s.linef("dry run: the %s at %s made %d changes", h.Task, h.At.Format(time.RFC3339), h.Changes)
			})
		}
		progress, endProgress := s.progress()
		report, err := mapfile.Undo(s.ctx, s.client, journal, progress)
		endProgress()
		if err != nil {
			return fmt.Errorf("the undo stopped, and is safe to run again: %w", err)
		}
		return errors.Join(os.Remove(journal.Name()), show(s.output, report, s.showUndo))
	})
}

func (u undoFlags) open(s session) (journal *os.File, head mapfile.JournalHead, err error) {
	path, cluster, err := u.locate(s)
	if err == nil {
		journal, err = os.OpenFile(path, os.O_RDWR, 0)
	}
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("there is nothing to undo: no import into this cluster has left %s", path)
	}
	if err != nil {
		return nil, head, err
	}
	head, err = mapfile.ReadJournalHead(journal)
	if err == nil && head.Cluster != cluster {
		err = fmt.Errorf("%s is of the cluster %.40s, and this is %s", path, head.Cluster, cluster)
	}
	if err != nil {
		return nil, head, errors.Join(err, journal.Close())
	}
	return journal, head, nil
}

func (o *output) showUndo(r mapfile.UndoReport) {
	for _, left := range r.Left {
		o.linef("left %s: %s", left.Identity, left.Cause)
	}
	if more := r.LeftCount - len(r.Left); more > 0 {
		o.linef("and %d more", more)
	}
	o.linef("took back the %s: %d deleted, %d recreated, %d reverted, %d left", r.Task, r.Deleted, r.Recreated, r.Reverted, r.LeftCount)
}

// changePrinter is a mapfile.Watcher that prints a line for each change.
type changePrinter struct {
	out  *bufio.Writer
	json bool
}

func (o *output) changePrinter() changePrinter {
	return changePrinter{bufio.NewWriter(o.cmd.OutOrStdout()), o.json}
}

func (changePrinter) Begin([]string) error { return nil }

func (changePrinter) Blind() error {
	return errors.New("the node is of a release that does not tell what would change; upgrade the cluster")
}

func (p changePrinter) Foresee(changes []mapfile.Change) error {
	for _, c := range changes {
		var line string
		switch {
		case p.json:
			text, _ := json.Marshal(c) // the type cannot fail
			line = string(text)
		case c.From == locator.Place{}:
			line = printable("+ " + c.Identity + " " + c.To.String())
		case c.To == locator.Place{}:
			line = printable("- " + c.Identity + " " + c.From.String())
		default:
			line = printable("~ " + c.Identity + " " + c.From.String() + " -> " + c.To.String())
		}
		_, _ = p.out.WriteString(line + "\n") // Flush reports it
	}
	return p.out.Flush()
}

func mapDiffCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "diff FILE", Short: "List what an import would change", Args: arguments(1, 1),
		Long: `List what 'slf map import' would change, in no order: + for a new entry, ~ for a
changed one, and with --prune, - for one that would go. --json prints an object
on each line.`,
	}
	var options mapfile.Options
	mapFlags(cmd, &options)
	pruneFlags(cmd, &options)
	read := fileFlags(cmd, &options.ImportOptions)
	return admin(cmd, func(s session) error {
		options.DryRun, options.Watcher = true, s.changePrinter()
		report, err := read(s, s.args[0], func(file io.Reader) (mapfile.Report, error) { return mapfile.Sync(s.ctx, s.client, file, options) })
		explainReport(s.output, report.Report)
		if err != nil {
			return fmt.Errorf("%s: %w", s.args[0], err)
		}
		s.notef("%d to create, %d to update, %d to delete, %d unchanged", report.Created, report.Updated, report.Deleted, report.Unchanged)
		return nil
	})
}

// bulkDelete is the part of 'slf map delete' that takes a file or a filter.
type bulkDelete struct {
	path    string
	query   locator.ListQuery
	options mapfile.Options
	undo    undoFlags
	read    fileReader
}

func (d *bulkDelete) declare(cmd *cobra.Command) {
	cmd.Flags().StringVar(&d.path, "file", "", "delete the identities in this `file`, which is read as for an import")
	filterFlags(cmd, &d.query)
	cmd.Flags().BoolVar(&d.options.DryRun, "dry-run", false, "list what a file or a filter would delete")
	mapFlags(cmd, &d.options)
	d.read = fileFlags(cmd, &d.options.ImportOptions)
	d.undo.declare(cmd)
}

func (d *bulkDelete) isFiltered() bool { return d.query != locator.ListQuery{} }

func (d *bulkDelete) run(s session) error {
	d.options.Force, _ = s.cmd.Flags().GetBool(forceFlag) // the flag is there
	if d.options.DryRun && !s.json {
		d.options.Watcher = s.changePrinter()
	}
	var report mapfile.Report
	var err error
	if d.path != "" {
		report, err = d.read(s, d.path, func(file io.Reader) (mapfile.Report, error) {
			return d.undo.journaled(s, "delete of "+filepath.Base(d.path), d.options, func(s session, options mapfile.Options) (mapfile.Report, error) {
				return mapfile.DeleteListed(s.ctx, s.client, file, options)
			})
		})
	} else {
		var endProgress func()
		d.options.Progress, endProgress = s.progress()
		task := "delete of " + cmp.Or(d.query.Prefix, d.query.Search, d.query.Server)
		report, err = d.undo.journaled(s, task, d.options, func(s session, options mapfile.Options) (mapfile.Report, error) {
			return mapfile.DeleteMatching(s.ctx, s.client, d.query, options)
		})
		endProgress()
	}
	if !s.json {
		explainReport(s.output, report.Report)
	}
	if err != nil && !report.Written {
		return err
	}
	return errors.Join(err, show(s.output, report, func(r mapfile.Report) {
		if r.Unchanged > 0 {
			s.notef("%d identities have no entry", r.Unchanged)
		}
		if r.Written {
			s.linef("deleted %d entries", r.Deleted)
		} else {
			s.linef("dry run: %d entries would be deleted", r.Deleted)
		}
	}))
}
