package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/locator"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func TestHistoryIsTheSameOnEveryNode(t *testing.T) {
	t.Parallel()
	nodes := locators(t, 3).Found()
	awaitLevel2(t, nodes...)
	nodes[0].CLI("pool", "set", "east", hss1).OK()
	nodes[1].CLI("map", "set", alice, "east").OK()
	nodes[2].CLI("map", "set", alice, hss2).OK()
	nodes[0].CLI("map", "import", harness.WriteFile(t, "big.csv", numbered(25_000, "east"))).OK()
	nodes[1].CLI("map", "import", harness.WriteFile(t, "small.csv", "sip:one@x,east\nsip:two@x,east\n")).OK()
	nodes[2].CLI("route", "set", "example.net", "redirect", "east").OK()
	nodes[0].CLI("map", "delete", alice).OK()

	all := nodes[0].CLI("map", "history").OK("anonymous at 127.0.0.1", "pool east", "route example.net", "import of big.csv", "25000 created", "by import of small.csv")
	Equal(t, "lines, with the heading", strings.Count(all, "\n"), 9)
	hers := nodes[1].CLI("map", "history", "SIP:alice@EXAMPLE.com").OK("nothing -> east", "east -> "+hss2, hss2+" -> nothing")
	Equal(t, "lines about one identity", strings.Count(hers, "\n"), 4)
	imported, _, _ := strings.Cut(numbered(1, "east"), ",")
	nodes[1].CLI("map", "history", imported).OK("import of big.csv")

	nodes[2].Kill()
	nodes[2].Start().Ready()
	joiner := harness.NewNode(t, "locator", "late.example.com").Start("--join", nodes[0].API).Ready()
	for _, node := range append(nodes, joiner) {
		Equal(t, "the history at "+node.Host, node.CLI("map", "history").OK(), all)
	}
	nodes[0].CLI("cluster", "verify").OK()

	first := harness.JSON[locator.HistoryPage](nodes[0].CLI("map", "history", "--limit", "5", "--json"))
	rest := harness.JSON[locator.HistoryPage](joiner.CLI("map", "history", "--after", first.Next, "--json"))
	Equal(t, "the pages", fmt.Sprint(len(first.Events), len(rest.Events), rest.Next == ""), "5 3 true")

	nodes[0].CLI("restore", saveBackup(t, nodes[0])).OK()
	Contains(t, joiner.CLI("map", "history").OK(), "the backup of", "import of big.csv")
}

func TestHistorySaysWhoMovedAUser(t *testing.T) {
	t.Parallel()
	const token = "a-token-of-the-night-shift"
	tokens := []string{"--admin-token-file", harness.WriteFile(t, "tokens", "night-shift "+token)}
	as := []string{"--token-file", harness.WriteFile(t, "token", token)}
	sl := harness.Locator(t, tokens...)
	for _, name := range []string{"east", "west"} {
		shard := harness.NewNode(t, "server", name+".example.com", tokens...).Start().Ready()
		sl.CLI(append([]string{"pool", "set", name, shard.URI(), "--shard-api", shard.API}, as...)...).OK()
	}
	sl.AddSubscriber("alice", append(as, "--shard", "east")...)
	sl.CLI(append([]string{"move", "alice", "--to", "west"}, as...)...).OK()
	for _, identity := range []string{"alice", alice} {
		latest := harness.JSON[locator.HistoryPage](sl.CLI(append([]string{"map", "history", identity, "--json"}, as...)...)).Events[0]
		Equal(t, "the move, under "+identity, fmt.Sprint(latest.Who, " ", latest.From, " ", latest.To), "night-shift east west")
	}
}

func TestSubscribersAreKnownByAnyIdentity(t *testing.T) {
	t.Parallel()
	sl, _, west := harness.Sharded(t)
	sl.AddSubscriber("alice", "--aor", "tel:+15550100", "--shard", "east")
	sl.AddSubscriber("bob", "--shard", "west")
	sl.CLI("move", "tel:+1-555-0100", "--to", "west", "--dry-run").OK("1 users would be moved")
	sl.CLI("move", "+15550100", alice, "--to", "west").OK("moved 1 of 1")
	for _, node := range []*harness.Node{sl, west} {
		for _, identity := range []string{alice, "<SIP:alice@Example.com>", "tel:+15550100", "15550100", "user:alice"} {
			node.CLI("subscriber", "get", identity).OK("alice", "tel:+15550100")
		}
		Contains(t, node.Get("/v1/subscribers/tel:+15550100"), `"name":"alice"`)
		node.CLI("subscriber", "get", "sip:nobody@example.com").Fails("no subscriber")
		Equal(t, "lines of a search", strings.Count(node.CLI("subscriber", "list", "--search", "5550").OK("alice"), "\n"), 2)
	}
	sl.CLI("subscriber", "set", alice, "--barred").OK("alice")
	sl.CLI("subscriber", "add", "tel:+15550100", "--aor", "sip:odd@example.com").OK()
	sl.CLI("subscriber", "delete", "tel:+15550100").OK() // a name comes first
	sl.CLI("subscriber", "get", "alice").OK()
	sl.CLI("subscriber", "delete", alice).OK()
	sl.CLI("subscriber", "get", "alice").Fails("no subscriber")
}
