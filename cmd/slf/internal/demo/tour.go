package demo

import (
	"context"
	_ "embed" // the sample files
	"errors"
	"fmt"
	"io"
	"strings"
)

var (
	//go:embed sample.csv
	sampleTable string
	//go:embed subscribers.csv
	sampleSubscribers string
)

const alice, alicesPassword, registrar = "sip:alice@example.com", "wonderland", "sip:registrar.example.com"

// Run gives the tour, and if stay is set keeps its nodes up until ctx ends.
func Run(ctx context.Context, out io.Writer, stay bool) error {
	s, err := newStage(ctx, out)
	if err != nil {
		return err
	}
	// The first of each mode gets that mode's default ports, if they are free.
	locators := cluster{s.plan("locator", "sl1.example.com", 0), s.plan("locator", "sl2.example.com", 10), s.plan("locator", "sl3.example.com", 20)}
	east, west := s.plan("server", "east.example.com", 1), s.plan("server", "west.example.com", 11)
	s.sayf("== Starting three locators and two shards")
	for _, n := range locators {
		s.start(n, "--bootstrap-expect", "3", "--join", locators.apis())
	}
	s.start(east)
	s.start(west)
	s.awaitReady(s.nodes...)
	atAPI, atPeer := "--api="+locators[0].api, "--peer="+locators[0].uri()
	s.run("cluster", "status", atAPI)
	s.run("pool", "set", "east", east.uri(), "--shard-api", east.api, atAPI)
	s.run("pool", "set", "west", west.uri(), "--shard-api", west.api, atAPI)

	s.sayf("\n== Provisioning users on the shards, and mapping others to third parties' servers")
	s.write("subscribers.csv", sampleSubscribers)
	s.run("subscriber", "import", "subscribers.csv", atAPI)
	s.write("table.csv", sampleTable)
	s.run("map", "import", "table.csv", atAPI)

	s.sayf("\n== Alice registers with Digest: UAR, MAR, MAR and SAR, after one redirect")
	s.feed(alicesPassword, "query", "register", alice, "--user", "alice", "--server-uri", registrar, "--password-stdin", "--brief", "--expect", "2001", atPeer)
	s.sayf("\n== A call to her number: the locator redirects, and her shard names her SIP server")
	s.run("query", "lir", "tel:+15550100", "--expect", "2001", atPeer)

	s.killLeader(locators)
	s.run("cluster", "status", atAPI)
	if stay && s.err == nil {
		s.sayf("\n== It all stays up until you press Ctrl-C. Open http://%s/, or try:\n", locators[0].api)
		for _, args := range [][]string{
			{"map", "get", "tel:+442079460000", atAPI}, {"subscriber", "get", "alice", atAPI}, {"pool", "drain", "east", atAPI},
			{"query", "lir", alice, atPeer}, {"bench", "--aor", "'tel:+44########'", "--rate", "50000", atPeer},
		} {
			s.sayf("  %s %s", s.binary, strings.Join(args, " "))
		}
		<-ctx.Done()
	}
	if s.err != nil && ctx.Err() == nil {
		s.err = fmt.Errorf("the demo has failed: %w\n%s", s.err, s.lastWords())
	}
	return errors.Join(s.err, s.close())
}
