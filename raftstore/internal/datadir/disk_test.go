package datadir

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/hashicorp/go-hclog"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestWriteWaitsForRoomAndFailsOnAnythingElse(t *testing.T) {
	life, end := context.WithCancel(t.Context())
	defer end()
	var failure error
	d := Must(Open(t.TempDir(), "test", hclog.NewNullLogger(), Owner{Life: life, Fail: func(err error) { failure = err }}))
	defer func() { Check(t, d.Close()) }()
	Check(t, d.KeepReserve())

	outcomes := []error{syscall.ENOSPC, fmt.Errorf("as text: %s", syscall.EDQUOT.Error()), nil}
	Check(t, d.Write(func() error {
		next := outcomes[0]
		outcomes = outcomes[1:]
		return next
	}))
	Equal(t, "tries that were not made", len(outcomes), 0)
	_, err := os.Stat(filepath.Join(d.Path, reserveFile))
	Equal(t, "the reserve is given up", errors.Is(err, os.ErrNotExist), true)

	end()
	Fails(t, d.Write(func() error { return syscall.ENOSPC }), "no space left", "canceled")
	Check(t, failure)
	Fails(t, d.Write(func() error { return syscall.EIO }), "input/output error")
	Fails(t, failure, "cannot write in", d.Path)
}
