package delay

import (
	"testing"
	"time"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestReading(t *testing.T) {
	now := time.Now()
	for name, c := range map[string]struct {
		took         []time.Duration
		ago, pending time.Duration
		want         time.Duration
	}{
		"idle":       {},
		"a hiccup":   {took: []time.Duration{1, 1, 900}, want: 1},
		"slow":       {took: []time.Duration{1, 1, 800, 900}, want: 800},
		"recovered":  {took: []time.Duration{900, 900, 900, 1, 2}, want: 2},
		"long ago":   {took: []time.Duration{900, 900, 900}, ago: memory},
		"hung":       {took: []time.Duration{1, 1, 1}, pending: time.Hour, want: time.Hour},
		"first step": {took: []time.Duration{7}, want: 7},
	} {
		var m Meter
		for _, took := range c.took {
			m.record(step{now.Add(-c.ago - took), now.Add(-c.ago)})
		}
		if c.pending > 0 {
			m.running = []time.Time{now.Add(-c.pending)}
		}
		Equal(t, name, m.readAt(now).Delay(), c.want)
	}
}
