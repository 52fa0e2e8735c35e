package dbdump

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/diameter-slf/slf/locator/tabular"
)

// A header is looked for in this many lines, past warnings and comments.
const headerLines = 10

var (
	tabbedHeader = regexp.MustCompile(`^ *\w+( *\t *\w+)+[ \t]*$`)
	dbTextHeader = regexp.MustCompile(`^(\s*\w+\(\w+(, ?\w+)*\))+\s*$`)
	dbTextColumn = regexp.MustCompile(`(\w+)\(`)

	errMaybeCSV = fmt.Errorf("%w: it has quotes or backslashes that mysql -B would hardly write; "+
		"pass --format mysql if it did, or --format csv if they are meant as in a spreadsheet", ErrAmbiguous)
)

// input counts the lines that have been begun.
type input struct {
	*bufio.Reader
	line int
}

// readLine returns no more of a line than a row may have, and whether that is all of it.
func (in *input) readLine() (text string, whole bool, err error) {
	var line []byte
	for more := true; more; {
		part, err := in.ReadSlice('\n')
		more = errors.Is(err, bufio.ErrBufferFull)
		if len(line) <= tabular.MaxRow {
			line = append(line, part...)
		}
		if err != nil && !more && (!errors.Is(err, io.EOF) || len(line) == 0) {
			return "", false, err
		}
	}
	in.line++
	return strings.TrimSuffix(strings.TrimSuffix(string(line), "\n"), "\r"), len(line) <= tabular.MaxRow, nil
}

// lines reads a row from each line.
type lines struct {
	input
	columns   []string
	separator byte
	// skip is the header's line. assumed means that nothing says that backslashes are escapes.
	skip    int
	assumed bool
	// padded means that the header has spaces around its names, and so the rows may around their values.
	padded bool
}

func openLines(text *bufio.Reader, sample []byte, options Options) (Reader, error) {
	l := &lines{input: input{Reader: text}, separator: '\t', assumed: options.Format == ""}
	first, _, _ := bytes.Cut(bytes.TrimSpace(sample), []byte("\n"))
	if options.Header != nil {
		if !bytes.Contains(first, []byte("\t")) {
			return nil, ErrNoDump
		}
		l.columns = options.Header
		return l, nil
	}
	for line := range strings.Lines(string(sample)) {
		l.skip++
		line = strings.TrimRight(line, "\r\n")
		header := strings.Fields(line)
		switch {
		case l.skip > headerLines:
			return nil, ErrNoDump
		case dbTextHeader.MatchString(line):
			for _, column := range dbTextColumn.FindAllStringSubmatch(line, -1) {
				l.columns = append(l.columns, column[1])
			}
			l.separator, l.assumed = ':', false
			return l, nil
		case tabbedHeader.MatchString(line) && (!l.assumed || options.IsTable(header)):
			l.columns, l.padded = header, strings.Contains(strings.TrimSpace(line), " ")
			return l, nil
		}
	}
	return nil, ErrNoDump
}

func (l *lines) Next() (Row, error) {
	for {
		text, whole, err := l.readLine()
		if err != nil {
			return Row{}, err
		}
		if !whole {
			return Row{}, fmt.Errorf("line %d: %w", l.line, errLongRow)
		}
		if l.holdsNoRow(text) {
			continue
		}
		row := l.split(text)
		if !slices.Equal(row.Cells, l.columns) { // as where two dumps were joined
			return row, nil
		}
	}
}

func (l *lines) holdsNoRow(text string) bool {
	const endOfFileMark = "\x1a"
	comment := strings.HasPrefix(text, "#") && (l.separator == ':' || !strings.Contains(text, "\t"))
	return l.line <= l.skip || comment || strings.Trim(text, " \t"+endOfFileMark) == "" || text == endOfCopy
}

func (l *lines) split(text string) Row {
	row := Row{Line: l.line, Columns: l.columns}
	for column, raw := range splitEscaped(text, l.separator) {
		if l.padded {
			raw = strings.Trim(raw, " ")
		}
		cell, known := unescape(raw)
		switch {
		case l.separator == '\t' && (raw == nullMark || raw == "NULL"):
			cell = ""
		case l.assumed && (!known || strings.ContainsFunc(cell, unicode.IsControl) || looksQuoted(raw)):
			row.doubt(column, errMaybeCSV)
		case !known:
			row.doubt(column, errStrayBackslash)
		}
		row.Cells = append(row.Cells, cell)
	}
	// An editor may have added or removed the separators of empty cells at the end.
	for len(row.Cells) > len(row.Columns) && row.Cells[len(row.Cells)-1] == "" {
		row.Cells = row.Cells[:len(row.Cells)-1]
	}
	if l.assumed && len(row.Cells) != len(row.Columns) && strings.Contains(text, `"`) {
		row.Err = errMaybeCSV
	}
	for l.assumed && len(row.Cells) < len(row.Columns) {
		row.Cells = append(row.Cells, "")
	}
	row.checkWidth()
	return row
}

func looksQuoted(raw string) bool { return len(raw) > 1 && raw[0] == '"' && raw[len(raw)-1] == '"' }
