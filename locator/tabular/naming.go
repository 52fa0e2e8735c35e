package tabular

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// ignored is the column of a cell that the schema has no use for.
const ignored = -1

// maxPosition is the number of columns in a spreadsheet.
const maxPosition = 16384

func foldName(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

func (c Column) isNamed(folded string) bool {
	matches := func(name string) bool { return foldName(name) == folded }
	return matches(c.Name) || slices.ContainsFunc(c.Aliases, matches)
}

// columnNamed counts VersionColumn as one past the last.
func (s Schema) columnNamed(name string) int {
	name = foldName(name)
	if name == foldName(VersionColumn) {
		return len(s.Columns)
	}
	unnumbered := strings.TrimRight(name, "0123456789")
	return slices.IndexFunc(s.Columns, func(c Column) bool {
		return c.isNamed(name) || c.Repeats && c.isNamed(unnumbered)
	})
}

// column returns the zero Column for the version, and for a cell that is ignored.
func (s Schema) column(i int) Column {
	if i == ignored || i == len(s.Columns) {
		return Column{}
	}
	return s.Columns[i]
}

func (s Schema) isKey(column int) bool { return column == 0 || s.column(column).Key }

func (s Schema) isRequired(column int) bool { return s.column(column).Required }

func (s Schema) isVerbatim(column int) bool { return s.column(column).Verbatim }

// advice says how to name a file's columns.
func (s Schema) advice() string {
	var names []string
	for _, column := range s.Columns {
		names = append(names, column.Name)
	}
	const format = "pass --column NAME=HEADER or --column NAME=POSITION, where NAME is %s or ignore"
	return fmt.Sprintf(format, strings.Join(names, ", "))
}

// join adds a cell to those of a column that repeats.
func join(cells, cell string) string {
	if cells == "" || cell == "" {
		return cells + cell
	}
	return cells + "\n" + cell
}

// assignment is one of ImportOptions.Columns.
type assignment struct {
	column   int
	header   string
	position int // from 1, if there is no header
}

func (a assignment) isHeader(name string) bool {
	folded := foldName(a.header)
	return a.header != "" && (a.header == name || folded != "" && folded == foldName(name))
}

// naming tells the column of each cell, by the schema and by what the user has said.
type naming struct {
	Schema
	assignments []assignment
}

func newNaming(schema Schema, texts []string) (naming, error) {
	n := naming{Schema: schema}
	for _, text := range texts {
		a, err := n.parse(text)
		if err != nil {
			return n, fmt.Errorf("--column %.100q: %w", text, err)
		}
		n.assignments = append(n.assignments, a)
	}
	return n, nil
}

func (n naming) parse(text string) (assignment, error) {
	name, source, _ := strings.Cut(text, "=")
	a := assignment{column: n.columnNamed(name), header: trim(source)}
	if a.column == ignored {
		a.column = naming{Schema: n.Schema}.columnsOf([]string{name})[0]
	}
	if a.header == "" || a.column == ignored && foldName(name) != "ignore" {
		return a, fmt.Errorf("it names no column; %s", n.advice())
	}
	if position, err := strconv.Atoi(a.header); err == nil {
		if position < 1 || position > maxPosition {
			return a, fmt.Errorf("a position is from 1 to %d", maxPosition)
		}
		a.header, a.position = "", position
	}
	for _, earlier := range n.assignments {
		if earlier.isHeader(a.header) || a.position > 0 && a.position == earlier.position {
			return a, fmt.Errorf("%s is named twice", source)
		}
	}
	return a, nil
}

// width is the highest position that is assigned.
func (n naming) width() int {
	width := 0
	for _, a := range n.assignments {
		width = max(width, a.position)
	}
	return width
}

// headers returns those that the user has named.
func (n naming) headers() []string {
	var headers []string
	for _, a := range n.assignments {
		if a.header != "" {
			headers = append(headers, a.header)
		}
	}
	return headers
}

// findsHeaders reports whether the row has every header that the user has named.
func (n naming) findsHeaders(row []string) bool {
	return !slices.ContainsFunc(n.assignments, func(a assignment) bool {
		return a.header != "" && !slices.ContainsFunc(row, a.isHeader)
	})
}

// assign lays the assignments over the columns of a header, which may be nil, and
// tells the cells that they name. A column that does not repeat leaves its other cell.
func (n naming) assign(header []string, columns []int) (assigned []int, named []bool) {
	assigned = slices.Repeat([]int{ignored}, max(len(columns), n.width()))
	copy(assigned, columns)
	named = make([]bool, len(assigned))
	for _, a := range n.assignments {
		for i := range assigned {
			switch {
			case i+1 == a.position, i < len(header) && a.isHeader(header[i]):
				assigned[i], named[i] = a.column, true
			case assigned[i] == a.column && !named[i] && !n.column(a.column).Repeats:
				assigned[i] = ignored
			}
		}
	}
	return assigned, named
}

// columnsOf returns the column of each cell of a header.
func (n naming) columnsOf(header []string) []int {
	columns := make([]int, len(header))
	for i, name := range header {
		columns[i] = ignored
		if canBeName(name) {
			columns[i] = n.columnNamed(name)
		}
	}
	columns, named := n.assign(header, columns)
	if n.Recognize != nil {
		open := make([]string, len(columns))
		for i, name := range header {
			if !named[i] && canBeName(name) {
				open[i] = name
			}
		}
		n.Recognize(open, columns)
	}
	return columns
}

// canBeName is false for a URI, and for cells that were cut at the wrong separator.
func canBeName(cell string) bool {
	return !strings.ContainsAny(strings.TrimSuffix(cell, ":"), ":@,;|\t")
}
