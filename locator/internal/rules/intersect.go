package rules

import (
	"regexp"
	"regexp/syntax"
)

// maxStatePairs bounds the search. Expressions that need more count as overlapping.
const maxStatePairs = 100_000

// intersect reports whether some text matches both expressions, by running
// their automata side by side. It takes every anchor as satisfied.
func intersect(a, b *regexp.Regexp) bool {
	programs := [2]*syntax.Prog{compile(a), compile(b)}
	type pair [2]uint32
	queue := []pair{{uint32(programs[0].Start), uint32(programs[1].Start)}}
	seen := map[pair]bool{}
	for len(queue) > 0 && len(seen) < maxStatePairs {
		at := queue[0]
		if queue = queue[1:]; seen[at] {
			continue
		}
		seen[at] = true
		x, y := &programs[0].Inst[at[0]], &programs[1].Inst[at[1]]
		if x.Op == syntax.InstMatch && y.Op == syntax.InstMatch {
			return true
		}
		for _, next := range freeMoves(x) {
			queue = append(queue, pair{next, at[1]})
		}
		for _, next := range freeMoves(y) {
			queue = append(queue, pair{at[0], next})
		}
		if shareRune(x, y) {
			queue = append(queue, pair{x.Out, y.Out})
		}
	}
	return len(queue) > 0
}

func compile(expression *regexp.Regexp) *syntax.Prog {
	parsed, _ := syntax.Parse(expression.String(), syntax.POSIX) // it has been compiled before
	program, _ := syntax.Compile(parsed.Simplify())
	return program
}

func freeMoves(i *syntax.Inst) []uint32 {
	switch i.Op {
	case syntax.InstAlt, syntax.InstAltMatch:
		return []uint32{i.Out, i.Arg}
	case syntax.InstCapture, syntax.InstEmptyWidth, syntax.InstNop:
		return []uint32{i.Out}
	default:
		return nil
	}
}

// shareRune tries ASCII, and one character for all the rest: expressions are ASCII.
func shareRune(x, y *syntax.Inst) bool {
	for r := rune(' '); r <= 0x80 && len(x.Rune) > 0 && len(y.Rune) > 0; r++ {
		if x.MatchRune(r) && y.MatchRune(r) {
			return true
		}
	}
	return false
}
