// Package identity gives the canonical form of a subscriber's identities, for
// provisioning and look-up alike. An identity is a sip:, sips:, tel:, imsi: or
// user: name. The Append functions allocate nothing if dst has room.
package identity

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"unicode"
	"unicode/utf8"
)

const (
	// MaxLen is the longest canonical identity.
	MaxLen = 512
	// MaxInput is the longest text read.
	MaxInput = 1024
	// MaxUserName is the longest User-Name, which is also RADIUS's limit.
	MaxUserName = 253

	minIMSIDigits, maxIMSIDigits = 5, 15
)

// The schemes, as canonical identities begin.
const (
	SIP  = "sip:"
	SIPS = "sips:"
	Tel  = "tel:"
	IMSI = "imsi:"
	User = "user:"
)

var (
	errEmpty    = errors.New("it is empty")
	errTooLong  = fmt.Errorf("it is longer than %d bytes", MaxLen)
	errScheme   = errors.New("it must start with sip:, sips:, tel:, imsi: or user:, or be user@host or +number")
	errBrackets = errors.New("its < has no >")
	errIMSI     = fmt.Errorf("an IMSI has %d to %d digits", minIMSIDigits, maxIMSIDigits)
	errUserName = fmt.Errorf("a user name is 1 to %d bytes of printable UTF-8, with no space at either end", MaxUserName)
)

// Canonical returns the form under which an identity is stored.
func Canonical(text string) (string, error) {
	var in, out [128]byte // enough for most to need no allocation
	canonical, _, err := Append(out[:0], append(in[:0], text...))
	if err != nil {
		return "", fmt.Errorf("%.100q is not an identity: %w", text, err)
	} else if string(canonical) == text {
		return text, nil
	}
	return string(canonical), nil
}

// Append appends the canonical form of text. phone reports a SIP URI with
// user=phone, for which AppendTelForm gives a second form to try.
func Append(dst, text []byte) (out []byte, phone bool, err error) {
	if len(text) > MaxInput {
		return dst, false, errTooLong
	}
	if rest, ok := cutScheme(text, SIP); ok { // by far the most common
		out, phone, err = appendSIP(append(dst, SIP...), bytes.TrimRightFunc(rest, unicode.IsSpace))
	} else {
		out, phone, err = appendOther(dst, bytes.TrimSpace(text))
	}
	if err == nil && len(out)-len(dst) > MaxLen {
		err = errTooLong
	}
	if err != nil {
		return dst, false, err
	}
	return out, phone, nil
}

func appendOther(dst, text []byte) (out []byte, phone bool, err error) {
	if name, ok := cutScheme(text, User); ok {
		out, err = AppendUser(dst, name)
		return out, false, err
	}
	if open := bytes.LastIndexByte(text, '<'); open >= 0 { // a name-addr (RFC 3261 §25.1)
		inner, _, closed := bytes.Cut(text[open+1:], []byte(">"))
		if !closed {
			return nil, false, errBrackets
		}
		text = bytes.TrimSpace(inner)
	}
	for _, scheme := range [...]string{SIP, SIPS} {
		if rest, ok := cutScheme(text, scheme); ok {
			return appendSIP(append(dst, scheme...), rest)
		}
	}
	if digits, ok := cutScheme(text, IMSI); ok {
		out, err = AppendIMSI(dst, digits)
		return out, false, err
	}
	number, isTel := cutScheme(text, Tel)
	switch at := bytes.IndexByte(text, '@'); {
	case len(text) == 0:
		return nil, false, errEmpty
	case isTel, at < 0 && text[0] == '+':
		out, err = appendTel(dst, number)
		return out, false, err
	case at >= 0 && bytes.IndexByte(text[:at], ':') < 0:
		return appendSIP(append(dst, SIP...), text)
	default:
		return nil, false, errScheme
	}
}

// cutScheme ignores case. It returns text whole if the scheme is another.
func cutScheme(text []byte, scheme string) ([]byte, bool) {
	if len(text) < len(scheme) || text[len(scheme)-1] != ':' {
		return text, false
	}
	for i := range len(scheme) - 1 {
		if text[i]|0x20 != scheme[i] {
			return text, false
		}
	}
	return text[len(scheme):], true
}

// AppendUser appends the identity of a User-Name, which is compared exactly.
func AppendUser(dst, name []byte) ([]byte, error) {
	if len(name) == 0 || len(name) > MaxUserName || name[0] == ' ' || name[len(name)-1] == ' ' {
		return dst, errUserName
	}
	for i := 0; i < len(name); i++ {
		if name[i]-' ' <= '~'-' ' {
			continue
		}
		size := printableRune(name[i:])
		if size == 0 {
			return dst, errUserName
		}
		i += size - 1
	}
	return append(append(dst, User...), name...), nil
}

// printableRune returns the size of the printable non-ASCII character at the start of text, or 0.
func printableRune(text []byte) int {
	if r, size := utf8.DecodeRune(text); r >= utf8.RuneSelf && r != utf8.RuneError && strconv.IsPrint(r) {
		return size
	}
	return 0
}

// AppendIMSI appends the identity of an IMSI.
func AppendIMSI(dst, digits []byte) ([]byte, error) {
	if len(digits) < minIMSIDigits || len(digits) > maxIMSIDigits || !IsDigits(digits) {
		return dst, errIMSI
	}
	return append(append(dst, IMSI...), digits...), nil
}

// IsDigits reports whether text is one or more decimal digits.
func IsDigits[T string | []byte](text T) bool {
	for i := range len(text) {
		if text[i]-'0' > 9 {
			return false
		}
	}
	return len(text) > 0
}
