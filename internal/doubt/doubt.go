// Package doubt finds identities that are valid but probably not what was meant.
package doubt

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/diameter-slf/slf/locator/identity"
)

const (
	globalTel = identity.Tel + "+"
	// maxDigits is the length of an IMSI, and the most that E.164 allows.
	maxDigits = 15
)

// Of says what was probably meant by text, which is stored as canonical. It returns
// "", and allocates nothing, if there is no reason for doubt.
func Of(text, canonical string) string {
	scheme, body, _ := strings.Cut(canonical, ":")
	var reason string
	switch scheme {
	case "tel":
		reason = ofTel(text, body)
	case "imsi":
		reason = ofIMSI(body)
	case "user":
		reason = ofUser(body)
	case "sip", "sips":
		reason = ofSIP(canonical[:len(scheme)+1], body)
	}
	if reason == "" && isDecomposed(body) {
		reason = decomposed
	}
	if reason == "" {
		return ""
	}
	return canonical + ": " + reason
}

const decomposed = "its accents are characters of their own (NFD), so it does not match the name as it is usually typed"

func isDecomposed(text string) bool {
	for i := range len(text) {
		if text[i] >= utf8.RuneSelf {
			return !norm.NFC.IsNormalString(text)
		}
	}
	return false
}

// placeholders stand for an empty cell in the output of databases and scripts.
var placeholders = []string{"NULL", "null", `\N`, "N/A", "n/a", "NaN", "nan", "None", "-"}

// OfName is Of for the name of a mapping's user.
func OfName(user string) string {
	switch {
	case slices.Contains(placeholders, user):
		return fmt.Sprintf("the user %q is taken for a name; leave it empty if there is no user", user)
	case isDecomposed(user):
		return fmt.Sprintf("the user %q: %s", user, decomposed)
	default:
		return ""
	}
}

func meant(reason, what string) string { return reason + "; did you mean " + what + "?" }

// trunkZeros are large countries in which no number starts with 0 after the country code.
var trunkZeros = []string{
	"+270", "+310", "+320", "+330", "+410", "+430", "+440", "+460", "+490", "+610", "+640", "+810", "+910", "+3530",
}

// mendNumber returns what is odd about a number that starts with +, and the number without that.
func mendNumber(number string) (reason, mended string) {
	const longestStart = len("+3530")
	start := number[:min(len(number), longestStart)]
	if !strings.HasPrefix(start, "+") || !strings.Contains(start, "0") {
		return "", number
	}
	if strings.HasPrefix(number, "+00") {
		return "+ stands in place of 00", "+" + strings.TrimLeft(number, "+0")
	} else if strings.HasPrefix(number, "+0") {
		return "no country code starts with 0", "+CC" + strings.TrimLeft(number, "+0")
	}
	for _, code := range trunkZeros {
		if rest, found := strings.CutPrefix(number, code); found {
			return "the 0 after the country code is only dialled within the country", code[:len(code)-1] + rest
		}
	}
	return "", number
}

func ofTel(text, body string) string {
	if strings.Index(text, "(0)") > strings.Index(text, "+")+1 {
		mended, err := identity.Canonical(strings.Replace(text, "(0)", "", 1))
		if err == nil {
			return meant("the (0) is only dialled within the country", mended)
		}
	}
	low, high, isRange := strings.Cut(body, "..")
	reason, mended := mendNumber(low)
	if reason != "" && isRange {
		_, high = mendNumber(high)
		mended += ".." + high
	}
	if reason != "" {
		return meant(reason, identity.Tel+mended)
	}
	if digits, global := strings.CutPrefix(low, "+"); global && len(digits) > maxDigits && identity.IsDigits(digits) {
		return fmt.Sprintf("a number has at most %d digits; a range is written %sFIRST..+LAST", maxDigits, globalTel)
	}
	return ""
}

func ofIMSI(body string) string {
	const lostZeros = "00"
	low, high, isRange := strings.Cut(body, "..")
	isPrefix := strings.HasSuffix(body, "*")
	// No MCC starts with 1 (E.212), and that of test networks is 001.
	lost := strings.HasPrefix(body, "1") && (isPrefix || len(low) <= maxDigits-len(lostZeros))
	switch {
	case lost && isRange:
		return meant("the leading zeros seem to be lost", identity.IMSI+lostZeros+low+".."+lostZeros+high)
	case lost:
		return meant("the leading zeros seem to be lost", identity.IMSI+lostZeros+body)
	case isPrefix || len(low) >= maxDigits-1:
		return ""
	case isRange:
		return fmt.Sprintf("a range covers only IMSIs of its own length, and theirs is %d digits", maxDigits)
	default:
		return meant(fmt.Sprintf("an IMSI has %d digits", maxDigits), "the prefix "+identity.IMSI+body+"*")
	}
}

func ofUser(name string) string {
	const literal = "this is one user with * in its name, since users have no wildcards"
	local, domain, hasDomain := strings.Cut(name, "@")
	switch digits := strings.TrimSuffix(local, "*"); {
	case !strings.Contains(local, "*"):
		return ""
	case identity.IsDigits(digits):
		return meant(literal, identity.IMSI+digits+"*")
	case local == "*" && hasDomain:
		return meant(literal, "*@"+domain)
	case local == "*":
		return meant(literal, "default")
	case hasDomain:
		return meant(literal, identity.SIP+wildcard(local)+"@"+domain)
	default:
		return meant(literal, identity.SIP+wildcard(local)+"@DOMAIN")
	}
}

// wildcard writes a shell's pattern as a rule does.
func wildcard(pattern string) string {
	pattern = strings.NewReplacer("%21", "", ".*", "*").Replace(pattern)
	first, last := strings.Index(pattern, "*"), strings.LastIndex(pattern, "*")
	return pattern[:first] + "!" + strings.ReplaceAll(pattern[first:last+1], "*", ".*") + "!" + pattern[last+1:]
}

func ofSIP(scheme, body string) string {
	local, domain, hasUser := strings.Cut(body, "@")
	if !hasUser {
		if strings.ContainsAny(body, ".[") {
			return ""
		}
		return meant("this is a host with no user", scheme+body+"@DOMAIN")
	}
	if strings.Contains(local, "!") { // a wildcard
		return ""
	}
	if rest := strings.TrimPrefix(strings.TrimPrefix(local, "//"), identity.SIP); rest != local {
		return meant(local[:len(local)-len(rest)]+" has become part of the name", scheme+rest+"@"+domain)
	}
	if reason, mended := mendNumber(local); reason != "" {
		return meant(reason, scheme+mended+"@"+domain)
	}
	isNumber := strings.HasPrefix(local, "+")
	isServiceCode := strings.HasPrefix(local, "*") && len(local) > 1 && identity.IsDigits(local[1:2])
	switch {
	case isNumber && (strings.HasSuffix(local, "*") || strings.Contains(local, "..")):
		return meant("this is one identity, and no rule", identity.Tel+local)
	case strings.Contains(local, "*") && !isServiceCode:
		return meant("this is one identity with * in its name", scheme+wildcard(local)+"@"+domain)
	default:
		return ""
	}
}
