package tabular

import (
	"cmp"
	"fmt"
	"slices"
)

// MaxProblems is the number of bad rows that a report describes.
const MaxProblems = 1000

// ImportOptions are common to the imports of all kinds of file.
type ImportOptions struct {
	// DryRun checks the file against the cluster, and writes nothing.
	DryRun bool
	// SkipInvalid writes the good rows of a file that has bad ones.
	SkipInvalid bool
	// Encoding names the file's code page.
	Encoding string
	// Progress, if set, is told now and then how many rows a stage has done.
	// total is zero while it is unknown.
	Progress func(stage string, done, total int)
}

// Problem is a bad row.
type Problem struct {
	Line  int    `json:"line"`
	Cause string `json:"cause"`
}

// Report is the outcome of an import. If nothing was written, Created, Updated
// and Unchanged say what would have become of the good rows.
type Report struct {
	Rows      int `json:"rows"`
	Created   int `json:"created"`
	Updated   int `json:"updated"`
	Unchanged int `json:"unchanged"`
	// Repeated counts rows that say again what an earlier row said.
	Repeated int       `json:"repeated"`
	Invalid  int       `json:"invalid"`
	Written  bool      `json:"written"`
	Problems []Problem `json:"problems,omitempty"`
	Notes    []string  `json:"notes,omitempty"`
}

// Reject records a bad row.
func (r *Report) Reject(line int, cause error) {
	if r.Invalid++; len(r.Problems) < MaxProblems {
		at, _ := slices.BinarySearchFunc(r.Problems, line+1, func(p Problem, line int) int { return cmp.Compare(p.Line, line) })
		r.Problems = slices.Insert(r.Problems, at, Problem{line, cause.Error()})
	}
}

// NoteIgnored records the columns that the reader has passed over.
func (r *Report) NoteIgnored(reader *Reader) {
	if names := reader.Ignored(); len(names) > 0 {
		r.Notes = append(r.Notes, fmt.Sprintf("these columns are not read: %.60q", slices.Sorted(slices.Values(names))))
	}
}

// Run takes an import through its stages, which fill the report: it writes only
// if the whole file has been read and checked, and has no bad row or may skip them.
func (r *Report) Run(options ImportOptions, read, check, write func() error) error {
	if err := read(); err != nil {
		return err
	}
	if err := check(); err != nil {
		return err
	}
	if r.Invalid > 0 && !options.SkipInvalid {
		return fmt.Errorf("%d of %d rows are invalid, so nothing was written; mend them, or pass --skip-invalid to leave them out", r.Invalid, r.Rows)
	} else if options.DryRun {
		return nil
	}
	r.Written, r.Created, r.Updated, r.Unchanged = true, 0, 0, 0
	if err := write(); err != nil {
		return fmt.Errorf("the import was interrupted, and is safe to run again: %w", err)
	} else if r.Invalid > 0 && !options.SkipInvalid {
		return fmt.Errorf("%d rows passed the check but were refused when written; the others are written", r.Invalid)
	}
	return nil
}

// Report tells Progress, if it is set.
func (o ImportOptions) Report(stage string, done, total int) {
	if o.Progress != nil {
		o.Progress(stage, done, total)
	}
}
