package dbdump

import (
	"errors"
	"strings"
)

var errStrayBackslash = errors.New("a backslash in it escapes nothing")

// In the text of COPY and of SELECT INTO OUTFILE.
const nullMark, endOfCopy = `\N`, `\.`

// escapes has what follows a backslash in any of the formats, and what it stands for.
var escapes = map[byte]byte{
	'0': 0, 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t', 'v': '\v', 'Z': 0x1a,
	'\\': '\\', ':': ':',
}

// splitEscaped splits a line at the separators that no backslash escapes.
func splitEscaped(line string, separator byte) (fields []string) {
	start := 0
	for i := 0; i < len(line); i++ {
		switch line[i] {
		case '\\':
			if i+1 < len(line) && line[i+1] != '\t' { // mysql -B and COPY write a tab as \t
				i++
			}
		case separator:
			fields = append(fields, line[start:i])
			start = i + 1
		}
	}
	return append(fields, line[start:])
}

// unescape reports false for a backslash that no database would have written.
func unescape(field string) (text string, known bool) {
	var out strings.Builder
	for {
		before, after, found := strings.Cut(field, `\`)
		out.WriteString(before)
		if !found {
			return out.String(), true
		}
		if after == "" {
			return "", false
		}
		meant, known := escapes[after[0]]
		if !known {
			return "", false
		}
		out.WriteByte(meant)
		field = after[1:]
	}
}
