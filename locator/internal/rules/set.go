package rules

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/diameter-slf/slf/locator/identity"
)

// Limits on a set. Wildcards are tried one by one within their domain.
const (
	MaxRules     = 2_000_000
	MaxWildcards = 10_000
)

// Set has one writer at a time, and any number of readers. The zero value is empty.
type Set struct {
	count atomic.Int64

	mu            sync.RWMutex
	byText        map[string]*Rule
	numbers, imsi digitNode
	wildcards     map[string][]*Rule // by domain, the most specific first
	wildcardCount int
	domains       map[string]*Rule
	fallback      *Rule
}

// Len returns the number of rules.
func (s *Set) Len() int { return int(s.count.Load()) }

func (s *Set) trie(imsi bool) *digitNode {
	if imsi {
		return &s.imsi
	}
	return &s.numbers
}

// Check refuses a rule for which there is no room, or that overlaps another so
// that neither is the more specific.
func (s *Set) Check(rule *Rule) error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.byText[rule.Text] != nil {
		return nil
	}
	if len(s.byText) >= MaxRules || rule.Kind == Wildcard && s.wildcardCount >= MaxWildcards {
		return fmt.Errorf("the table has its limit of %d rules or %d wildcards", MaxRules, MaxWildcards)
	}
	var other *Rule
	switch rule.Kind {
	case Prefix, Range:
		other = s.trie(rule.imsi).crossing(rule)
	case Wildcard:
		if i := slices.IndexFunc(s.wildcards[rule.domain], func(r *Rule) bool {
			return r.scheme == rule.scheme && r.before == rule.before && r.after == rule.after && intersect(r.pattern, rule.pattern)
		}); i >= 0 {
			other = s.wildcards[rule.domain][i]
		}
	case Domain, Default:
	}
	if other != nil {
		return fmt.Errorf("%s overlaps %s, and neither is more specific than the other", rule.Text, other.Text)
	}
	return nil
}

// Put adds a rule that has passed Check, in place of any with the same text.
func (s *Set) Put(rule *Rule) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byText == nil {
		s.byText, s.wildcards, s.domains = map[string]*Rule{}, map[string][]*Rule{}, map[string]*Rule{}
	}
	s.remove(rule.Text)
	s.byText[rule.Text] = rule
	switch rule.Kind {
	case Prefix, Range:
		s.trie(rule.imsi).add(rule)
	case Wildcard:
		list := s.wildcards[rule.domain]
		at, _ := slices.BinarySearchFunc(list, rule, func(a, b *Rule) int {
			return cmp.Or(len(b.before)-len(a.before), len(b.after)-len(a.after), cmp.Compare(a.Text, b.Text))
		})
		s.wildcards[rule.domain] = slices.Insert(list, at, rule)
		s.wildcardCount++
	case Domain:
		s.domains[rule.domain] = rule
	case Default:
		s.fallback = rule
	}
	s.count.Store(int64(len(s.byText)))
}

// Texts returns those of all rules, in order.
func (s *Set) Texts() []string {
	s.mu.RLock()
	texts := slices.AppendSeq(make([]string, 0, len(s.byText)), maps.Keys(s.byText))
	s.mu.RUnlock()
	slices.Sort(texts)
	return texts
}

// Delete removes the rule with this canonical text, if there is one.
func (s *Set) Delete(text string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remove(text)
	s.count.Store(int64(len(s.byText)))
}

func (s *Set) remove(text string) {
	rule := s.byText[text]
	if rule == nil {
		return
	}
	delete(s.byText, text)
	switch rule.Kind {
	case Prefix, Range:
		s.trie(rule.imsi).remove(rule.path(), rule)
	case Wildcard:
		s.wildcardCount--
		if s.wildcards[rule.domain] = slices.DeleteFunc(s.wildcards[rule.domain], func(r *Rule) bool { return r == rule }); len(s.wildcards[rule.domain]) == 0 {
			delete(s.wildcards, rule.domain)
		}
	case Domain:
		delete(s.domains, rule.domain)
	case Default:
		s.fallback = nil
	}
}

// The finders are in the order in which they are tried. Each takes a canonical identity
// or nil, and returns its rule or nil.

// FindNumber returns the narrowest prefix or range.
func (s *Set) FindNumber(canonical []byte) *Rule {
	digits, imsi := NumberOf(canonical)
	if digits == nil || s.Len() == 0 {
		return nil
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.trie(imsi).find(digits)
}

// FindWildcard returns the wildcard with the longest fixed text.
func (s *Set) FindWildcard(canonical []byte) *Rule {
	if canonical == nil || s.Len() == 0 {
		return nil
	}
	scheme, local, domain := identity.Split(canonical)
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, r := range s.wildcards[string(domain)] {
		if string(scheme) == r.scheme && r.matches(local) {
			return r
		}
	}
	return nil
}

func (r *Rule) matches(local []byte) bool {
	start, end := len(r.before), len(local)-len(r.after)
	return end >= start && string(local[:start]) == r.before && string(local[end:]) == r.after && r.pattern.Match(local[start:end])
}

// FindDomain returns the rule for the identity's host.
func (s *Set) FindDomain(canonical []byte) *Rule {
	if canonical == nil || s.Len() == 0 {
		return nil
	}
	scheme, host, domain := identity.Split(canonical)
	if domain != nil || scheme[0] != 's' { // a SIP URI may be a host alone
		host = domain
	}
	if port := bytes.LastIndexByte(host, ':'); port > bytes.LastIndexByte(host, ']') {
		host = host[:port]
	}
	var buffer [identity.MaxLen]byte
	folded, _ := identity.AppendHost(buffer[:0], host) // empty if it is none
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.domains[string(folded)]
}

// Default returns the default rule, or nil.
func (s *Set) Default() *Rule {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.fallback
}

// NumberOf returns the digits by which number rules match a canonical identity:
// those of an IMSI, of a global tel: URI, or of a SIP URI's user part after its +.
func NumberOf(canonical []byte) (digits []byte, imsi bool) {
	start := len(identity.SIP)
	if len(canonical) > start && canonical[start] == ':' { // the other schemes are a letter longer
		start++
	}
	switch {
	case len(canonical) <= start:
		return nil, false
	case string(canonical[:start]) == identity.IMSI:
		return canonical[start:], true
	case canonical[start] != '+':
		return nil, false
	}
	end := start + 1
	for end < len(canonical) && canonical[end]-'0' <= 9 {
		end++
	}
	if end == start+1 || end < len(canonical) && canonical[end] != ';' && (canonical[end] != '@' || bytes.IndexByte(canonical[end+1:], '@') >= 0) {
		return nil, false
	}
	return canonical[start+1 : end], false
}
