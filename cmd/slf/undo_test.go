package main

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/locator"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

// placesOf has each entry of the table, on a line of its own.
func placesOf(node *harness.Node) string {
	hostsAndVersion := regexp.MustCompile(`(?m),[^,\n]*,[^,\n]*$`) // which go with whatever row comes first
	return sortedLines(hostsAndVersion.ReplaceAllString(node.CLI("map", "export").OK(), ""))
}

func withPools(t *testing.T, rows string) *harness.Node {
	node := harness.Locator(t)
	awaitLevel2(t, node)
	node.CLI("pool", "set", "east", hss1).OK()
	node.CLI("pool", "set", "west", hss2).OK()
	node.Feed("aor,server,user\n"+rows, "map", "import", "-").OK()
	return node
}

func TestDiffListsWhatAnImportWouldChange(t *testing.T) {
	t.Parallel()
	node := withPools(t, "sip:same@x,east,\nsip:moved@x,east,\nsip:gone@x,west,\ntel:+1*,west,\n")
	before := placesOf(node)
	const file = "aor,server\nsip:same@x,east\nsip:moved@x,west\nsip:new@x,east\ntel:+1*,west\n"
	diff := func(args ...string) string {
		return sortedLines(node.Feed(file, append([]string{"map", "diff", "-"}, args...)...).OK())
	}
	const changes = "+ sip:new@x east\n~ sip:moved@x east -> west\n"
	Equal(t, "the diff", diff(), sortedLines(changes))
	Equal(t, "with --prune", diff("--prune"), sortedLines(changes+"- sip:gone@x west\n"))
	Equal(t, "with --prune of another pool", diff("--prune", "--pool", "east"), sortedLines(changes))
	Contains(t, diff("--json"), `{"identity":"sip:moved@x","from":{"server":"east"},"to":{"server":"west"}}`)
	node.Feed(file, "map", "diff", "-", "--pool", "east").Fails("--prune")
	node.Feed(file+"nonsense,east\n", "map", "diff", "-").Fails("line 6")
	Equal(t, "the table", placesOf(node), before)
}

func TestPruneRefusesASurprisingShare(t *testing.T) {
	t.Parallel()
	rows := func(count int, pool string) (text string) {
		for i := range count {
			text += fmt.Sprintf("sip:%s%d@x,%s,\n", pool, i, pool)
		}
		return text
	}
	node := withPools(t, rows(100, "east")+rows(100, "west"))
	prune := func(rows string, args ...string) harness.Result {
		return node.Feed("aor,server,user\n"+rows, append([]string{"map", "import", "-", "--prune"}, args...)...)
	}
	before := placesOf(node)
	prune(rows(95, "east")+"sip:new@x,east,\n").Fails("105 of 200", "--force")
	prune(rows(99, "east")+"bad,east,\n", "--pool", "east", "--skip-invalid").Fails("invalid rows")
	prune(rows(95, "east"), "--pool", "north").Fails("north")
	Equal(t, "the table after the refusals", placesOf(node), before)
	prune(rows(95, "east"), "--pool", "east").OK("5 deleted")
	prune(rows(95, "east"), "--force").OK("100 deleted")
	node.CLI("map", "undo").OK("100 recreated")
	node.CLI("map", "get", "sip:west7@x").OK("west")
	node.CLI("map", "undo").Fails("nothing to undo")
}

func TestUndoLeavesWhatHasChangedSince(t *testing.T) {
	t.Parallel()
	node := withPools(t, "sip:a@x,east,\nsip:b@x,east,\nsip:c@x,east,\n")
	node.Feed("aor,server\nsip:a@x,west\nsip:b@x,west\nsip:c@x,west\nsip:d@x,aaa://new\nsip:e@x,west\n", "map", "import", "-").OK()
	node.Feed("nonsense,west\n", "map", "import", "-").Fails() // which is not the last import
	node.CLI("map", "set", "sip:b@x", "aaa://other").OK()
	node.CLI("map", "set", "sip:c@x", "east").OK()
	node.CLI("map", "set", "sip:c@x", "west").OK()
	node.CLI("map", "undo", "--dry-run").OK("5 changes")
	node.CLI("map", "undo").OK("left sip:b@x", "left sip:c@x", "2 deleted, 0 recreated, 1 reverted, 2 left")
	for aor, server := range map[string]string{"sip:a@x": hss1, "sip:b@x": "aaa://other", "sip:c@x": hss2} {
		node.CLI("map", "get", aor).OK(server)
	}
	node.CLI("map", "get", "sip:d@x").Fails()
}

