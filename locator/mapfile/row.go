package mapfile

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/internal/doubt"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/internal/rules"
	"github.com/diameter-slf/slf/locator/tabular"
)

var errNoIdentity = errors.New("the row has no identity")

// rowParser makes mappings of a row's cells.
type rowParser struct {
	plan   numberPlan
	doubts doubt.Log
	// needsPools says that no row can describe a pool, so that one which the cluster lacks is an error.
	needsPools bool

	line     int
	mappings []locator.Mapping
}

func newRowParser(options tabular.ImportOptions) (*rowParser, error) {
	plan, err := newNumberPlan(options)
	return &rowParser{plan: plan}, err
}

// parse returns normalized mappings with one server and one user. They are valid until the next call.
func (p *rowParser) parse(row tabular.Row, server string) ([]locator.Mapping, error) {
	p.line, p.mappings = row.Line, p.mappings[:0]
	if err := p.addCells(row.Cells); err != nil {
		return nil, err
	} else if len(p.mappings) == 0 {
		return nil, errNoIdentity
	}
	user := row.Cells[userColumn]
	if user == "" {
		user = impliedUser(p.mappings)
	}
	for i := range p.mappings {
		p.mappings[i].Server, p.mappings[i].User = server, user
	}
	if err := p.checkUser(user); err != nil {
		return nil, err
	}
	return p.mappings, nil
}

// checkUser refuses a bad name, and a user for a rule or for another user.
func (p *rowParser) checkUser(user string) error {
	if user == "" {
		return nil
	}
	for _, m := range p.mappings {
		if isRule(m.Identity) || strings.HasPrefix(m.Identity, identity.User) {
			if _, err := m.Normalize(); err != nil {
				return err
			}
		}
	}
	if reason := doubt.OfName(user); reason != "" {
		p.doubts.Add(p.line, reason)
	}
	return identity.CheckUserName(user)
}

func isRule(text string) bool {
	rule, _ := rules.Parse(text) // nil if it is a bad one
	return rule != nil
}

// impliedUser names the user of a row that has several identities and no name.
func impliedUser(mappings []locator.Mapping) string {
	if len(mappings) == 1 {
		return ""
	}
	for _, scheme := range [...]string{identity.User, identity.IMSI, identity.Tel, ""} {
		for _, m := range mappings {
			if strings.HasPrefix(m.Identity, scheme) && !isRule(m.Identity) {
				return withoutScheme(m.Identity)
			}
		}
	}
	return "" // rules have no user
}

func (p *rowParser) addCells(cells []string) error {
	for list := cells[aorColumn]; list != ""; {
		var first string
		first, list = cutIdentity(list)
		if err := p.addIdentity(first); err != nil {
			return err
		}
	}
	for _, numbers := range numberColumns {
		for list := cells[numbers.column]; list != ""; {
			var first string
			first, list = cutIdentity(list)
			if numbers.prefixes {
				first = strings.TrimSuffix(unwrap(first), "*") + "*"
			}
			if err := p.addNumber(first, numbers.kind); err != nil {
				return err
			}
		}
	}
	for _, pair := range rangeColumns {
		if err := p.addRange(cells[pair.start], cells[pair.end], pair.kind); err != nil {
			return err
		}
	}
	if name := cells[userEntryColumn]; name != "" {
		return p.add(identity.User + strings.TrimPrefix(name, identity.User))
	}
	return nil
}

// add takes an identity or a rule.
func (p *rowParser) add(text string) error {
	m, err := locator.Mapping{Identity: text}.Normalize()
	if err != nil {
		return err
	}
	return p.addCanonical(text, m.Identity)
}

// addCanonical passes over what the row has given before, as in IMPU and MSISDN both.
func (p *rowParser) addCanonical(text, canonical string) error {
	if slices.ContainsFunc(p.mappings, func(m locator.Mapping) bool { return m.Identity == canonical }) {
		return nil
	} else if len(p.mappings) == locator.MaxUserIdentities {
		return fmt.Errorf("the row has more than %d identities", locator.MaxUserIdentities)
	}
	p.doubts.Check(p.line, text, canonical)
	p.mappings = append(p.mappings, locator.Mapping{Identity: canonical})
	return nil
}

