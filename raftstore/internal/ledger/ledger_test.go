package ledger

import (
	"testing"
	"time"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

const lease = 5 * time.Second

var (
	start  = time.Now()
	first  = Holder{"a", "1"}
	second = Holder{"a", "2"}
)

func at(seconds int) time.Time { return start.Add(time.Duration(seconds) * time.Second) }

func grant(l *Ledger, now time.Time, holders ...Holder) {
	Must(l.Witness(now, Round{Term: 1, Promise: time.Second, Holders: holders, Lease: lease}, false))
}

func TestBound(t *testing.T) {
	for name, c := range map[string]struct {
		history    func(*Ledger)
		asked, end int // in seconds
	}{
		"just started":         {func(*Ledger) {}, 2, 5},
		"nothing for long":     {func(*Ledger) {}, 10, 10},
		"granted":              {func(l *Ledger) { grant(l, at(8), first) }, 10, 13},
		"granted to another":   {func(l *Ledger) { grant(l, at(8), Holder{"b", "1"}) }, 10, 10},
		"run out":              {func(l *Ledger) { grant(l, at(2), first) }, 10, 10},
		"extended":             {func(l *Ledger) { Check(t, l.Extend(at(9), first, lease)) }, 10, 14},
		"released":             {func(l *Ledger) { grant(l, at(1), first); l.Release(first) }, 2, 2},
		"a late release":       {func(l *Ledger) { grant(l, at(1), second); l.Release(first) }, 2, 6},
		"new voters":           {func(l *Ledger) { l.Doubt(at(9)) }, 10, 14},
		"doubt beats releases": {func(l *Ledger) { l.Release(first); l.Doubt(at(9)) }, 10, 14},
	} {
		l := New(start, false)
		c.history(l)
		testimony := Must(l.Witness(at(c.asked), Round{Term: 2}, false))
		Equal(t, name, at(c.asked).Add(testimony.Bound("a", lease)), at(c.end))
	}
}

func TestRefusals(t *testing.T) {
	l := New(start, false)
	witness := func(now time.Time, term uint64, onlyVoter bool) error {
		_, err := l.Witness(now, Round{Term: term, Promise: 2 * time.Second}, onlyVoter)
		return err
	}
	Equal(t, "an extension in the first run", New(start, true).Extend(start, first, lease), nil)
	Equal(t, "a round at the start", witness(start, 1, false), ErrJustStarted)
	Equal(t, "an extension soon after", l.Extend(at(1), first, lease), ErrJustStarted)
	Equal(t, "the only voter's round", witness(start, 1, true), nil)
	Equal(t, "a round", witness(at(3), 2, false), nil)
	Equal(t, "an earlier leader's round", witness(at(3), 1, false), ErrLaterTerm)
	Equal(t, "an extension under a promise", l.Extend(at(4), first, lease), ErrPromised)
	Equal(t, "an extension after it", l.Extend(at(5), first, lease), nil)
}
