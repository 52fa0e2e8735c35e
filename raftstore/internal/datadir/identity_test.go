package datadir

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestDataWithoutItsIdentityIsRefusedAndKept(t *testing.T) {
	path := t.TempDir()
	open := func() (*Dir, error) { return Open(path, "test", hclog.NewNullLogger(), Owner{Life: t.Context()}) }
	d := Must(open())
	Check(t, d.Logs.StoreLog(&raft.Log{Index: 1, Term: 1, Type: raft.LogNoop}))
	Check(t, d.Close())
	file := filepath.Join(path, identityFile)
	identity := Must(os.ReadFile(file))

	Check(t, os.WriteFile(file, identity[:len(identity)/2], 0o600))
	_, err := open()
	Fails(t, err, "is damaged")
	Check(t, os.Remove(file))
	_, err = open()
	Fails(t, err, "holds data but no")

	Check(t, os.WriteFile(file, identity, 0o600))
	d = Must(open())
	Equal(t, "the last index", Must(d.Logs.LastIndex()), 1)
	Check(t, d.Close())
}
