// Package dbdump reads one table from what databases write: SQL from mysqldump, pg_dump
// and sqlite3, the tab-separated text of mysql -B and COPY, and db_text files. It holds
// one row at a time. Its errors never repeat a value, which may be a password.
package dbdump

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"

	"github.com/diameter-slf/slf/internal/textfile"
	"github.com/diameter-slf/slf/locator/tabular"
)

// maxColumns is what MySQL allows, which is more than the others do.
const maxColumns = 4096

// Format settles how a file's backslashes and quotes are meant. None leaves that to the file.
type Format string

// The formats.
const (
	// CSV is no dump, but a file as spreadsheets save them, with whatever separator.
	CSV Format = "csv"
	// MySQL has backslash escapes, in SQL or in tab-separated text.
	MySQL Format = "mysql"
	// SQL has the standard's strings, as PostgreSQL and SQLite write them.
	SQL Format = "sql"
)

// Options say what a file does not.
type Options struct {
	Format Format
	// Table is the one to read from SQL.
	Table string
	// Header names the columns of a dump that does not.
	Header []string
	// IsTable tells by its header whether tab-separated text is a dump.
	IsTable func(header []string) bool
}

// Row has a cell for each column, in which NULL is empty.
type Row struct {
	Line           int
	Columns, Cells []string
	// Unsure says, by column, why a value cannot be told. That matters only if it is needed.
	Unsure map[int]error
	// Err says why the row could not be read. The rows after it still can.
	Err error
}

func (r *Row) doubt(column int, cause error) {
	if r.Unsure == nil {
		r.Unsure = map[int]error{}
	}
	r.Unsure[column] = cause
}

func (r *Row) checkWidth() {
	if r.Err == nil && len(r.Cells) != len(r.Columns) {
		r.Err = fmt.Errorf("the row has %d values for %d columns", len(r.Cells), len(r.Columns))
	}
}

// Reader reads one file.
type Reader interface {
	// Next returns io.EOF after the last row. Any other error ends the file.
	Next() (Row, error)
}

var (
	// ErrNoDump is a file of another kind, of which nothing has been consumed.
	ErrNoDump = errors.New("the file is no dump")
	// ErrAmbiguous is text that could be read in two ways, which a Format settles.
	ErrAmbiguous = errors.New("how to read it would be a guess")

	errLongRow = fmt.Errorf("a row has more than %d bytes or %d columns", tabular.MaxRow, maxColumns)
)

var (
	sqlStatement = regexp.MustCompile(`(?im)^(CREATE TABLE [^,\n]*\(|(INSERT|REPLACE)( IGNORE)? INTO .*(VALUES|\()` +
		`|COPY .* FROM stdin;|-- (MySQL|MariaDB|phpMyAdmin SQL|PostgreSQL database( cluster)?) dump|PRAGMA \w+=)`)
	standardMarks = regexp.MustCompile(`(?m)^(-- PostgreSQL database|PRAGMA |BEGIN TRANSACTION|COPY |SET standard_)`)
	mysqlMarks    = regexp.MustCompile("(?im)^(-- (MySQL|MariaDB|phpMyAdmin)|/\\*M?!|(CREATE|INSERT|REPLACE) [A-Z ]*`)")
	// The line under the header in what mysql, psql and sqlite3 print for people.
	drawnRule = regexp.MustCompile(`(?m)^(\+?-{2,}(\+-{2,})+\+?|-{2,}(  -{2,})+|├─.*)\r?$`)
)

// Open takes text as textfile.Decode gives it, and tells its form from its start.
func Open(text *bufio.Reader, options Options) (Reader, error) {
	sample, err := text.Peek(textfile.SampleSize)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	switch options.Format {
	case CSV:
		return nil, ErrNoDump
	case SQL:
		return newStatements(text, options), nil
	case "", MySQL:
	default:
		return nil, fmt.Errorf("the format %.20q is none of csv, mysql and sql", string(options.Format))
	}
	if err := refuseUnreadable(sample, options.Table); err != nil {
		return nil, err
	}
	if !sqlStatement.Match(sample) {
		return openLines(text, sample, options)
	}
	switch {
	case options.Format != "":
	case standardMarks.Match(sample):
		options.Format = SQL
	case mysqlMarks.Match(sample):
		options.Format = MySQL
	}
	return newStatements(text, options), nil
}

func refuseUnreadable(sample []byte, table string) error {
	switch {
	case bytes.HasPrefix(sample, []byte("SQLite format 3\x00")):
		return fmt.Errorf("this is a database; import the output of: sqlite3 FILE '.dump %s'", table)
	case bytes.HasPrefix(sample, []byte("PGDMP")), bytes.HasPrefix(sample, []byte("toc.dat\x00")):
		return fmt.Errorf("this is an archive of pg_dump; import the output of: pg_restore -t %s -f - FILE", table)
	case drawnRule.Match(sample) && bytes.Contains(sample, []byte(" username ")) && !sqlStatement.Match(sample):
		return fmt.Errorf("this table is drawn for the screen, and its padding hides where values end; import the "+
			"output of mysql -B, psql --csv -c or sqlite3 -csv -header with 'SELECT * FROM %s'", table)
	default:
		return nil
	}
}
