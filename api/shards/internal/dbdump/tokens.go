package dbdump

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/diameter-slf/slf/locator/tabular"
)

type tokenKind int

const (
	endOfFile tokenKind = iota
	// word is a keyword, a name or a number.
	word
	quotedName
	literal
	punctuation
)

type token struct {
	kind tokenKind
	// text is cut off once it is longer than a row may be.
	text string
	line int
}

func (t token) is(text string) bool {
	return (t.kind == word || t.kind == punctuation) && strings.EqualFold(t.text, text)
}

func (t token) endsStatement() bool { return t.kind == endOfFile || t.is(";") }

// lexer splits SQL into tokens. After an error it gives only endOfFile.
type lexer struct {
	input
	format Format
	err    error
	text   []byte
}

// noBreakSpace comes with SQL that was copied from a web page.
const noBreakSpace = "\u00a0"

var dollarQuote = regexp.MustCompile(`^\$([A-Za-z_]\w*)?\$`)

func (l *lexer) fail(line int, cause error) {
	if l.err == nil {
		l.err = fmt.Errorf("line %d: %w", line, cause)
	}
}

func (l *lexer) readByte() (c byte, ok bool) {
	c, err := l.ReadByte()
	if err != nil && !errors.Is(err, io.EOF) {
		l.fail(l.line+1, err)
	}
	if c == '\n' {
		l.line++
	}
	return c, err == nil && l.err == nil
}

func (l *lexer) peek(count int) string {
	ahead, _ := l.Peek(count) // the next read meets the error
	return string(ahead)
}

func (l *lexer) keep(c byte) {
	if len(l.text) <= tabular.MaxRow {
		l.text = append(l.text, c)
	}
}

// skipPast reports false if the file ends first.
func (l *lexer) skipPast(end string) bool {
	for l.peek(len(end)) != end {
		if _, ok := l.readByte(); !ok {
			return false
		}
	}
	for range len(end) {
		l.readByte()
	}
	return true
}

func isWordByte(c byte) bool {
	return c == '_' || c >= 0x80 || c >= '0' && c <= '9' || c|0x20 >= 'a' && c|0x20 <= 'z'
}

func (l *lexer) next() token {
	for {
		line := l.line + 1
		if l.skipInert(line) {
			continue
		}
		c, ok := l.readByte()
		l.text = l.text[:0]
		switch {
		case !ok:
			return token{line: line}
		case c <= ' ':
		case c == '\'', c == '"' && l.format == MySQL:
			return l.quoted(literal, c, l.format, line)
		case c == '"', c == '`':
			return l.quoted(quotedName, c, SQL, line)
		case c|0x20 == 'e' && l.format != MySQL && l.peek(1) == "'": // PostgreSQL's string with escapes
			l.readByte()
			return l.quoted(literal, '\'', MySQL, line)
		case isWordByte(c):
			return l.word(c, line)
		default:
			return token{punctuation, string(c), line}
		}
	}
}

// skipInert passes over a comment, a command to psql, or the body of a function, if one comes next.
func (l *lexer) skipInert(line int) bool {
	const longestTag = 66
	closed := true
	switch start := l.peek(2); {
	case l.err != nil:
		return false
	case start == "--", strings.HasPrefix(start, "#") && l.format != SQL, strings.HasPrefix(start, `\`):
		l.skipPast("\n")
	case start == noBreakSpace:
		l.skipPast(noBreakSpace)
	case start == "/*":
		closed = l.skipPast("*/")
	case strings.HasPrefix(start, "$") && l.format != MySQL && dollarQuote.MatchString(l.peek(longestTag)):
		tag := dollarQuote.FindString(l.peek(longestTag))
		l.skipPast(tag)
		closed = l.skipPast(tag)
	default:
		return false
	}
	if !closed {
		l.fail(line, errCutOff)
	}
	return true
}

func continuesWord(ahead string) bool {
	return ahead != "" && ahead != noBreakSpace && (isWordByte(ahead[0]) || ahead[0] == '$')
}

func (l *lexer) word(first byte, line int) token {
	l.keep(first)
	for continuesWord(l.peek(len(noBreakSpace))) {
		c, _ := l.readByte()
		l.keep(c)
	}
	return token{word, string(l.text), line}
}

// quoted reads up to the closing quote. format says what a backslash is.
func (l *lexer) quoted(kind tokenKind, quote byte, format Format, line int) token {
	for {
		c, ok := l.readByte()
		switch {
		case !ok:
			l.fail(line, errCutOff)
			return token{line: line}
		case c == quote && l.peek(1) != string(quote):
			return token{kind, string(l.text), line}
		case c == quote:
			l.readByte()
		case c == '\\' && format == MySQL:
			c, _ = l.readByte()
			if meant, special := escapes[c]; special {
				c = meant
			}
		case c == '\\' && format == "":
			l.fail(line, fmt.Errorf("%w: a string has a backslash; pass --format mysql if that is an escape, "+
				"or --format sql for PostgreSQL and SQLite", ErrAmbiguous))
		}
		l.keep(c)
	}
}
