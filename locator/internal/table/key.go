package table

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"strconv"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/internal/records"
)

// A key is a tag byte, the domain's number if it is interned, and the rest of
// the identity: as text, or as a little-endian number with a 1 before its digits.
// These values are stored.
const (
	schemeMask  = 0x07
	tagInterned = 0x08
	tagPacked   = 0x10
	tagPlus     = 0x20

	maxPackedDigits = 18
	// Further domains are spelled out in their keys.
	maxDomains = 1024
)

var schemes = [...]string{identity.SIP, identity.SIPS, identity.Tel, identity.IMSI, identity.User, records.RuleScheme}

const userTag, ruleTag = 4, 5

// domains is immutable, and only ever replaced by a longer list.
type domains struct {
	names   []string
	numbers map[string]uint64
}

func newDomains(names []string) *domains {
	d := &domains{names: names, numbers: make(map[string]uint64, len(names))}
	for i, name := range names {
		d.numbers[name] = uint64(i)
	}
	return d
}

func (d *domains) number(domain []byte) (uint64, bool) {
	if len(d.names) > 0 && d.names[0] == string(domain) { // most tables have one domain
		return 0, true
	}
	number, ok := d.numbers[string(domain)]
	return number, ok
}

// with returns the list with the identity's domain added, or nil for no change.
func (d *domains) with(canonical []byte) *domains {
	_, domain, _ := bytes.Cut(canonical, []byte("@"))
	if _, known := d.number(domain); known || len(domain) == 0 || len(d.names) == maxDomains {
		return nil
	}
	return newDomains(append(slices.Clip(d.names), string(domain)))
}

func schemeTag(canonical []byte) byte {
	switch canonical[0] {
	case 's':
		if canonical[3] == ':' {
			return 0
		}
		return 1
	case 't':
		return 2
	case 'i':
		return 3
	case 'u':
		return userTag
	default:
		return ruleTag
	}
}

func (d *domains) appendKey(dst, canonical []byte) []byte {
	tag := schemeTag(canonical)
	body, start := canonical[len(schemes[tag]):], len(dst)
	dst = append(dst, tag)
	if at := bytes.IndexByte(body, '@'); at >= 0 {
		if number, ok := d.number(body[at+1:]); ok {
			dst[start] |= tagInterned
			dst, body = binary.AppendUvarint(dst, number), body[:at]
		}
	}
	digits := body
	if len(digits) > 0 && digits[0] == '+' {
		digits = digits[1:]
	}
	packed, ok := pack(digits)
	if !ok {
		return append(dst, body...)
	}
	if dst[start] |= tagPacked; len(digits) < len(body) {
		dst[start] |= tagPlus
	}
	for ; packed > 0; packed >>= 8 {
		dst = append(dst, byte(packed))
	}
	return dst
}

func pack(digits []byte) (uint64, bool) {
	packed := uint64(1)
	for _, c := range digits {
		if c -= '0'; c > 9 {
			return 0, false
		}
		packed = packed*10 + uint64(c)
	}
	return packed, len(digits) > 0 && len(digits) <= maxPackedDigits
}

var errKey = errors.New("a key is malformed")

// checkKey makes sure that appendIdentity can read the key.
func (d *domains) checkKey(key []byte) error {
	if len(key) == 0 || int(key[0]&schemeMask) >= len(schemes) {
		return errKey
	}
	if key[0]&tagInterned != 0 {
		if number, size := binary.Uvarint(key[1:]); size <= 0 || number >= uint64(len(d.names)) {
			return errKey
		}
	}
	return nil
}

func (d *domains) appendIdentity(dst, key []byte) []byte {
	tag, body := key[0], key[1:]
	dst = append(dst, schemes[tag&schemeMask]...)
	var domain string
	if tag&tagInterned != 0 {
		number, size := binary.Uvarint(body)
		domain, body = d.names[number], body[size:]
	}
	if tag&tagPlus != 0 {
		dst = append(dst, '+')
	}
	if tag&tagPacked != 0 {
		var packed [8]byte
		var text [20]byte
		copy(packed[:], body)
		dst = append(dst, strconv.AppendUint(text[:0], binary.LittleEndian.Uint64(packed[:]), 10)[1:]...)
	} else {
		dst = append(dst, body...)
	}
	if domain != "" {
		dst = append(append(dst, '@'), domain...)
	}
	return dst
}