// addIdentity takes the text of a column that may hold any kind of identity.
func (p *rowParser) addIdentity(text string) error {
	bare := strings.TrimPrefix(text, identity.Tel)
	if bare == "" || bare[0] < '0' || bare[0] > '9' || strings.Contains(bare, "@") {
		return p.add(text)
	}
	digits, isNumber := digitsOf(unwrap(strings.TrimSuffix(bare, "*")))
	switch {
	case !isNumber:
		return p.add(text)
	case p.plan.countryCode != "" && (bare != text || !mayBeIMSI(digits)):
		return p.addNumber(bare, msisdnKind)
	case bare != text:
		return p.add(text)
	default:
		return errGuess(text, "may be a number or an IMSI", "pass --column msisdn=HEADER or --column imsi=HEADER")
	}
}

// addNumber takes a number, a prefix with *, or a range with "..".
func (p *rowParser) addNumber(cell string, kind numberKind) error {
	if identity.IsDigits(cell) && len(cell) <= imsiDigits { // the usual cell, whose text comes out canonical
		text, err := p.fromDigits(cell, kind)
		if err != nil {
			return err
		}
		return p.addCanonical(text, text)
	}
	if low, high, isRange := strings.Cut(cell, ".."); isRange {
		return p.addRange(strings.TrimSpace(low), strings.TrimSpace(high), kind)
	}
	text, err := p.number(cell, kind)
	if err != nil {
		return err
	}
	return p.add(text)
}

func (p *rowParser) addRange(start, end string, kind numberKind) error {
	if start == "" && end == "" {
		return nil
	} else if start == "" || end == "" {
		return fmt.Errorf("the range with %.40q lacks its other end", start+end)
	}
	low, err := p.number(start, kind)
	if err != nil {
		return err
	}
	high, err := p.number(end, kind)
	if err != nil {
		return err
	}
	text := low + ".." + high
	if _, err := rules.Parse(text); err != nil {
		return err
	} else if !isRule(text) {
		return fmt.Errorf("%.40q and %.40q are not the ends of a range of numbers or IMSIs", start, end)
	}
	return p.add(text)
}

// number gives a cell's digits their scheme. A cell that has its own is left as it is.
func (p *rowParser) number(cell string, kind numberKind) (string, error) {
	cell = unwrap(cell)
	if kind != imsiKind && !strings.Contains(cell, ";") {
		cell = strings.TrimPrefix(cell, identity.Tel)
	}
	if err := identity.CheckUndamaged(cell); err != nil {
		return "", err
	}
	switch {
	case hasPrefixFold(cell, identity.IMSI):
		return identity.IMSI + cell[len(identity.IMSI):], nil
	case hasScheme(cell):
		return cell, nil
	case strings.HasPrefix(cell, "+") && kind != imsiKind:
		// In "+44 (0)20", the zero is only dialled within the country.
		return identity.Tel + strings.Replace(cell, "(0)", "", 1), nil
	}
	bare, isPrefix := strings.CutSuffix(cell, "*")
	digits, isNumber := digitsOf(bare)
	switch {
	case !isNumber || kind == eitherKind && isDate(bare):
		return "", fmt.Errorf("%.40q is not a number or an IMSI", cell)
	case kind == eitherKind && mayBeIMSI(digits):
		return "", errGuess(cell, "may be a number or an IMSI",
			"pass --column imsi_start=HEADER --column imsi_end=HEADER, or the same with msisdn")
	case kind == imsiKind && isPrefix:
		return identity.IMSI + digits + "*", nil
	}
	if strings.Index(bare, "(0)") > 0 {
		digits, _ = digitsOf(strings.Replace(bare, "(0)", "", 1))
	}
	if isPrefix {
		digits, err := p.plan.global(digits)
		return globalTel + digits + "*", err
	}
	return p.fromDigits(digits, kind)
}

// fromDigits returns the identity of a whole number or IMSI.
func (p *rowParser) fromDigits(digits string, kind numberKind) (string, error) {
	if kind == imsiKind {
		whole, err := wholeIMSI(digits)
		if len(whole) > len(digits) {
			p.doubts.Add(p.line, "an IMSI of 13 digits has lost its leading zeros, and is read with 00 before it")
		}
		return identity.IMSI + whole, err
	}
	global, err := p.plan.global(digits)
	switch {
	case len(digits) < shortestNumber:
		return "", errGuess(digits, "is too short for a number", "write + before it, or pass --column ignore=HEADER")
	case len(global) > imsiDigits:
		return "", fmt.Errorf("%.40q is longer than any number; write a range as FIRST..LAST", digits)
	default:
		return globalTel + global, err
	}
}
