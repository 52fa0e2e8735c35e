package identity

import (
	"bytes"
	"encoding/hex"
	"errors"
)

var errNumber = errors.New("a telephone number is + and digits, with - . ( ) or spaces between them")

// ErrNoContext is a tel: URI that would be valid with a + or a phone-context.
var ErrNoContext = errors.New("a number without + needs a phone-context (RFC 3966 §5.1.5)")

// appendTel applies RFC 3966 §4: separators go and case folds. Of the parameters
// it keeps those that tell one subscriber from another.
func appendTel(dst, text []byte) (out []byte, err error) {
	number, parameters, _ := bytes.Cut(text, []byte(";"))
	global := len(number) > 0 && number[0] == '+'
	if dst, err = appendNumber(append(dst, Tel...), number); err != nil {
		return nil, err
	}
	if extension := parameter(parameters, "ext"); extension != nil {
		if dst, err = appendNumber(append(dst, ";ext="...), extension); err != nil {
			return nil, err
		}
	}
	if subaddress := parameter(parameters, "isub"); subaddress != nil {
		if len(subaddress) == 0 {
			return nil, errNumber
		}
		dst = appendSubaddress(append(dst, ";isub="...), subaddress)
	}
	switch context := parameter(parameters, "phone-context"); {
	case global:
		return dst, nil
	case len(context) == 0:
		return nil, ErrNoContext
	case context[0] == '+':
		return appendNumber(append(dst, ";phone-context="...), context)
	default:
		return AppendHost(append(dst, ";phone-context="...), context)
	}
}

// appendSubaddress takes any of a URI's characters (RFC 3966 §3), and escapes
// those that could be read as something else.
func appendSubaddress(dst, subaddress []byte) []byte {
	if out, err := AppendHost(dst, subaddress); err == nil {
		return out
	}
	for i, c := range subaddress {
		switch {
		case c == '%':
			dst = append(dst, c)
		case hostByte[c] != 0 && c != '.':
			dst = append(dst, hostByte[c])
		default:
			dst = hex.AppendEncode(append(dst, '%'), subaddress[i:i+1])
		}
	}
	return dst
}

func appendNumber(dst, number []byte) ([]byte, error) {
	number, global := bytes.CutPrefix(number, []byte("+"))
	if global {
		dst = append(dst, '+')
	}
	start := len(dst)
	for _, c := range number {
		switch lower := c | 0x20; {
		case '0' <= c && c <= '9', !global && (c == '*' || c == '#'):
			dst = append(dst, c)
		case !global && 'a' <= lower && lower <= 'f':
			dst = append(dst, lower)
		case c != '-' && c != '.' && c != '(' && c != ')' && c != ' ':
			return nil, errNumber
		}
	}
	if len(dst) == start {
		return nil, errNumber
	}
	return dst, nil
}

// AppendTelForm appends the tel: identity in the user part of a canonical SIP
// URI (RFC 3261 §19.1.6).
func AppendTelForm(dst, sip []byte) ([]byte, error) {
	_, rest, _ := bytes.Cut(sip, []byte(":"))
	user, _, _ := bytes.Cut(rest, []byte("@"))
	out, err := appendTel(dst, user)
	if err != nil {
		return dst, err
	}
	return out, nil
}

// AppendMSISDN appends the tel: identity of a number in TBCD: the low half of
// each byte first, and F to fill the last.
func AppendMSISDN(dst, tbcd []byte) ([]byte, error) {
	const filler, maxBytes = 0xf, 8
	if len(tbcd) == 0 || len(tbcd) > maxBytes {
		return dst, errNumber
	}
	out := dst
	out = append(out, Tel+"+"...)
	for i, b := range tbcd {
		low, high := b&0xf, b>>4
		if low > 9 || high > 9 && (high != filler || i < len(tbcd)-1) {
			return dst, errNumber
		}
		if out = append(out, '0'+low); high != filler {
			out = append(out, '0'+high)
		}
	}
	return out, nil
}
