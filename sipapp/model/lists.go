package model

import (
	"regexp"
	"strings"
	"unicode"
)

// In a list of URIs, a semicolon starts either a parameter (RFC 3261 §19.1.1) or the next item.
var (
	startsWithScheme = regexp.MustCompile(`(?i)^<?(sips?|tel|aaas?):|^\*@`)
	looksLikeAddress = regexp.MustCompile(`^<|^[^=]*@|^\+?[0-9][0-9().*-]*$`)
	openUserPart     = regexp.MustCompile(`(?i)^<?sips?:[^@]*$`)
)

func isListSeparator(r rune) bool { return r == ',' || r <= ' ' || unicode.IsSpace(r) }

// splitWords splits a list whose items have no parameters.
func splitWords(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ';' || isListSeparator(r) })
}

// splitURIs splits a list of URIs, and leaves each its parameters.
func splitURIs(text string) (uris []string) {
	for word := range strings.FieldsFuncSeq(text, isListSeparator) {
		uris = append(uris, splitJoined(word)...)
	}
	return uris
}

// splitJoined splits URIs that have only semicolons or bars between them.
func splitJoined(word string) (uris []string) {
	word = strings.Trim(word, ";|")
	start, last := 0, -1 // of the URI so far, and the separator before the present piece
	for i := 0; i <= len(word); i++ {
		if i < len(word) && word[i] != ';' && word[i] != '|' {
			continue
		}
		if last >= 0 && startsAnother(word[start:last], word[last+1:i]) {
			uris = append(uris, strings.TrimRight(word[start:last], ";|"))
			start = last + 1
		}
		last = i
	}
	if word == "" {
		return nil
	}
	return append(uris, word[start:])
}

func startsAnother(before, piece string) bool {
	if startsWithScheme.MatchString(piece) {
		return true
	}
	const longerThanAnyURI = 4096 // which keeps the work linear
	return looksLikeAddress.MatchString(piece) && (len(before) > longerThanAnyURI || !openUserPart.MatchString(before))
}
