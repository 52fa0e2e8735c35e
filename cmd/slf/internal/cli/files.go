package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/diameter-slf/slf/cmd/slf/internal/packed"
	"github.com/diameter-slf/slf/locator/mapfile"
	"github.com/diameter-slf/slf/locator/tabular"
)

const standardStream = "-"

func openInput(cmd *cobra.Command, path string) (io.ReadCloser, error) {
	if path == standardStream {
		return io.NopCloser(cmd.InOrStdin()), nil
	}
	return os.Open(path)
}

// writeFile has fill write to stdout, or to a private file that takes the
// path's place only once it is whole and check, if any, has passed it.
func writeFile(cmd *cobra.Command, path string, fill func(io.Writer) error, check func(io.Reader) error) (err error) {
	if path == standardStream {
		return fill(cmd.OutOrStdout())
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() { // such as a pipe
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(fill(file), file.Close())
	}
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	if err = fill(file); err == nil && check != nil {
		err = check(io.NewSectionReader(file, 0, 1<<62))
	}
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return os.Rename(file.Name(), path)
}

func optionalFile(args []string) string {
	if len(args) == 0 {
		return standardStream
	}
	return args[0]
}

// exportCommand writes a file in the format that its name or --format gives.
// In a workbook, the columns named as figures hold numbers.
func exportCommand(
	short string, export func(session, io.Writer, tabular.Format) error, figures ...string,
) *cobra.Command {
	cmd := &cobra.Command{Use: "export [FILE]", Short: short, Args: arguments(0, 1),
		Long: short + ".\n\nWith no FILE, it goes to standard output. A name that ends in .gz or .zst is compressed."}
	named := cmd.Flags().String("format", "", "csv, tsv, jsonl or xlsx (default: by the file's name, else csv)")
	return admin(cmd, func(s session) error {
		path, format := optionalFile(s.args), tabular.Format(*named)
		if format == "" && s.json {
			format = tabular.JSONLines
		}
		target, err := packed.TargetOf(path, format)
		if err != nil {
			return err
		} else if target.IsWorkbook() && path == standardStream && isTerminal(os.Stdout) {
			return errors.New("a workbook is no text for a terminal; name a file")
		}
		table := func(w io.Writer, format tabular.Format) error { return export(s, w, format) }
		return writeFile(cmd, path, func(w io.Writer) error { return target.Write(w, table, figures...) }, nil)
	})
}

// fileReader has load read a file, unpacked and with progress.
type fileReader func(s session, path string, load func(io.Reader) (mapfile.Report, error)) (mapfile.Report, error)

// fileFlags declares how a file of rows is read.
func fileFlags(cmd *cobra.Command, options *tabular.ImportOptions) fileReader {
	cmd.Flags().BoolVar(&options.SkipInvalid, "skip-invalid", false, "take the good rows even if some are bad")
	cmd.Flags().StringVar(&options.Encoding, "encoding", "", "the file's code `page`, such as windows-1252, if it is not Unicode")
	cmd.Flags().StringArrayVar(&options.Columns, "column", nil,
		"what a column holds, as `NAME=HEADER` or NAME=POSITION; the name ignore leaves it out")
	var choice packed.Choice
	cmd.Flags().StringVar(&choice.Sheet, "sheet", "", "the `name` of the sheet to read, if a workbook has several")
	cmd.Flags().StringVar(&choice.Member, "member", "", "the `name` of the file to read, if a zip holds several")
	return func(s session, path string, load func(io.Reader) (mapfile.Report, error)) (mapfile.Report, error) {
		file, err := openInput(cmd, path)
		if err != nil {
			return mapfile.Report{}, err
		}
		defer func() { _ = file.Close() }() // it was only read
		table := packed.Open(s.ctx, file, choice)
		var endProgress func()
		options.Progress, endProgress = s.progress()
		report, err := load(table)
		endProgress()
		report.Notes = append(report.Notes, table.End()...)
		if s.ctx.Err() != nil { // whatever failed, it was for the signal
			err = fmt.Errorf("the %s was interrupted, and is safe to run again; %s", cmd.Name(), report.Progress())
		}
		return report, err
	}
}

// importCommand reads a file and reports on its rows.
func importCommand(cmd *cobra.Command, options *tabular.ImportOptions, load func(session, io.Reader) (mapfile.Report, error)) *cobra.Command {
	cmd.Use, cmd.Args = "import FILE", arguments(1, 1)
	cmd.Flags().BoolVar(&options.DryRun, "dry-run", false, "check the file against the cluster, and write nothing")
	read := fileFlags(cmd, options)
	return admin(cmd, func(s session) error {
		report, err := read(s, s.args[0], func(file io.Reader) (mapfile.Report, error) { return load(s, file) })
		if _, unopened := errors.AsType[*fs.PathError](err); unopened && report.Rows == 0 {
			return err
		}
		if !s.json {
			explainReport(s.output, report.Report)
		}
		if err != nil && !s.json {
			return fmt.Errorf("%s: %w", s.args[0], err)
		}
		return errors.Join(err, show(s.output, report, s.showImport))
	})
}

func (o *output) showImport(r mapfile.Report) {
	counts := fmt.Sprintf("%d created, %d updated, %d unchanged, %d repeated, %d invalid", r.Created, r.Updated, r.Unchanged, r.Repeated, r.Invalid)
	if r.Identities > 0 {
		counts = fmt.Sprintf("of their %d identities, %d created, %d updated, %d unchanged; %d rows repeated, %d invalid",
			r.Identities, r.Created, r.Updated, r.Unchanged, r.Repeated, r.Invalid)
	}
	if r.Deleted > 0 {
		counts += fmt.Sprintf("; %d deleted", r.Deleted)
	}
	if r.Written {
		o.linef("imported %d rows: %s", r.Rows, counts)
	} else {
		o.linef("dry run of %d rows, nothing written: %s", r.Rows, counts)
	}
}

func explainReport(out *output, report tabular.Report) {
	for _, problem := range report.Problems {
		out.notef("line %d: %s", problem.Line, problem.Cause)
	}
	if more := report.Invalid - len(report.Problems); more > 0 {
		out.notef("and %d more invalid rows", more)
	}
	for _, note := range report.Notes {
		out.notef("note: %s", note)
	}
}
