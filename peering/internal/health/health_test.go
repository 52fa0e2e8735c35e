package health

import (
	"fmt"
	"strings"
	"testing"
	"time"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

// play takes steps: a time is a request that is answered so late, "+time" a pause, "lost" a request
// with no answer yet, "timeout" its end, "closed" the connection's, and "suspect" another node's word.
func play(story string) string {
	t, now := &Tracker{Limits: LimitsFor(5 * time.Second)}, Moment(1)
	for step := range strings.FieldsSeq(story) {
		d, _ := time.ParseDuration(step)
		switch {
		case step == "lost":
			t.Sent(now)
		case step == "timeout":
			t.TimedOut(now, 5*time.Second)
		case step == "suspect":
			t.Suspect(now)
		case step == "closed":
			t.Disconnected()
		case step[0] == '+':
			now += d
		default:
			t.Sent(now)
			now += d
			t.Answered(now, d)
		}
		t.Judge(now)
	}
	v := t.Judge(now)
	return fmt.Sprintf("%s %.1f", [...]string{"healthy", "recovering", "slow", "silent"}[v.State], v.Share)
}

func TestStories(t *testing.T) {
	const recovered = "lost +2s +1s 1ms 1ms 1ms "
	for story, want := range map[string]string{
		"1ms +1h":                         "healthy 1.0",
		"200ms 200ms 200ms 200ms 200ms":   "healthy 1.0",
		"1ms 4s 1ms":                      "healthy 1.0",
		"lost +900ms":                     "healthy 1.0",
		"lost 1ms +5s timeout":            "healthy 1.0",
		"lost closed +2s":                 "healthy 1.0",
		"lost +1100ms":                    "silent 1.0",
		"lost +600ms lost +600ms":         "silent 1.0",
		"lost +2s closed +1h":             "silent 1.0",
		"900ms 900ms 900ms":               "slow 1.0",
		"lost +2s 3s":                     "slow 1.0",
		"lost +2s 1ms 1ms 1ms":            "slow 1.0",
		"lost +2s +1s 1ms 1ms 400ms 1ms":  "slow 1.0",
		"suspect":                         "slow 1.0",
		"1ms +2s suspect":                 "slow 1.0",
		"1ms suspect":                     "healthy 1.0",
		"suspect +1s 1ms 1ms 1ms suspect": "recovering 0.0",
		recovered:                         "recovering 0.0",
		recovered + "+4s":                 "recovering 0.4",
		recovered + "+10s":                "healthy 1.0",
		// A relapse is held twice as long.
		recovered + "lost +2s +1s 1ms 1ms 1ms": "slow 1.0",
		recovered + "lost +2s +2s 1ms 1ms 1ms": "recovering 0.0",
	} {
		Equal(t, story, play(story), want)
	}
}
