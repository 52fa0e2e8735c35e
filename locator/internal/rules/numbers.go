package rules

import (
	"cmp"
	"slices"
	"strings"
)

// digitNode is a node of a trie. A prefix sits at its last digit, and a range at
// the last digit that its ends share. Rules that overlap are nested, so the
// deepest that matches is the narrowest.
type digitNode struct {
	children [10]*digitNode
	prefix   *Rule
	ranges   []*Rule // of two that overlap, the inner comes first
}

func (r *Rule) path() string {
	n := 0
	for n < len(r.low) && r.low[n] == r.high[n] {
		n++
	}
	return r.low[:n]
}

func (n *digitNode) find(digits []byte) (found *Rule) {
	for depth := 0; n != nil; depth++ {
		if n.prefix != nil {
			found = n.prefix
		}
		for _, r := range n.ranges {
			if len(r.low) == len(digits) && r.low <= string(digits) && string(digits) <= r.high {
				found = r
				break
			}
		}
		if depth == len(digits) {
			break
		}
		n = n.children[digits[depth]-'0']
	}
	return found
}

func (n *digitNode) add(rule *Rule) {
	for _, digit := range []byte(rule.path()) {
		if n.children[digit-'0'] == nil {
			n.children[digit-'0'] = &digitNode{}
		}
		n = n.children[digit-'0']
	}
	if rule.Kind == Prefix {
		n.prefix = rule
		return
	}
	at, _ := slices.BinarySearchFunc(n.ranges, rule, func(a, b *Rule) int {
		return cmp.Or(cmp.Compare(a.high, b.high), cmp.Compare(b.low, a.low))
	})
	n.ranges = slices.Insert(n.ranges, at, rule)
}

// remove reports whether the node is now empty.
func (n *digitNode) remove(path string, rule *Rule) bool {
	switch {
	case path != "":
		if child := &n.children[path[0]-'0']; (*child).remove(path[1:], rule) {
			*child = nil
		}
	case n.prefix == rule:
		n.prefix = nil
	default:
		n.ranges = slices.DeleteFunc(n.ranges, func(r *Rule) bool { return r == rule })
	}
	return n.prefix == nil && len(n.ranges) == 0 && n.children == [10]*digitNode{}
}

// crossing returns a rule that overlaps rule without either holding the other.
// Such a rule holds one of its ends, and so lies on that end's path.
func (n *digitNode) crossing(rule *Rule) *Rule {
	for _, end := range []string{rule.low, rule.high} {
		for node, depth := n, 0; node != nil; depth++ {
			for _, other := range append(slices.Clip(node.ranges), node.prefix) {
				if other != nil && cross(rule, other) {
					return other
				}
			}
			if depth == len(end) {
				break
			}
			node = node.children[end[depth]-'0']
		}
	}
	return nil
}

func cross(a, b *Rule) bool {
	if a.Kind == Prefix {
		a, b = b, a
	}
	pad := len(a.low) - len(b.low)
	if a.Kind == Prefix || pad < 0 || b.Kind == Range && pad > 0 {
		return false
	}
	low, high := b.low+strings.Repeat("0", pad), b.high+strings.Repeat("9", pad)
	return a.low < low && low <= a.high && a.high < high || low < a.low && a.low <= high && high < a.high
}
