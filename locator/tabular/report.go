package tabular

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// MaxProblems is the number of bad rows that a report describes.
const MaxProblems = 1000

// maxInvalid bad rows end an import however many good ones came before, unless it may skip them.
const maxInvalid = 100_000

// ImportOptions are common to the imports of all kinds of file.
type ImportOptions struct {
	// DryRun checks the file against the cluster, and writes nothing.
	DryRun bool
	// SkipInvalid writes the good rows of a file that has bad ones.
	SkipInvalid bool
	// Encoding names the file's code page.
	Encoding string
	// Columns say what the file's columns hold, each as NAME=HEADER or
	// NAME=POSITION, counted from 1. The name "ignore" leaves one out.
	Columns []string
	// CountryCode is put before the national numbers in a file of mappings.
	CountryCode string
	// National says that all numbers without + or 00 are national, even those
	// that start with CountryCode.
	National bool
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
	// Identities is set if rows hold several. Created, Updated and Unchanged then count those.
	Identities int `json:"identities,omitempty"`

	guesses bool // some row was rejected with ErrGuess
}

// Reject records a bad row.
func (r *Report) Reject(line int, cause error) {
	r.guesses = r.guesses || errors.Is(cause, ErrGuess)
	if r.Invalid++; len(r.Problems) < MaxProblems {
		at, _ := slices.BinarySearchFunc(r.Problems, line+1, func(p Problem, line int) int { return cmp.Compare(p.Line, line) })
		r.Problems = slices.Insert(r.Problems, at, Problem{line, cause.Error()})
	}
}

// NoteIgnored records the columns and rows that the reader has passed over.
func (r *Report) NoteIgnored(reader *Reader) {
	if names := reader.Ignored(); len(names) > 0 {
		r.Notes = append(r.Notes, fmt.Sprintf("these columns are not read: %.60q", slices.Sorted(slices.Values(names))))
	}
	r.Notes = append(r.Notes, reader.source.notes()...)
}

// GiveUp returns an error once so many rows are bad that reading on is a waste of time.
func (r *Report) GiveUp(options ImportOptions) error {
	if options.SkipInvalid || r.Written || !r.isMostlyBad() && r.Invalid < maxInvalid {
		return nil
	}
	return fmt.Errorf("stopped early: %w", r.refusal())
}

func (r *Report) isMostlyBad() bool { return r.Invalid >= MaxProblems && r.Invalid > r.Rows/2 }

// refusal advises to skip bad rows only if that would leave a sound import.
func (r *Report) refusal() error {
	advice := "mend them, or pass --skip-invalid to leave them out"
	if r.guesses {
		advice = "mend the file, or pass the flag that their messages name"
	} else if r.Invalid >= r.Rows || r.isMostlyBad() {
		advice = "mend them, or if the columns were mistaken, name them with --column"
	}
	return fmt.Errorf("%d of %d rows are invalid, so nothing was written; %s", r.Invalid, r.Rows, advice)
}

// Progress says how far the writing has come, for an import that ended early.
// Batches that were under way may have been written as well.
func (r *Report) Progress() string {
	if !r.Written {
		return "nothing was written"
	}
	written := r.Created + r.Updated + r.Unchanged
	if r.Identities > 0 {
		return fmt.Sprintf("at least %d of the %d identities in %d rows were written", written, r.Identities, r.Rows)
	}
	return fmt.Sprintf("at least %d of %d rows were written", written, r.Rows)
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
		return r.refusal()
	} else if options.DryRun {
		return nil
	}
	r.Written, r.Created, r.Updated, r.Unchanged = true, 0, 0, 0
	if err := write(); err != nil {
		return fmt.Errorf("the import was interrupted, and is safe to run again; %s: %w", r.Progress(), err)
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
