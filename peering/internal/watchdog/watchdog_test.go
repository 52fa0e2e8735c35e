package watchdog

import (
	"testing"
	"time"
)

func TestTransitions(t *testing.T) {
	// Events: t is the timer, d a DWA, m any other message.
	for _, c := range []struct {
		wasDown bool
		events  string
		state   State
		last    Action
	}{
		{false, "t", Okay, SendWatchdog},
		{false, "tdt", Okay, SendWatchdog},
		{false, "tmt", Suspect, Failover},
		{false, "ttm", Okay, Failback},
		{false, "ttt", Down, Close},
		{false, "d", Okay, None},
		{true, "dd", Reopen, SendWatchdog},
		{true, "ddd", Okay, Failback},
		{true, "mmm", Reopen, None},
		{true, "ddtddd", Reopen, SendWatchdog},
		{true, "tt", Down, Close},
	} {
		w, last := Start(c.wasDown)
		for _, event := range c.events {
			if event == 't' {
				last = w.Expire()
			} else {
				last = w.Receive(event == 'd')
			}
		}
		if w.State != c.state || last != c.last {
			t.Errorf("%+v: ended in %v with action %d", c, w.State, last)
		}
	}
}

func TestJitterIsTwoSecondsEitherWay(t *testing.T) {
	least, most := time.Hour, time.Duration(0)
	for range 1000 {
		interval := Interval(30 * time.Second)
		least, most = min(least, interval), max(most, interval)
	}
	if least < 28*time.Second || least > 29*time.Second || most < 31*time.Second || most > 32*time.Second {
		t.Errorf("intervals from %v to %v", least, most)
	}
}
