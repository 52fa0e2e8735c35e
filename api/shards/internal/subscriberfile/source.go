package subscriberfile

import (
	"bufio"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/diameter-slf/slf/api/shards/internal/dbdump"
	"github.com/diameter-slf/slf/internal/textfile"
	"github.com/diameter-slf/slf/locator/tabular"
)

// source gives rows with their cells in the order of the schema.
type source interface {
	Next() (tabular.Row, error)
	Ignored() []string
	// notes name the columns and rows that were passed over.
	notes() []string
}

// openTable is how every header is matched, a dump's too.
type openTable func(io.Reader) (*tabular.Reader, error)

func openSource(file io.Reader, form tabular.ImportOptions, options Options) (source, error) {
	text, err := textfile.Decode(file, form.Encoding)
	if err != nil {
		return nil, err
	}
	schema := schemaWithout(options.IgnoreColumns)
	open := func(text io.Reader) (*tabular.Reader, error) {
		return tabular.Open(text, schema, tabular.ImportOptions{Columns: form.Columns})
	}
	dump, err := dbdump.Open(text, dbdump.Options{
		Format: dbdump.Format(options.Format), Table: cmp.Or(options.Table, "subscriber"), Header: options.Header,
		IsTable: func(header []string) bool {
			hasDomain := hasName(header, "domain") || options.Domain != ""
			return hasDomain && hasName(header, "username") && !slices.ContainsFunc(header, isIdentities)
		},
	})
	switch {
	case err == nil:
		return &dumped{dump: dump, open: open}, nil
	case errors.Is(err, dbdump.ErrNoDump):
		return openPlain(text, open, options.Header)
	default:
		return nil, err
	}
}

func isIdentities(column string) bool { return identityName.MatchString(fold(column)) }

// plain is a file that package tabular reads.
type plain struct {
	*tabular.Reader
	// added counts the lines that were put before the file.
	added int
}

func openPlain(text *bufio.Reader, open openTable, header []string) (p plain, err error) {
	if header == nil {
		p.Reader, err = open(text)
		if err != nil && strings.HasPrefix(err.Error(), "no header") {
			err = fmt.Errorf("%w; if it has none, name its columns with --header", err)
		}
		return p, err
	}
	sample, _ := text.Peek(textfile.SampleSize) // the next read meets the error
	separator := slices.MaxFunc([]string{",", ";", "|", "\t"}, func(a, b string) int {
		return strings.Count(string(sample), a) - strings.Count(string(sample), b)
	})
	p.added = 1
	p.Reader, err = open(io.MultiReader(strings.NewReader(strings.Join(header, separator)+"\n"), text))
	return p, err
}

func (p plain) notes() []string { return notesOf(p.Reader) }

func notesOf(reader *tabular.Reader) []string {
	var report tabular.Report
	if reader != nil {
		report.NoteIgnored(reader)
	}
	return report.Notes
}

// Next takes what databases write for NULL as empty, in the columns where it could pass for a value.
func (p plain) Next() (tabular.Row, error) {
	row, err := p.Reader.Next()
	row.Line -= p.added
	for column, cell := range row.Cells {
		if column != nameColumn && (cell == "NULL" || cell == `\N`) {
			row.Cells[column] = ""
		}
	}
	return row, err
}

// dumped is a file that package dbdump reads.
type dumped struct {
	dump dbdump.Reader
	open openTable
	// from has, for each column of the schema, its place among these names or else absent.
	names   []string
	from    []int
	ignored []string
	// header is the reader that matched the names.
	header *tabular.Reader
}

const absent = -1

func (d *dumped) Ignored() []string { return d.ignored }

func (d *dumped) notes() []string { return notesOf(d.header) }

// match has a file read whose one row holds the place of each column.
func (d *dumped) match(names []string) error {
	var probe strings.Builder
	places := make([]string, len(names))
	for i := range names {
		places[i] = strconv.Itoa(i + 1)
	}
	_ = csv.NewWriter(&probe).WriteAll([][]string{names, places}) // a Builder cannot fail
	reader, err := d.open(strings.NewReader(probe.String()))
	var row tabular.Row
	if err == nil {
		row, err = reader.Next()
	}
	if err != nil {
		return fmt.Errorf("the table has the columns %.40q: %w", names, err)
	}
	d.names, d.from, d.ignored = names, nil, reader.Ignored()
	d.header = reader
	for _, cell := range row.Cells {
		place, _ := strconv.Atoi(cell) // an empty cell gives zero
		d.from = append(d.from, place-1)
	}
	return nil
}

func (d *dumped) Next() (tabular.Row, error) {
	in, err := d.dump.Next()
	if err == nil && !slices.Equal(in.Columns, d.names) {
		err = d.match(in.Columns)
	}
	if err != nil {
		return tabular.Row{}, err
	}
	row := tabular.Row{Line: in.Line, Cells: make([]string, len(d.from)), Err: in.Err}
	for column, place := range d.from {
		if place == absent || row.Err != nil {
			continue
		}
		cell := in.Cells[place]
		if !utf8.ValidString(cell) {
			return row, fmt.Errorf("line %d: the text is not UTF-8; name its code page with --encoding", in.Line)
		}
		if cause := in.Unsure[place]; cause != nil {
			row.Err = fmt.Errorf("%s: %w", in.Columns[place], cause)
		}
		if column != passwordColumn {
			cell = strings.TrimSpace(cell)
		}
		row.Cells[column] = cell
	}
	if errors.Is(row.Err, dbdump.ErrAmbiguous) {
		return row, fmt.Errorf("line %d: %w", in.Line, row.Err)
	}
	if row.Err == nil && row.Cells[nameColumn] == "" {
		row.Err = errors.New("the row has no name")
	}
	return row, nil
}
