package records

import (
	"bytes"
	"encoding/binary"
	"math/bits"

	"github.com/cespare/xxhash/v2"

	"github.com/diameter-slf/slf/locator/identity"
)

// RuleScheme is put before a rule's text to store it beside the identities.
const RuleScheme = "rule:"

// Scheme is how an identity starts.
type Scheme uint8

// The schemes. These numbers are stored.
const (
	SIP Scheme = iota
	SIPS
	Tel
	IMSI
	User
	Rule
)

var schemeTexts = [...]string{identity.SIP, identity.SIPS, identity.Tel, identity.IMSI, identity.User, RuleScheme}

// CutScheme takes the scheme off an identity. It reports false if that is not in its canonical form.
func CutScheme(text []byte) (scheme Scheme, body []byte, ok bool) {
	const short, long = len(identity.SIP), len(identity.SIPS)
	if len(text) < long {
		return 0, nil, false
	}
	switch string(text[:short]) {
	case identity.SIP:
		return SIP, text[short:], true
	case identity.Tel:
		return Tel, text[short:], true
	}
	switch string(text[:long]) {
	case identity.User:
		return User, text[long:], true
	case identity.IMSI:
		return IMSI, text[long:], true
	case identity.SIPS:
		return SIPS, text[long:], true
	case RuleScheme:
		return Rule, text[long:], true
	}
	return 0, nil, false
}

// form is a name's scheme, whether a + follows it, and how many digits its number has.
// It has none if its local part is text. These values are stored.
type form uint16

const (
	schemeMask  form = 0x07
	hasPlus     form = 0x08
	digitsShift      = 4

	maxDigits = 18
	// A shorter number, such as an extension, may stand in any number of domains.
	minGlobalDigits = 8
)

func (f form) scheme() Scheme { return Scheme(f & schemeMask) }
func (f form) digits() int    { return int(f >> digitsShift) }

// numberWidths are the bytes that a number of so many digits takes.
var numberWidths = [maxDigits + 1]uint8{0, 1, 1, 2, 2, 3, 3, 3, 4, 4, 5, 5, 5, 6, 6, 7, 7, 8, 8}

func (f form) width() int { return int(numberWidths[f.digits()]) }

// name is an identity taken apart.
type name struct {
	form   form
	number uint64
	// body is all that follows the scheme, and its local part ends at localEnd.
	body     []byte
	localEnd int
}

func (n *name) local() []byte { return n.body[:n.localEnd] }

// domain starts with its @.
func (n *name) domain() []byte { return n.body[n.localEnd:] }

// set takes a canonical identity. Any other text gives a name that no record has.
func (n *name) set(text []byte) {
	scheme, body, _ := CutScheme(text)
	n.setParts(scheme, body)
}

func (n *name) setParts(scheme Scheme, body []byte) {
	f, start := form(scheme), 0
	if len(body) > 0 && body[0] == '+' {
		f, start = f|hasPlus, 1
	}
	number, digits := leadingNumber(body[start:])
	end := start + digits
	if digits > 0 && digits <= maxDigits && (end == len(body) || body[end] == '@') {
		*n = name{form: f | form(digits)<<digitsShift, number: number, body: body, localEnd: end}
		return
	}
	end = bytes.IndexByte(body, '@')
	if end < 0 {
		end = len(body)
	}
	*n = name{form: form(scheme), body: body, localEnd: end}
}

// leadingNumber reads the digits that text starts with. The number is right for up to maxDigits.
func leadingNumber(text []byte) (number uint64, digits int) {
	if len(text) >= 8 {
		// Eight digits at once: each step joins neighbours, of one, two and then four digits.
		const zeros, upperHalves, aboveNine = 0x3030303030303030, 0xf0f0f0f0f0f0f0f0, 0x0606060606060606
		word := binary.LittleEndian.Uint64(text) ^ zeros
		if (word|(word+aboveNine))&upperHalves == 0 {
			word = (word*10 + word>>8) & 0x00ff00ff00ff00ff
			word = (word*100 + word>>16) & 0x0000ffff0000ffff
			number, digits = (word*10000+word>>32)&0xffffffff, 8
		}
	}
	for ; digits < len(text) && text[digits]-'0' <= 9; digits++ {
		number = number*10 + uint64(text[digits]-'0')
	}
	return number, digits
}

// key is a hash that says where a record is indexed: a shard, and then a tag. All names
// that are made of one long number have the same key.
type key uint64

const shardBits, tagBits = 12, 26

func (k key) shard() int  { return int(k >> tagBits) }
func (k key) tag() uint64 { return uint64(k) & (1<<tagBits - 1) }

func (n *name) key() key {
	switch {
	case n.form.digits() >= minGlobalDigits:
		return keyOf(n.form, n.number, 0)
	case n.form.digits() > 0:
		return keyOf(n.form, n.number, xxhash.Sum64(n.domain()))
	default:
		return keyOf(n.form, xxhash.Sum64(n.local()), xxhash.Sum64(n.domain()))
	}
}

// keyOf takes a number or the hash of a text, and the hash of a domain if that counts.
func keyOf(f form, local, domain uint64) key {
	const first, second = 0x9e3779b97f4a7c15, 0xd6e8feb86659fd93
	high, low := bits.Mul64(local+uint64(f.digits())*second, first)
	return key((high ^ low ^ domain) * second >> (64 - shardBits - tagBits))
}

// appendDigits appends the last so many digits of a number.
func appendDigits(dst []byte, number uint64, digits int) []byte {
	var text [maxDigits]byte
	for end := maxDigits; end > maxDigits-digits; end -= 2 {
		pair := byte(number % 100)
		text[end-2], text[end-1] = '0'+pair/10, '0'+pair%10
		number /= 100
	}
	return append(dst, text[maxDigits-digits:]...)
}
