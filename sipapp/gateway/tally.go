package gateway

import (
	"sync/atomic"

	"layeh.com/radius"
)

// outcome is what came of a RADIUS request.
type outcome int

const (
	accepted outcome = iota
	rejected
	challenged
	dropped
	unanswered
)

var outcomeNames = [...]string{"accepted", "rejected", "challenged", "dropped", "unanswered"}

type tally struct {
	counts [len(outcomeNames)]atomic.Uint64
}

func (t *tally) count(o outcome) { t.counts[o].Add(1) }

func (t *tally) countReply(code radius.Code) {
	switch code {
	case radius.CodeAccessAccept:
		t.count(accepted)
	case radius.CodeAccessChallenge:
		t.count(challenged)
	default:
		t.count(rejected)
	}
}

// Outcomes counts the RADIUS requests: accepted, rejected, challenged, dropped for what they are, or unanswered.
func (t *tally) Outcomes() map[string]uint64 {
	counts := map[string]uint64{}
	for i, name := range outcomeNames {
		counts[name] = t.counts[i].Load()
	}
	return counts
}
