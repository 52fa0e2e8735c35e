package mapfile

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/tabular"
)

// numberKind is what a column's header says of its digits.
type numberKind int

const (
	eitherKind numberKind = iota
	imsiKind
	msisdnKind
	kinds
)

const (
	globalTel = identity.Tel + "+"
	// imsiDigits is the length of an IMSI, and the most that E.164 allows. A few networks use one less.
	imsiDigits = 15
	// shortestIMSI is an MCC and an MNC.
	shortestIMSI = 5
	// Fewer bare digits than shortestNumber are rather the number of a row.
	shortestNumber = 4
)

var (
	// trunkPrefixes holds the countries whose prefix is not 0. Where it is empty, a leading 0 is part of the number.
	trunkPrefixes = map[string]string{"36": "06", "39": "", "378": "", "225": "", "229": "", "242": ""}
	// longestNational holds the countries whose national numbers are often longer than ten digits.
	longestNational = map[string]int{"43": 11, "49": 11, "55": 11, "62": 11, "86": 11}
)

// numberPlan reads digits that have no + and no scheme.
type numberPlan struct {
	countryCode, trunk string
	longest            int
	allNational        bool
}

func newNumberPlan(options tabular.ImportOptions) (numberPlan, error) {
	const maxCodeDigits, usualLongest = 3, 10
	code := strings.TrimPrefix(strings.TrimPrefix(options.CountryCode, "+"), "00")
	isCode := identity.IsDigits(code) && code[0] != '0' && len(code) <= maxCodeDigits
	if options.CountryCode != "" && !isCode {
		return numberPlan{}, fmt.Errorf("--country-code %.20q is not 1 to 3 digits, such as 44", options.CountryCode)
	} else if options.National && !isCode {
		return numberPlan{}, errors.New("--national needs --country-code")
	}
	trunk, special := trunkPrefixes[code]
	if !special {
		trunk = "0"
	}
	return numberPlan{code, trunk, cmp.Or(longestNational[code], usualLongest), options.National}, nil
}

// digitsOf drops the marks that people put between digits, and reports whether only digits are left.
func digitsOf(text string) (string, bool) {
	if identity.IsDigits(text) {
		return text, true
	}
	digits := strings.Map(func(r rune) rune {
		if strings.ContainsRune(" -./()\u00a0\u202f\u2011\u2013", r) {
			return -1
		}
		return r
	}, text)
	return digits, identity.IsDigits(digits)
}

// unwrap removes what a spreadsheet or a script makes of digits, where none is lost:
// '0123, ="0123", 123.0, 1,234 and 1.23E+02.
func unwrap(cell string) string {
	if identity.IsDigits(cell) || strings.HasPrefix(cell, "+") {
		return cell
	}
	cell = strings.TrimPrefix(cell, "'")
	if quoted, isFormula := strings.CutPrefix(cell, `="`); isFormula {
		cell = strings.TrimSuffix(quoted, `"`)
	}
	for _, fraction := range [...]string{"", ".0", ".00", ",0", ",00"} {
		whole, found := strings.CutSuffix(cell, fraction)
		if digits := ungroup(whole); found && identity.IsDigits(digits) {
			return digits
		}
	}
	mantissa, exponent, _ := strings.Cut(strings.ToUpper(cell), "E+")
	first, decimals, _ := strings.Cut(strings.Replace(mantissa, ",", ".", 1), ".")
	hasAllDigits := decimals != "" && strings.TrimPrefix(exponent, "0") == strconv.Itoa(len(decimals))
	if hasAllDigits && len(first) == 1 && identity.IsDigits(first+decimals) {
		return first + decimals
	}
	return cell
}

// ungroup removes the commas, spaces or apostrophes between thousands.
func ungroup(text string) string {
	const group = len(",000")
	if len(text) <= group || len(text)%group == 0 {
		return text
	}
	mark := text[len(text)-group:][:1]
	if !strings.ContainsAny(mark, ", '") || strings.Count(text, mark) != len(text)/group {
		return text
	}
	for i := len(text) - group; i > 0; i -= group {
		if text[i] != mark[0] {
			return text
		}
	}
	return strings.ReplaceAll(text, mark, "")
}

func isDate(cell string) bool {
	day, _, _ := strings.Cut(strings.Replace(cell, "T", " ", 1), " ")
	if identity.IsDigits(day) {
		return false
	}
	day = strings.NewReplacer("/", "-", ".", "-").Replace(day)
	for _, form := range [...]string{"2006-1-2", "2-1-2006", "1-2-2006", "1-2-06"} {
		if _, err := time.Parse(form, day); err == nil {
			return true
		}
	}
	return false
}

func errGuess(cell, cause, remedy string) error {
	return fmt.Errorf("%.40q %s, so %w; %s", cell, cause, tabular.ErrGuess, remedy)
}

// global returns the digits of a number or a prefix with its country code.
func (p numberPlan) global(digits string) (string, error) {
	hasCode := strings.HasPrefix(digits, p.countryCode)
	switch {
	case strings.HasPrefix(digits, "00") && len(digits) > len("00"):
		return digits[len("00"):], nil
	case digits[0] == '0' && p.countryCode == "":
		return "", errGuess(digits, "is a national number", "pass --country-code")
	case p.countryCode == "":
		return digits, nil
	case digits[0] == '0':
		return p.countryCode + strings.TrimPrefix(digits, p.trunk), nil
	case p.allNational:
		return p.countryCode + digits, nil
	case hasCode && (len(digits) > p.longest || p.countryCode == "1"): // no area code of +1 starts with 1
		return digits, nil
	case hasCode || len(digits) > p.longest:
		return "", errGuess(digits, "may be national or global",
			"pass --national if all numbers without + are national, and otherwise write + before it")
	default:
		return p.countryCode + digits, nil
	}
}

// wholeIMSI puts back the zeros of MCC 001, which a spreadsheet drops. No MCC starts with 1 (E.212).
func wholeIMSI(digits string) (string, error) {
	const lostZeros = "00"
	switch {
	case digits[0] == '1' && len(digits) == imsiDigits-len(lostZeros):
		return lostZeros + digits, nil
	case digits[0] == '0' && len(digits) >= shortestIMSI:
		return digits, nil
	case len(digits) >= imsiDigits, len(digits) == imsiDigits-1 && digits[0] != '1':
		return digits, nil
	default:
		const format = "the IMSI %s has only %d digits; if a spreadsheet has dropped its leading zeros, " +
			"format the column as text; otherwise write imsi:%[1]s, or %[1]s* for a prefix"
		return "", fmt.Errorf(format, digits, len(digits))
	}
}

// mayBeIMSI reports whether bare digits are as likely an IMSI as a number.
func mayBeIMSI(digits string) bool {
	lostZeros := len(digits) == imsiDigits-len("00") && strings.HasPrefix(digits, "10")
	return len(digits) >= imsiDigits-1 || lostZeros || strings.HasPrefix(digits, "0010")
}
