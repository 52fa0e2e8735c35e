package forms

import (
	"bytes"
	"errors"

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
