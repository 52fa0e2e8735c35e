package mapfile

import (
	"strings"

	"github.com/diameter-slf/slf/locator/identity"
)

const listMarks = " ,;\t\r\n"

// indexMark finds the first of listMarks. Every identity of a file comes here, and strings.IndexAny is slow.
func indexMark(text string) int {
	for i := range len(text) {
		if c := text[i]; c <= ' ' && strings.IndexByte(listMarks, c) >= 0 || c == ',' || c == ';' {
			return i
		}
	}
	return -1
}

func hasPrefixFold(text, prefix string) bool {
	return len(text) >= len(prefix) && strings.EqualFold(text[:len(prefix)], prefix)
}

// hasScheme leaves out user:, whose names may hold anything.
func hasScheme(text string) bool {
	for _, scheme := range [...]string{identity.SIP, identity.Tel, identity.IMSI, identity.SIPS} {
		if hasPrefixFold(text, scheme) {
			return true
		}
	}
	return false
}

func withoutScheme(text string) string {
	if hasScheme(text) || hasPrefixFold(text, identity.User) {
		_, text, _ = strings.Cut(text, ":")
	}
	return text
}

// cutIdentity returns the first of a list of identities. Spaces, commas and semicolons also
// stand inside one, as in "tel:+1 555;ext=2", so they cut only between two that look whole.
func cutIdentity(list string) (first, rest string) {
	for at := 0; ; {
		next := indexMark(list[at:])
		if next < 0 {
			return list, ""
		}
		first = list[:at+next]
		rest = strings.TrimLeft(list[len(first):], listMarks)
		at = len(list) - len(rest)
		if strings.Contains(list[len(first):at], "\n") || endsIdentity(first) && startsIdentity(rest, first) {
			return first, rest
		}
	}
}

func endsIdentity(text string) bool {
	switch {
	case hasPrefixFold(text, identity.User), strings.HasSuffix(text, ":"), strings.HasSuffix(text, ".."):
		return false
	case strings.Count(text, `"`)%2 == 1: // within a display name
		return false
	default:
		return hasScheme(text) || strings.HasPrefix(text, "+") || strings.Contains(text, "@")
	}
}

func startsIdentity(text, before string) bool {
	word := text
	if end := indexMark(text); end >= 0 {
		word = text[:end]
	}
	local, _, isAddress := strings.Cut(word, "@")
	lacksHost := hasPrefixFold(before, "sip") && !strings.Contains(before, "@")
	switch {
	case text == "", hasScheme(text):
		return true
	case lacksHost:
		return false
	case strings.HasSuffix(before, ">") && strings.Contains(text, "<"):
		return true
	case text[0] == '<': // what is before it may be its display name
		return hasScheme(before)
	case text[0] == '+':
		return len(text) > 1 && identity.IsDigits(text[1:2])
	default:
		return isAddress && !strings.Contains(local, "=") && (hasScheme(before) || strings.Contains(before, "@"))
	}
}
