package forms

import (
	"bytes"

	"github.com/diameter-slf/slf/locator/identity"
)

const (
	usualIMSIDigits = 15
	// Digits alone are an IMSI if there are too many for most other names.
	minBareIMSIDigits = 14
	// An IMSI has at least one digit after its MCC and MNC.
	minIMSIDigits = 7
)

// imsiIn returns the IMSI that a name was made from, or nil, and whether its domain is a
// home network's (3GPP TS 23.003 §13.2, §14.2, §19.2).
func imsiIn(local, domain []byte) (imsi []byte, in3GPP bool) {
	if domain == nil && len(local) >= minBareIMSIDigits && len(local) <= usualIMSIDigits && identity.IsDigits(local) {
		return local, false
	}
	if home, rest, isDecorated := bytes.Cut(local, []byte("!")); isDecorated { // §19.3.3
		local, domain = rest, home
	}
	network, in3GPP := networkOf(domain)
	if !in3GPP || !identity.IsDigits(local) {
		return nil, in3GPP
	}
	// A root NAI starts with its EAP method: AKA, SIM or AKA' (§14.3, §19.3.2).
	isNAI := hasPrefixFold(domain, "nai.") || hasPrefixFold(domain, "wlan.")
	if isNAI && bytes.IndexByte([]byte("016"), local[0]) >= 0 && network.issued(local[1:]) {
		return local[1:], true
	}
	if network.issued(local) {
		return local, true
	}
	return nil, true
}

// network has an MNC of three digits, of which the first may be padding.
type network struct{ mcc, mnc []byte }

func networkOf(domain []byte) (network, bool) {
	const form = "mnc000.mcc000.3gppnetwork.org"
	domain, _, _ = bytes.Cut(domain, []byte(":"))
	if len(domain) < len(form) {
		return network{}, false
	}
	tail := domain[len(domain)-len(form):]
	const mncAt, mccAt, digits = len("mnc"), len("mnc000.mcc"), len("000")
	n := network{mcc: tail[mccAt:][:digits], mnc: tail[mncAt:][:digits]}
	return n, hasPrefixFold(tail, "mnc") && hasPrefixFold(tail[mncAt+digits:], ".mcc") &&
		hasPrefixFold(tail[mccAt+digits:], ".3gppnetwork.org")
}

// issued tells an IMSI from a telephone number, which some HSSs put in the same place.
// An operator may serve the IMSIs of several networks in one domain.
func (n network) issued(digits []byte) bool {
	if len(digits) == usualIMSIDigits {
		return true
	}
	rest, inCountry := bytes.CutPrefix(digits, n.mcc)
	if !inCountry || len(digits) < minIMSIDigits || len(digits) > usualIMSIDigits {
		return false
	}
	return bytes.HasPrefix(rest, n.mnc) || n.mnc[0] == '0' && bytes.HasPrefix(rest, n.mnc[1:])
}

func hasPrefixFold(text []byte, prefix string) bool {
	return len(text) >= len(prefix) && bytes.EqualFold(text[:len(prefix)], []byte(prefix))
}
