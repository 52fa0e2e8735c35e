package tabular

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A header is looked for in this many rows, past any titles and comments.
const sampleRows = 100

var (
	separatorLine = regexp.MustCompile(`(?i)^\s*"?sep=([^\r\n"])"?[,;\t]*\r?(\n|$)`)
	// valueLike is a URI, an address or a number, none of which names a column.
	valueLike = regexp.MustCompile(`^[A-Za-z]+:\S|\S@\S|^\+?[0-9][0-9 ()-]*$`)

	errEmpty = errors.New("the file is empty, or holds only comments")
)

// Layout is what has been made of the start of a CSV or TSV file.
type Layout struct {
	// Header is nil if there is none.
	Header []string
	// Columns has the column of each cell, or -1. Named marks those that the user has given.
	Columns []int
	Named   []bool
	// Sample holds the first rows of data.
	Sample [][]string
}

// layout is how a file's rows are to be read.
type layout struct {
	separator rune
	header    []string // nil if there is none
	columns   []int
	skip      int // the lines up to the header's, the last title's or that of "sep="
	// openEnded says that cells past the columns are ignored.
	openEnded bool
	// commentsOut says that # before a row's first cell is no part of it.
	commentsOut bool
	// strangeHeader is the line of what looks like a header, but has no name that is known.
	strangeHeader int
	remarks       []string
}

// unread names the cells that have no column, by their header or else by their position.
func (l layout) unread() []string {
	var names []string
	for i, column := range l.columns {
		if column == ignored && l.header == nil {
			names = append(names, strconv.Itoa(i+1))
		} else if column == ignored && i < len(l.header) {
			names = append(names, l.header[i])
		}
	}
	return names
}

func readings(sample []byte) []reading {
	separators, skip := []rune{',', '\t', ';', '|'}, 0
	if declared := separatorLine.FindSubmatch(sample); declared != nil {
		separators = []rune(string(declared[1]))
		skip = 1 + bytes.Count(bytes.TrimRight(declared[0], "\n"), []byte("\n"))
	}
	var all []reading
	for _, separator := range separators {
		all = append(all, readSample(sample, separator, skip))
	}
	return all
}

// data returns the rows that are neither comments nor totals.
func data(rows [][]string) [][]string {
	return slices.DeleteFunc(slices.Clone(rows), func(row []string) bool { return isComment(row[0]) || isTotal(row) })
}

func (r reading) isEmpty() bool { return len(data(r.rows)) == 0 && !r.malformed }

func detect(n naming, sample []byte) (layout, error) {
	all := readings(sample)
	found, nearMiss := n.findHeader(all, false)
	if found.header == nil { // the header may be a comment, but no comment is at fault for being none
		found, _ = n.findHeader(all, true)
	}
	switch {
	case found.header != nil:
		return found, nil
	case nearMiss != nil:
		return found, nearMiss
	case slices.ContainsFunc(all, reading.isEmpty):
		return found, errEmpty
	case len(n.headers()) > 0:
		return found, fmt.Errorf("--column: none of the first %d rows has the headers %.60q", sampleRows, n.headers())
	default:
		return n.withoutHeader(all)
	}
}

// findHeader looks among the comments or among the other rows. Its error is that
// of the first row that looks like a header but will not do.
func (n naming) findHeader(all []reading, inComments bool) (found layout, nearMiss error) {
	for _, read := range all {
		for i, row := range read.rows {
			// A header may start with "#" as the name of a column of row numbers.
			commented := isComment(row[0]) && row[0] != "#"
			if commented != inComments || !n.isHeader(row) {
				continue
			}
			candidate := layout{separator: read.separator, header: row, columns: n.columnsOf(row), skip: read.lines[i]}
			err := n.complete(&candidate, read.rows[i+1:])
			if err == nil {
				return candidate, nil
			} else if nearMiss == nil && len(row) > 1 {
				nearMiss = fmt.Errorf("line %d: %w", read.lines[i], err)
			}
		}
	}
	return layout{}, nearMiss
}

func (n naming) isHeader(row []string) bool {
	if len(n.headers()) > 0 {
		return n.findsHeaders(row)
	}
	columns := naming{Schema: n.Schema}.columnsOf(row)
	if slices.ContainsFunc(row, valueLike.MatchString) { // a pool or a user may have a column's name
		return slices.Contains(columns, 0)
	}
	return slices.ContainsFunc(columns, n.isKey) || n.width() > 0 && slices.ContainsFunc(columns, n.isRequired)
}

