//go:build compat

package compat

import (
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func TestReleaseDropsNoRealm(t *testing.T) {
	sl, east, _ := releasedDeployment(t)
	const table = "username,domain,password\nalice,example.org,secret\n"
	sl.Feed(table, "subscriber", "import", "-", "--shard", "east").Fails("realm", "upgrade")
	upgrade(east)
	sl.AddSubscriber("bob", "--shard", "east")
	released := releasedCLI(t, sl, "subscriber", "export").OK()
	Equal(t, "an export with no realm", sl.CLI("subscriber", "export").OK(), released)

	sl.Feed(table, "subscriber", "import", "-", "--shard", "east").OK("1 created")
	releasedCLI(t, sl, "subscriber", "export").Fails("realms", "newer slf")
	exported := harness.WriteFile(t, "export.csv", sl.CLI("subscriber", "export").OK())
	releasedCLI(t, sl, "subscriber", "import", exported).Fails("newer slf")
	sl.CLI("move", "alice@example.org", "--to", "west").Fails("newer slf")
	releasedCLI(t, sl, "move", "alice@example.org", "--to", "west").Fails("newer slf")
	east.CLI("subscriber", "get", "alice@example.org").OK("realm")
}
