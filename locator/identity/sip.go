package identity

import (
	"bytes"
	"encoding/hex"
	"errors"
)

var (
	errUserPart = errors.New("its user part is empty, or holds a space, quote, angle bracket or control character")
	errEscape   = errors.New("a % is not followed by two hex digits")
	errHost     = errors.New("its host is not a name or an IP address")
	errPort     = errors.New("its port is not a number")
)

// plainInUser marks the bytes that a canonical user part holds unescaped. The
// mark ! is not among them, since it delimits a wildcard.
var plainInUser = func() (plain [256]bool) {
	for c := byte('!'); c <= '~'; c++ {
		plain[c] = bytes.IndexByte([]byte(`!"%<>@`), c) < 0
	}
	return plain
}()

// hostByte maps the bytes of a host name to their lower case, and others to zero.
var hostByte = func() (lower [256]byte) {
	for _, c := range []byte("abcdefghijklmnopqrstuvwxyz") {
		lower[c], lower[c-0x20] = c, c
	}
	for _, c := range []byte("0123456789.-_") {
		lower[c] = c
	}
	return lower
}()

// appendSIP applies RFC 3261 §10.3 and §19.1.4 to what follows the scheme: the
// host folds case and the user part does not, parameters and headers go, and
// escapes are decoded.
func appendSIP(dst, uri []byte) (out []byte, phone bool, err error) {
	if at := bytes.IndexByte(uri, '@'); at >= 0 {
		if dst, err = AppendUserPart(dst, uri[:at]); err != nil {
			return nil, false, err
		}
		dst, uri = append(dst, '@'), uri[at+1:]
	}
	if dst, uri, err = appendHost(dst, uri); err != nil || len(uri) == 0 {
		return dst, false, err
	}
	if uri[0] == ':' {
		end := bytes.IndexAny(uri, ";?")
		if end < 0 {
			end = len(uri)
		}
		port := bytes.TrimLeft(uri[1:end], "0")
		if !IsDigits(port) || len(port) > len("65535") {
			return nil, false, errPort
		}
		dst, uri = append(append(dst, ':'), port...), uri[end:]
	}
	if len(uri) > 0 && uri[0] != ';' && uri[0] != '?' {
		return nil, false, errHost
	}
	parameters, _, _ := bytes.Cut(uri, []byte("?"))
	return dst, bytes.EqualFold(parameter(parameters, "user"), []byte("phone")), nil
}

// parameter returns the value of name in a list such as ";a=1;b=2", or nil.
func parameter(list []byte, name string) []byte {
	for len(list) > 0 {
		var item []byte
		item, list, _ = bytes.Cut(list, []byte(";"))
		if key, value, ok := bytes.Cut(item, []byte("=")); ok && bytes.EqualFold(key, []byte(name)) {
			return value
		}
	}
	return nil
}

// appendHost returns what follows the host too.
func appendHost(dst, text []byte) (out, rest []byte, err error) {
	if len(text) > 0 && text[0] == '[' {
		address, rest, closed := bytes.Cut(text[1:], []byte("]"))
		if !closed || len(address) == 0 || len(bytes.Trim(address, "0123456789abcdefABCDEF:.")) > 0 {
			return nil, nil, errHost
		}
		dst = append(dst, '[')
		for _, c := range address {
			dst = append(dst, c|0x20) // digits, dots and colons have that bit already
		}
		return append(dst, ']'), rest, nil
	}
	start := len(dst)
	dst = append(dst, text...)
	host, n := dst[start:], 0
	for ; n < len(host) && hostByte[host[n]] != 0; n++ {
		host[n] = hostByte[host[n]]
	}
	rest = text[n:]
	for n > 0 && host[n-1] == '.' {
		n--
	}
	if n == 0 {
		return nil, nil, errHost
	}
	return dst[:start+n], rest, nil
}

// AppendHost appends a host name or IP address in lower case.
func AppendHost(dst, host []byte) ([]byte, error) {
	out, rest, err := appendHost(dst, host)
	if err != nil || len(rest) > 0 {
		return dst, errHost
	}
	return out, nil
}

// AppendUserPart appends the canonical form of a SIP URI's user part. It keeps
// escaped only what could not be read back, or would read as a rule.
func AppendUserPart(dst, user []byte) ([]byte, error) {
	plain := 0
	for plain < len(user) && plainInUser[user[plain]] {
		plain++
	}
	if plain == len(user) && plain > 1 {
		return append(dst, user...), nil
	}
	return appendEscaped(dst, user)
}

func appendEscaped(dst, user []byte) ([]byte, error) {
	var buffer [MaxInput]byte
	decoded, err := appendUnescaped(buffer[:0], user)
	if err != nil {
		return nil, err
	}
	for rest := decoded; len(rest) > 0; {
		size := printableRune(rest)
		if c := rest[0]; size == 0 && plainInUser[c] && (c != '*' || len(decoded) > 1) {
			size = 1
		}
		if size > 0 {
			dst, rest = append(dst, rest[:size]...), rest[size:]
		} else {
			const digits = "0123456789ABCDEF"
			dst, rest = append(dst, '%', digits[rest[0]>>4], digits[rest[0]&0xf]), rest[1:]
		}
	}
	return dst, nil
}

func appendUnescaped(dst, text []byte) ([]byte, error) {
	if len(text) == 0 {
		return nil, errUserPart
	}
	for i := 0; i < len(text); i++ {
		c := [1]byte{text[i]}
		if c[0] <= ' ' || c[0] == 0x7f || c[0] == '"' || c[0] == '<' || c[0] == '>' {
			return nil, errUserPart
		}
		if c[0] == '%' {
			if i += 2; i >= len(text) {
				return nil, errEscape
			} else if _, err := hex.Decode(c[:], text[i-1:i+1]); err != nil {
				return nil, errEscape
			}
		}
		dst = append(dst, c[0])
	}
	return dst, nil
}