// complete checks a layout's columns against the schema and the rows after the header.
func (n naming) complete(l *layout, rows [][]string) error {
	if err := n.checkColumns(*l); err != nil {
		return err
	}
	l.commentsOut = n.commentsOut(l.columns[0], rows)
	if n.Review == nil {
		return nil
	}
	_, named := n.assign(l.header, l.columns)
	note, err := n.Review(Layout{Header: l.header, Columns: l.columns, Named: named, Sample: data(rows)})
	if note != "" {
		l.remarks = append(l.remarks, note)
	}
	return err
}

func (n naming) checkColumns(l layout) error {
	subject := "the header"
	if l.header == nil {
		subject = "the file"
	}
	for i, column := range n.Columns {
		first := slices.Index(l.columns, i)
		if first < 0 && column.Required {
			return fmt.Errorf("%s has no column %s; pass --column %[2]s=HEADER or --column %[2]s=POSITION",
				subject, column.Name)
		}
		if first >= 0 && !column.Repeats && slices.Contains(l.columns[first+1:], i) {
			return fmt.Errorf("%s has two columns for %s; choose one, as with --column %[2]s=%d",
				subject, column.Name, first+1)
		}
	}
	if !slices.ContainsFunc(l.columns, n.isKey) {
		return fmt.Errorf("%s has no column that says what a row is about; %s", subject, n.advice())
	}
	return nil
}

// withoutHeader goes by the positions that the user has given, and then by the schema's guess.
func (n naming) withoutHeader(all []reading) (layout, error) {
	read, guess := n.bestReading(all)
	found := layout{separator: read.separator, skip: read.skip}
	rows := n.passTitles(&found, read)
	if guess == nil && n.width() == 0 {
		const format = "no header with known names was found, and the rows do not tell which column is which; %s"
		return found, fmt.Errorf(format, n.advice())
	}
	widest := 0
	for _, row := range data(rows) {
		widest = max(widest, len(row))
	}
	found.columns, _ = n.assign(nil, slices.Repeat([]int{ignored}, widest))
	found.openEnded = guess == nil || n.checkColumns(found) == nil
	if !found.openEnded {
		found.columns, _ = n.assign(nil, guess)
	}
	if n.Recognize != nil {
		n.Recognize(make([]string, len(found.columns)), found.columns)
	}
	err := n.complete(&found, rows)
	return found, err
}

// bestReading returns the one in which most rows fit the schema's guess, or else reach the user's positions.
func (n naming) bestReading(all []reading) (best reading, guess []int) {
	best = all[0]
	var bestScore []int
	for _, read := range all {
		rows := data(read.rows)
		var columns []int
		fitting, wide := 0, 0
		if n.Guess != nil {
			columns, fitting = n.Guess(rows)
		}
		for _, row := range rows {
			if len(row) >= max(2, n.width()) {
				wide++
			}
		}
		if fitting == 0 {
			columns = nil
		}
		score := []int{fitting, wide}
		if slices.Compare(score, bestScore) > 0 {
			best, guess, bestScore = read, columns, score
		}
	}
	return best, guess
}

// passTitles notes the titles and any strange header in the layout, and returns the rows after them.
func (n naming) passTitles(l *layout, read reading) [][]string {
	hasValue := func(row []string) bool { return slices.ContainsFunc(row, valueLike.MatchString) }
	needsTwoCells := slices.ContainsFunc(n.Columns[1:], func(c Column) bool { return c.Required })
	for i, row := range read.rows {
		rest := data(read.rows[i+1:])
		alone := !slices.ContainsFunc(row[1:], isFilled)
		switch {
		case isComment(row[0]):
		case hasValue(row) || len(rest) == 0 || n.fits(row):
			return read.rows[i:]
		case alone && (needsTwoCells || strings.Contains(row[0], " ")):
			l.skip = read.lines[i]
			l.remarks = append(l.remarks, fmt.Sprintf("line %d is skipped as a title", l.skip))
		case !alone && row[1] != "" && hasValue(rest[0]):
			l.strangeHeader = read.lines[i]
			return read.rows[i+1:]
		default:
			return read.rows[i:]
		}
	}
	return nil
}

func (s Schema) fits(row []string) bool {
	if s.Guess == nil {
		return false
	}
	_, fitting := s.Guess([][]string{row})
	return fitting > 0
}

func errStrangeHeader(schema Schema, row []string) error {
	const maxShown = 16
	return fmt.Errorf("%.40q looks like a header, but its names are not known, so %w; %s",
		row[:min(len(row), maxShown)], ErrGuess, schema.advice())
}
