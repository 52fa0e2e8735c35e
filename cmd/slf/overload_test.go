package main

import (
	"bytes"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func priority(p wire.Priority) wire.AVP { return wire.Uint32(wire.DRMP, p) }

// overloadReport is a host report that holds for an hour.
func overloadReport(sequence uint64, percent uint32) wire.AVP {
	return wire.Group(wire.OCOLR, wire.Uint64(wire.OCSequenceNumber, sequence), wire.Uint32(wire.OCReportType, uint32(0)),
		wire.Uint32(wire.OCReductionPercentage, percent), wire.Uint32(wire.OCValidityDuration, uint32(3600)))
}

func TestProxyDivertsBeforeItRefusesAndShedsByPriority(t *testing.T) {
	t.Parallel()
	const rounds = 200
	node, first, second := proxied(t, "--proxy", "--answer-timeout", "1m")
	p := OpenRaw(t, node.Diameter, "client.example.com")
	first.AnswerWith(wire.Success, peering.OverloadFeatures(), overloadReport(1, 100))
	answer := p.Ask(p.LIR(alice))
	Equal(t, "the proxy offers to react", first.Next(t).ReactsToOverload(), true)
	Equal(t, "a client that does not gets no report", answer.Find(wire.OCOLR) == nil && answer.Find(wire.OCSupportedFeatures) == nil, true)
	Equal(t, "diverted", resultAndOrigin(p.Ask(p.LIR(alice))), "2001 hss2")
	node.CLI("host", "list").OK("100%")

	second.AnswerWith(wire.Success, peering.OverloadFeatures(), overloadReport(1, 50))
	p.Ask(p.LIR(alice))
	refused := map[wire.Priority]int{}
	for range rounds {
		for _, level := range []wire.Priority{wire.HighestPriority, 5, wire.LowestPriority, wire.LowestPriority, wire.LowestPriority} {
			if resultAndOrigin(p.Ask(p.LIR(alice, priority(level)))) == "5012 sl" {
				refused[level]++
			}
		}
	}
	if refused[wire.HighestPriority] > 0 || refused[5] > rounds/10 || refused[wire.LowestPriority] < 2*rounds {
		t.Errorf("the refusals by priority are %v", refused)
	}

	answer = p.Ask(p.LIR(alice, peering.OverloadFeatures(), toHost(second.OriginHost()), priority(wire.LowestPriority)))
	Equal(t, "a client that reacts itself is not held back twice", resultAndOrigin(answer), "2001 hss2")
	Equal(t, "and gets the report", answer.Find(wire.OCOLR) != nil, true)

	second.AnswerWith(wire.Success, peering.OverloadFeatures(), overloadReport(2, 0))
	p.Ask(p.LIR(alice, priority(wire.HighestPriority)))
	for range rounds {
		Equal(t, "once it has ended", resultAndOrigin(p.Ask(p.LIR(alice, priority(wire.LowestPriority)))), "2001 hss2")
	}
}

func TestServerTakesPartInOverloadControl(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "server", "hss.example.com").Start().Ready()
	p := OpenRaw(t, node.Diameter, "client.example.com")
	answer := p.Ask(p.LIR(alice, peering.OverloadFeatures(), priority(3)))
	Equal(t, "the result", answer.Result(), wire.UserUnknown)
	Equal(t, "to one that takes part", answer.Find(wire.OCSupportedFeatures) != nil, true)
	Equal(t, "to another", p.Ask(p.LIR(alice)).Find(wire.OCSupportedFeatures) != nil, false)
}

func TestServerReportsAFloodOfLookups(t *testing.T) {
	t.Parallel()
	p := OpenRaw(t, harness.Server(t).Diameter, "client.example.com")
	burst := bytes.Repeat(p.LIR(alice, peering.OverloadFeatures()), 10_000)
	flooding := make(chan struct{})
	go func() {
		defer close(flooding)
		for err := error(nil); err == nil; {
			_, err = p.Write(burst)
		}
	}()
	for giveUp := time.Now().Add(Patience); p.Expect(wire.LocationInfo).Find(wire.OCOLR) == nil; {
		Equal(t, "no report has come in time", time.Now().After(giveUp), false)
	}
	Check(t, p.Close())
	<-flooding
}
