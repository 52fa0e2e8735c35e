package cli

import (
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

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
func exportCommand(short string, export func(session, io.Writer, tabular.Format) error) *cobra.Command {
	cmd := &cobra.Command{Use: "export [FILE]", Short: short, Args: arguments(0, 1),
		Long: short + ".\n\nWith no FILE, it goes to standard output. A name that ends in .gz is gzipped."}
	named := cmd.Flags().String("format", "", "csv, tsv or jsonl (default: by the file's name, else csv)")
	return admin(cmd, func(s session) error {
		path := optionalFile(s.args)
		format := tabular.FormatOf(path)
		if *named != "" {
			format = tabular.Format(*named)
		} else if s.json {
			format = tabular.JSONLines
		}
		return writeFile(cmd, path, func(w io.Writer) error {
			if !strings.HasSuffix(path, ".gz") {
				return export(s, w, format)
			}
			zipped := gzip.NewWriter(w)
			return errors.Join(export(s, zipped, format), zipped.Close())
		}, nil)
	})
}

// importCommand reads a file and reports on its rows.
func importCommand(cmd *cobra.Command, load func(session, io.Reader, tabular.ImportOptions) (tabular.Report, error)) *cobra.Command {
	var options tabular.ImportOptions
	cmd.Use, cmd.Args = "import FILE", arguments(1, 1)
	cmd.Flags().BoolVar(&options.DryRun, "dry-run", false, "check the file against the cluster, and write nothing")
	cmd.Flags().BoolVar(&options.SkipInvalid, "skip-invalid", false, "write the good rows even if some are bad")
	cmd.Flags().StringVar(&options.Encoding, "encoding", "", "the file's code `page`, such as windows-1252, if it is not Unicode")
	return admin(cmd, func(s session) error {
		file, err := openInput(cmd, s.args[0])
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }() // it was only read
		var endProgress func()
		options.Progress, endProgress = s.progress()
		report, err := load(s, file, options)
		endProgress()
		if !s.json {
			explainReport(s.output, report)
		}
		if err != nil && !s.json {
			return fmt.Errorf("%s: %w", s.args[0], err)
		}
		return errors.Join(err, show(s.output, report, func(r tabular.Report) {
			if counts := fmt.Sprintf("%d created, %d updated, %d unchanged, %d repeated, %d invalid", r.Created, r.Updated, r.Unchanged, r.Repeated, r.Invalid); r.Written {
				s.linef("imported %d rows: %s", r.Rows, counts)
			} else {
				s.linef("dry run of %d rows, nothing written: %s", r.Rows, counts)
			}
		}))
	})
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
