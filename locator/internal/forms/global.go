package forms

import (
	"bytes"
	"errors"
	"strings"

	"github.com/diameter-slf/slf/locator/identity"
)

// Canonical is identity.Canonical, but reads a tel: URI of digits alone as a global number.
func Canonical(text string) (string, error) {
	canonical, err := identity.Canonical(text)
	if !errors.Is(err, identity.ErrNoContext) {
		return canonical, err
	}
	global, _, globalErr := appendGlobal(nil, []byte(text))
	if globalErr != nil {
		return "", err
	}
	return string(global), nil
}

// appendGlobal is identity.Append with that reading, which is how some HSSs write their
// numbers. No country code starts with 0.
func appendGlobal(dst, text []byte) (out []byte, isPhone bool, err error) {
	out, isPhone, err = identity.Append(dst, text)
	if !errors.Is(err, identity.ErrNoContext) {
		return out, isPhone, err
	}
	uri := text[bytes.LastIndexByte(text, '<')+1:]
	uri, _, _ = bytes.Cut(uri, []byte(">"))
	_, subscriber, _ := bytes.Cut(uri, []byte(":"))
	var buffer [identity.MaxInput + 1]byte
	global, _, globalErr := identity.Append(dst, append(append(buffer[:0], '+'), subscriber...))
	if globalErr != nil || bytes.HasPrefix(global[len(dst):], []byte(identity.Tel+"+0")) {
		return dst, false, err
	}
	return global, false, nil
}

// IsPlain reports whether text is, as most are, a canonical identity made of a number alone. That
// is much quicker than making it canonical, and it cannot be a rule.
func IsPlain(text string) bool {
	const longestNumber = 15
	scheme, body, _ := strings.Cut(text, ":")
	number, host, hasHost := strings.Cut(body, "@")
	digits, isGlobal := strings.CutPrefix(number, "+")
	if len(digits) < minIMSIDigits || len(digits) > longestNumber || !identity.IsDigits(digits) {
		return false
	}
	switch scheme {
	case "tel":
		return isGlobal && !hasHost
	case "imsi":
		return !isGlobal && !hasHost
	case "sip":
		return isPlainHost(host)
	default:
		return false
	}
}

var plainInHost = func() (plain [256]bool) {
	for _, c := range []byte("abcdefghijklmnopqrstuvwxyz0123456789.-") {
		plain[c] = true
	}
	return plain
}()

func isPlainHost(host string) bool {
	const longestHost = 255
	for i := range len(host) {
		if !plainInHost[host[i]] {
			return false
		}
	}
	return host != "" && len(host) <= longestHost && host[len(host)-1] != '.'
}
