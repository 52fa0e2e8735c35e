package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/api"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

// A mover that is slow, not dead, takes its next step after the world has changed.
func TestLateStepsOfAMoveLoseNobody(t *testing.T) {
	t.Parallel()
	sl, east, west := harness.Sharded(t)
	sl.Import([]string{"changed", "deleted", "discarded", "twice", "returned", "orphan"}, "--shard", "east")
	ctx, from, to := t.Context(), east.Client(), west.Client()
	awaitLevel2(t, east)
	awaitLevel2(t, west)
	pack := func(user string) sipapp.Consignment {
		return Must(from.Pack(ctx, []string{user}, Must(to.ParcelKey(ctx))))
	}
	stage := func(c sipapp.Consignment) error { return api.ErrorOf(Must(to.Stage(ctx, c))[0].Error) }

	older := pack("changed")
	late := halfMove(t, "changed", east, west, harness.Staged)
	east.Feed("new\n", "subscriber", "set", "changed", "--password-stdin").OK()
	Fails(t, late.Advance(ctx), "has changed since it was packed")
	Check(t, stage(pack("changed")))
	Fails(t, stage(older), "a later copy")
	sl.CLI("move", "changed", "--to", "west").OK()
	Fails(t, stage(older), "on the new shard already")
	Equal(t, "the new password", verdictAt(t, west, "changed", "new"), "right")

	late = halfMove(t, "deleted", east, west, harness.Staged)
	sl.CLI("subscriber", "delete", "deleted").OK()
	Fails(t, late.Advance(ctx), "has been deleted")

	late = halfMove(t, "discarded", east, west, harness.Staged)
	Fails(t, to.Settle(ctx, []string{"discarded"}, false), "has not released")
	Check(t, to.Settle(ctx, []string{"discarded"}, true))
	Fails(t, late.Advance(ctx), "has changed since it was packed")
	Equal(t, "at the old shard", verdictAt(t, east, "discarded", harness.Password), "right")

	again := pack("twice")
	Check(t, stage(again))
	parcels := Must(to.Stage(ctx, again))
	for range 2 {
		Equal(t, "released to", Must(from.Release(ctx, parcels, "west", []string{west.URI()}))[0].MovedTo, "west")
	}
	Equal(t, "a second packing finds it on", pack("twice").Parcels[0].MovedTo, "west")

	spent := pack("returned")
	sl.CLI("move", "returned", "--to", "west").OK()
	sl.CLI("move", "returned", "--to", "east").OK()
	Fails(t, stage(spent), "a later state")

	spent.Sealed = slices.Concat(spent.Sealed, []byte{0})
	_, err := to.Stage(ctx, spent)
	Fails(t, err, "damaged")
	_, err = from.Release(ctx, parcels, "west", nil)
	Fails(t, err, "give a pool")
	_, err = from.Rule(ctx, []model.Ruling{{Name: "orphan", Action: "shred"}})
	Fails(t, err, "is no action")
	sl.CLI("audit", "--repair").OK("5 subscribers")
}

func TestDamagedBackupOfADeploymentChangesNothing(t *testing.T) {
	t.Parallel()
	sl, _, _ := harness.Sharded(t)
	dir := filepath.Join(t.TempDir(), "all")
	sl.CLI("backup", "--all", dir).OK()
	sl.AddSubscriber("alice")
	path := filepath.Join(dir, "manifest.json")
	manifest := string(Must(os.ReadFile(path)))
	for damaged, cause := range map[string]string{
		manifest[:len(manifest)/2]:                                      "damaged",
		strings.Replace(manifest, "shard-1-east", "../shard-1-east", 1): "not in its directory",
		strings.Replace(manifest, "shard-1-east", "shard-2-west", 1):    "is not that of the pool",
	} {
		Check(t, os.WriteFile(path, []byte(damaged), 0o600))
		sl.CLI("restore", "--all", dir).Fails(cause)
	}
	sl.CLI("subscriber", "get", "alice").OK(alice)
}