func TestUndoFileIsCheckedBeforeItIsUsed(t *testing.T) {
	t.Parallel()
	node, path := withPools(t, "sip:a@x,east,\n"), filepath.Join(t.TempDir(), "undo")
	node.Feed(numbered(3000, "west"), "map", "import", "-", "--undo-file", path).OK()
	after, journal := placesOf(node), string(Must(os.ReadFile(path)))
	for cause, spoilt := range map[string]string{
		"damaged": journal[:len(journal)-20], "is not a file that an import": "aor,server\n",
		"newer than this release": strings.Replace(journal, `"version":1`, `"version":2`, 1),
	} {
		node.CLI("map", "undo", "--undo-file", harness.WriteFile(t, "spoilt", spoilt)).Fails(cause)
	}
	harness.Locator(t).CLI("map", "undo", "--undo-file", path).Fails("is of the cluster")
	Equal(t, "the table after the refusals", placesOf(node), after)
	node.CLI("map", "undo", "--undo-file", path).OK("3000 deleted")
}

// Rows move users, give identities to users and take them away, in any mix.
func TestUndoRestoresTheTableAfterRandomImports(t *testing.T) {
	t.Parallel()
	random, node := rand.New(rand.NewPCG(1, 6)), withPools(t, "sip:first@x,east,\n")
	randomFile := func() string {
		rows, poolOf := map[int]string{}, map[string]string{}
		for range 1 + random.IntN(10) {
			user, pool := []string{"", "", "u1", "u2", "u3"}[random.IntN(5)], []string{"east", "west"}[random.IntN(2)]
			if user != "" && poolOf[user] != "" {
				pool = poolOf[user]
			}
			poolOf[user] = pool
			i := random.IntN(10)
			rows[i] = fmt.Sprintf("%s,%s,%s\n", fmt.Sprintf([]string{"sip:%d@x", "tel:+1%d", "tel:+2%d*"}[i%3], i), pool, []string{user, user, ""}[i%3])
		}
		return "aor,server,user\n" + strings.Join(slices.Sorted(maps.Values(rows)), "")
	}
	undone := 0
	for round := range 60 {
		before, file := placesOf(node), randomFile()
		args := []string{"map", "import", "-", "--prune", "--force"}[:3+2*random.IntN(2)]
		if node.Feed(file, args...).Err != nil {
			Equal(t, "the table after a refused import", placesOf(node), before)
			continue
		}
		if round%3 == 0 || placesOf(node) == before {
			continue
		}
		node.CLI("map", "undo").OK(" 0 left")
		Equal(t, fmt.Sprintf("the table after the undo of %q with\n%s", args, file), placesOf(node), before)
		undone++
	}
	Equal(t, "enough were undone", undone > 15, true)
}

func TestDeleteByFileOrFilter(t *testing.T) {
	t.Parallel()
	node := withPools(t, "sip:a@x,east,ann\ntel:+15550100,east,ann\ntel:+15550101,west,\ntel:+4420,west,\n")
	node.Feed(numbered(50, "east"), "map", "import", "-").OK()
	before := placesOf(node)
	node.CLI("map", "delete", "--prefix", "+1555", "--dry-run").OK("- tel:+15550100", "- tel:+15550101", "2 entries would be")
	node.CLI("map", "delete", "--server", "east").Fails("--force")
	node.CLI("map", "delete").Fails("give one of")
	node.CLI("map", "delete", "sip:a@x", "--server", "east").Fails("give one of")
	node.Feed("tel:+4420\nnonsense\n", "map", "delete", "--file", "-").Fails("line 2")
	Equal(t, "the table after the refusals", placesOf(node), before)

	node.CLI("map", "delete", "--prefix", "+1555", "--server", "west").OK("deleted 1 entries")
	node.CLI("map", "undo").OK("1 recreated")
	node.Feed("user:ann\ntel:+4420\nsip:nobody@x\n", "map", "delete", "--file", "-").OK("deleted 3 entries")
	node.CLI("map", "get", "user:ann").Fails()
	node.CLI("map", "undo").OK("3 recreated")
	Equal(t, "the table after the undos", placesOf(node), before)
}

func TestDeletesSpareSubscribers(t *testing.T) {
	t.Parallel()
	sl, _, _ := harness.Sharded(t)
	sl.AddSubscriber("alice")
	sl.Feed("aor,server\nsip:x@x,aaa://other\n", "map", "import", "-", "--prune", "--force").Fails("1 entries were not deleted")
	sl.CLI("map", "delete", "--search", "alice", "--force").Fails("1 entries were not deleted")
	sl.CLI("map", "get", alice).OK("alice")
}

func TestListsCanBeSearched(t *testing.T) {
	t.Parallel()
	node := withPools(t, "sip:a@x,east,Ann\nsip:joanna@x,west,\nsip:b@x,west,\ntel:+1*,west,\n*@x,east,\n")
	found := func(args ...string) (identities []string) {
		for _, e := range harness.JSON[locator.Page](node.CLI(append([]string{"map", "list", "--json"}, args...)...)).Entries {
			identities = append(identities, e.Identity)
		}
		return slices.Sorted(slices.Values(identities))
	}
	Equal(t, "by a part", fmt.Sprint(found("--search", "aNN")), "[sip:a@x sip:joanna@x user:Ann]")
	Equal(t, "rules", fmt.Sprint(found("--rules")), "[*@x tel:+1*]")
	Equal(t, "rules of a pool", fmt.Sprint(found("--rules", "--server", "west")), "[tel:+1*]")
}
