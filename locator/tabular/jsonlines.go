package tabular

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

var jsonArray = regexp.MustCompile(`^\[\s*[{\]]`)

// maxShapes is the number of sets of keys whose columns are remembered.
const maxShapes = 32

type jsonLines struct {
	reader *Reader
	names  naming
	lines  *bufio.Scanner
	line   int
	shapes []shape
}

// shape is a set of keys, which is to an object what a header is to a row.
type shape struct {
	keys    []string
	columns []int
}

func newJSONLines(r *Reader, names naming) (*jsonLines, error) {
	if names.width() > 0 {
		return nil, errors.New("the keys of JSON Lines have no positions; pass --column NAME=KEY")
	}
	lines := bufio.NewScanner(r.limit)
	lines.Buffer(nil, MaxRow)
	return &jsonLines{reader: r, names: names, lines: lines}, nil
}

func (j *jsonLines) mayHave(int) bool { return true }

func (j *jsonLines) notes() []string { return nil }

func (j *jsonLines) next(cells []string) (line int, rowErr, err error) {
	if !j.lines.Scan() {
		if errors.Is(j.lines.Err(), bufio.ErrTooLong) {
			return 0, nil, errLongRow
		}
		return 0, nil, cmp.Or(j.lines.Err(), io.EOF)
	}
	j.line++
	text := trim(j.lines.Text())
	if !utf8.ValidString(text) { // the decoder would put U+FFFD in its place
		return 0, nil, errNotUTF8
	} else if text == "" || isComment(text) || strings.HasPrefix(text, "//") {
		return j.line, nil, nil
	}
	var object map[string]json.RawMessage
	if err := json.Unmarshal([]byte(text), &object); err != nil {
		return j.line, fmt.Errorf("the line is not one JSON object: %w", err), nil
	}
	found := j.shapeOf(object)
	for i, key := range found.keys {
		column, value := found.columns[i], object[key]
		if column == ignored || string(value) == "null" {
			continue
		}
		known := j.names.column(column)
		if cells[column] != "" && !known.Repeats {
			const format = "two keys stand for the same column as %q, so %w; choose one with --column"
			return j.line, fmt.Errorf(format, key, ErrGuess), nil
		}
		cells[column] = join(cells[column], cellOf(value, known))
	}
	if len(object) > 0 && !slices.ContainsFunc(cells, isFilled) && !strings.Contains(text, `""`) {
		const format = "the object has none of the keys that are read, so %w; pass --column NAME=KEY"
		return j.line, fmt.Errorf(format, ErrGuess), nil
	}
	return j.line, nil, nil
}

func cellOf(value json.RawMessage, column Column) string {
	var items []json.RawMessage
	if column.Repeats && value[0] == '[' && json.Unmarshal(value, &items) == nil {
		var cell strings.Builder
		for _, item := range items {
			cell.WriteString(cellOf(item, Column{}) + "\n")
		}
		return trim(cell.String())
	}
	var cell string
	if json.Unmarshal(value, &cell) != nil {
		cell = string(value)
	}
	if column.Verbatim {
		return cell
	}
	return trim(cell)
}

func (j *jsonLines) shapeOf(object map[string]json.RawMessage) shape {
	lacks := func(key string) bool { return object[key] == nil }
	for _, known := range j.shapes {
		if len(known.keys) == len(object) && !slices.ContainsFunc(known.keys, lacks) {
			return known
		}
	}
	found := shape{keys: slices.Sorted(maps.Keys(object))}
	found.columns = j.names.columnsOf(found.keys)
	for i, key := range found.keys {
		if found.columns[i] == ignored {
			j.reader.ignore(key)
		}
	}
	if len(j.shapes) == maxShapes {
		j.shapes = j.shapes[1:]
	}
	j.shapes = append(j.shapes, found)
	return found
}
