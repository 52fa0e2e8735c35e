package tabular

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

var jsonArray = regexp.MustCompile(`^\[\s*[{\]]`)

type jsonLines struct {
	reader  *Reader
	lines   *bufio.Scanner
	line    int
	columns map[string]int
}

func newJSONLines(r *Reader) *jsonLines {
	lines := bufio.NewScanner(r.limit)
	lines.Buffer(nil, MaxRow)
	return &jsonLines{reader: r, lines: lines, columns: map[string]int{}}
}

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
	} else if text == "" {
		return j.line, nil, nil
	}
	var object map[string]json.RawMessage
	if err := json.Unmarshal([]byte(text), &object); err != nil {
		return j.line, fmt.Errorf("the line is not one JSON object: %w", err), nil
	}
	for key, value := range object {
		column := j.columnNamed(key)
		if column == ignored || string(value) == "null" {
			continue
		} else if cells[column] != "" {
			return j.line, fmt.Errorf("two keys stand for the same column as %q", key), nil
		}
		if json.Unmarshal(value, &cells[column]) != nil {
			cells[column] = string(value)
		}
		if !j.reader.schema.isVerbatim(column) {
			cells[column] = trim(cells[column])
		}
	}
	if len(object) > 0 && !slices.ContainsFunc(cells, isFilled) && !strings.Contains(text, `""`) {
		return j.line, errors.New("the object has none of the keys that are read"), nil
	}
	return j.line, nil, nil
}

func (j *jsonLines) columnNamed(key string) int {
	const maxRemembered = 256
	column, known := j.columns[key]
	if !known {
		if column = j.reader.schema.columnNamed(key); column == ignored {
			j.reader.ignore(key)
		}
		if len(j.columns) < maxRemembered {
			j.columns[key] = column
		}
	}
	return column
}
