package overload

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

var hss = Subject{HostReport, wire.AppCx, "hss.example.com"}

func TestParse(t *testing.T) {
	sequence, kind := wire.Uint64(wire.OCSequenceNumber, 7), wire.Uint32(wire.OCReportType, RealmReport)
	number := wire.Uint32[uint32]
	for name, c := range map[string]struct {
		members []wire.AVP
		want    string
	}{
		"defaults":       {[]wire.AVP{sequence, kind}, "{1 7 0 30s}"},
		"whole":          {[]wire.AVP{sequence, kind, number(wire.OCReductionPercentage, 100), number(wire.OCValidityDuration, 0)}, "{1 7 100 0s}"},
		"valid too long": {[]wire.AVP{sequence, kind, number(wire.OCValidityDuration, 86401)}, "{1 7 0 30s}"},
		"over 100":       {[]wire.AVP{sequence, kind, number(wire.OCReductionPercentage, 101)}, ""},
		"no sequence":    {[]wire.AVP{kind}, ""},
		"another kind":   {[]wire.AVP{sequence, number(wire.OCReportType, 2)}, ""},
	} {
		got := ""
		if report, ok := Parse(wire.Group(wire.OCOLR, c.members...)); ok {
			got = fmt.Sprint(report)
		}
		Equal(t, name, got, c.want)
	}
}

func TestWhichReportCounts(t *testing.T) {
	const minute = time.Minute
	for name, c := range map[string]struct {
		first, second Report
		secondAt, at  Moment
		want          float64
	}{
		"a later one":       {Report{0, 1, 50, minute}, Report{0, 2, 20, minute}, 0, 0, 0.2},
		"a repeated one":    {Report{0, 1, 50, minute}, Report{0, 1, 20, minute}, minute, 2 * minute, 0},
		"an overtaken one":  {Report{0, 2, 50, 0}, Report{0, 1, 20, minute}, 0, 0, 0},
		"a rolled-over one": {Report{0, math.MaxUint64, 50, minute}, Report{0, 0, 20, minute}, 0, 0, 0.2},
		"a new overload":    {Report{0, 9, 50, minute}, Report{0, 0, 20, minute}, 2 * minute, 2 * minute, 0.2},
		"a withdrawal":      {Report{0, 1, 50, minute}, Report{0, 2, 50, 0}, 0, 0, 0},
		"one that fades":    {Report{0, 1, 50, minute}, Report{0, 2, 100, minute}, 0, minute + fadeTime/2, 0.5},
	} {
		var r Reacting
		r.Receive(hss, c.first, 0)
		r.Receive(Subject{HostReport, wire.AppCx, "HSS.example.com"}, c.second, c.secondAt)
		Equal(t, name, r.Reduction(hss, c.at), c.want)
		Equal(t, name+", for another application", r.Reduction(Subject{HostReport, wire.AppSh, hss.Name}, c.at), 0)
	}
}

func TestLowPrioritiesAreShedFirst(t *testing.T) {
	const rounds = 10_000
	priorities, random := []wire.Priority{0, 5, 10, 15}, rand.New(rand.NewPCG(1, 2))
	for reduction, want := range map[float64]string{
		0: "[0.0 0.0 0.0 0.0]", 0.125: "[0.0 0.0 0.0 0.5]", 0.625: "[0.0 0.5 1.0 1.0]", 0.95: "[0.0 1.0 1.0 1.0]", 1: "[1.0 1.0 1.0 1.0]",
	} {
		var r Reacting
		shed := make([]float64, len(priorities))
		for range rounds {
			for i, priority := range priorities {
				if r.Abates(reduction, priority, random.Float64()) {
					shed[i] += 1.0 / rounds
				}
			}
		}
		Equal(t, fmt.Sprint("shed at ", reduction), fmt.Sprintf("%.1f", shed), want)
	}
}

// A server with a queue gets three times what it can do, from a node that reacts to its reports.
func TestReportsKeepAServerBusyButNotFlooded(t *testing.T) {
	const perTick, room, tick = 3, 300, time.Millisecond
	server, random := NewReporting(time.Unix(0, 0)), rand.New(rand.NewPCG(3, 4))
	var client Reacting
	var now Moment
	queued := 0
	run := func(span time.Duration, offered int) (done, refused int) {
		for end := now + span; now < end; now += tick {
			for range offered {
				if client.Abates(client.Reduction(hss, now), wire.DefaultPriority, random.Float64()) {
					continue
				}
				arrival := Admitted
				switch {
				case queued == room:
					arrival = Refused
					refused++
				case queued >= room*9/10:
					arrival = Crowded
				}
				queued = min(room, queued+1)
				server.Note(arrival, now)
				if report, ok := Parse(server.AVPs().Find(wire.OCOLR)); ok {
					client.Receive(hss, report, now)
				}
			}
			done += min(queued, perTick)
			queued -= min(queued, perTick)
		}
		return done, refused
	}
	run(300*time.Millisecond, 3*perTick)
	Equal(t, "the reduction after a burst", client.Highest(now), 0)
	run(3*time.Second, 3*perTick)
	done, refused := run(20*time.Second, 3*perTick)
	if capacity := 20_000 * perTick; done < capacity*9/10 || refused > capacity/10 {
		t.Errorf("of a capacity of %d, %d were done, and %d more refused", capacity, done, refused)
	}
	run(6*time.Second, 1)
	Equal(t, "the reduction afterwards", client.Highest(now), 0)
	Equal(t, "the report is gone", server.AVPs().Find(wire.OCOLR) == nil, true)
}
