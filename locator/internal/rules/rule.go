// Package rules finds the rule that covers an identity with no entry of its own.
package rules

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/diameter-slf/slf/locator/identity"
)

// Kind is a kind of rule.
type Kind string

// The kinds, in the order in which they are tried. Prefixes and ranges go together.
const (
	Prefix   Kind = "prefix"
	Range    Kind = "range"
	Wildcard Kind = "wildcard"
	Domain   Kind = "domain"
	Default  Kind = "default"
)

// maxDigits is the longest E.164 number or IMSI.
const maxDigits = 15

// Rule is a parsed rule.
type Rule struct {
	// Text is the canonical form.
	Text string
	Kind Kind
	// Pool is the caller's.
	Pool uint32

	imsi      bool
	low, high string // digits; both are the prefix of a Prefix

	scheme, before, after, domain string
	pattern                       *regexp.Regexp
}

// Parse returns nil for text that is not meant as a rule:
//
//	tel:+1555*  imsi:00101*           a prefix
//	tel:+15550100..+15550199          a range of numbers of one length
//	sip:chat!.*!@example.com          a wildcard, with a POSIX regular expression
//	*@example.com                     a domain
//	default
func Parse(text string) (*Rule, error) {
	text = strings.TrimSpace(text)
	if strings.IndexByte(text, '*') < 0 && strings.IndexByte(text, '!') < 0 && !strings.Contains(text, "..") && !strings.EqualFold(text, string(Default)) {
		return nil, nil
	}
	rule, err := parse(text)
	if err == nil && rule != nil && len(rule.Text) > identity.MaxLen {
		err = fmt.Errorf("it is longer than %d bytes", identity.MaxLen)
	}
	if err != nil {
		return nil, fmt.Errorf("rule %.100q: %w", text, err)
	}
	return rule, nil
}

func parse(text string) (*Rule, error) {
	scheme, body, found := strings.Cut(text, ":")
	if scheme = strings.ToLower(scheme) + ":"; !found || strings.ContainsAny(scheme, "!@") {
		scheme, body = identity.SIP, text
		if strings.HasPrefix(text, "+") && !strings.Contains(text, "@") {
			scheme = identity.Tel
		}
	}
	isSIP, isNumber := scheme == identity.SIP || scheme == identity.SIPS, scheme == identity.IMSI || scheme == identity.Tel && isGlobal(body)
	switch {
	case text == "*" || strings.EqualFold(text, string(Default)):
		return &Rule{Text: string(Default), Kind: Default}, nil
	case isSIP && strings.HasPrefix(body, "*@"):
		domain, err := identity.AppendHost(nil, []byte(body[2:]))
		return &Rule{Text: "*@" + string(domain), Kind: Domain, domain: string(domain)}, err
	case (isSIP || scheme == identity.Tel) && strings.Count(body, "!") >= 2:
		return parseWildcard(scheme, body)
	case isNumber && strings.HasSuffix(body, "*"):
		digits, err := parseDigits(scheme, strings.TrimSuffix(body, "*"))
		return &Rule{Text: numberText(scheme, digits) + "*", Kind: Prefix, imsi: scheme == identity.IMSI, low: digits, high: digits}, err
	case isNumber && strings.Contains(body, ".."):
		return parseRange(scheme, body)
	default:
		return nil, nil
	}
}

// isGlobal takes digits alone for a global number too. With a phone-context, * is a key of the phone.
func isGlobal(body string) bool {
	return strings.HasPrefix(body, "+") || body != "" && '1' <= body[0] && body[0] <= '9' && !strings.Contains(body, ";")
}

func numberText(scheme, digits string) string {
	if scheme == identity.Tel {
		return scheme + "+" + digits
	}
	return scheme + digits
}

var separators = strings.NewReplacer("-", "", ".", "", "(", "", ")", "", " ", "")

func parseDigits(scheme, text string) (string, error) {
	digits := strings.TrimPrefix(separators.Replace(strings.TrimPrefix(strings.TrimSpace(text), scheme)), "+")
	if !identity.IsDigits(digits) || len(digits) > maxDigits {
		return "", fmt.Errorf("%.40q is not 1 to %d digits", text, maxDigits)
	}
	return digits, nil
}

func parseRange(scheme, body string) (*Rule, error) {
	from, to, _ := strings.Cut(body, "..")
	low, lowErr := parseDigits(scheme, from)
	high, highErr := parseDigits(scheme, to)
	if err := errors.Join(lowErr, highErr); err != nil {
		return nil, err
	}
	if len(low) != len(high) || low > high {
		return nil, errors.New("the ends of a range have the same number of digits, and the lower comes first")
	}
	text := numberText(scheme, low) + ".." + numberText(scheme, high)[len(scheme):]
	return &Rule{Text: text, Kind: Range, imsi: scheme == identity.IMSI, low: low, high: high}, nil
}

// parseWildcard reads the form of 3GPP's wildcarded identities.
func parseWildcard(scheme, body string) (rule *Rule, err error) {
	first, last := strings.IndexByte(body, '!'), strings.LastIndexByte(body, '!')
	rule = &Rule{Kind: Wildcard, scheme: scheme, before: body[:first], after: body[last+1:]}
	expression := body[first+1 : last]
	if strings.ContainsFunc(expression, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return nil, errors.New("a wildcard's expression is printable ASCII with no space")
	}
	if _, err := regexp.CompilePOSIX(expression); err != nil {
		return nil, err
	}
	if rule.pattern, err = regexp.CompilePOSIX("^(" + expression + ")$"); err != nil {
		return nil, err
	}
	var tail string
	if scheme == identity.Tel {
		rule.before, rule.after = separators.Replace(rule.before), separators.Replace(rule.after)
		if digits, global := strings.CutPrefix(rule.before+rule.after+"0", "+"); !global || !identity.IsDigits(digits) {
			return nil, errors.New("a tel: wildcard has + and digits around its expression")
		}
	} else if tail, err = rule.canonicalSIP(); err != nil {
		return nil, err
	}
	rule.Text = scheme + rule.before + "!" + expression + "!" + rule.after + tail
	return rule, nil
}

// canonicalSIP brings the fixed parts into the form that identities have, and returns "@domain".
func (r *Rule) canonicalSIP() (string, error) {
	const gap = "%00" // stands where the expression does
	canonical, err := identity.Canonical(r.scheme + r.before + gap + r.after)
	_, local, domain := identity.Split([]byte(canonical))
	if err != nil || len(domain) == 0 || strings.Count(string(local), gap) != 1 {
		return "", errors.New("a wildcard stands in the user part of a valid URI")
	}
	r.before, r.after, _ = strings.Cut(string(local), gap)
	r.domain = string(domain)
	return "@" + r.domain, nil
}
