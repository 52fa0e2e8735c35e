package peering

import (
	"errors"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

// The tests that need SCTP are in sctp_test.go, behind the build tag sctp.
func TestSCTPWorksOrSaysThatTheKernelLacksIt(t *testing.T) {
	uri, err := newNode(t, "server", Config{}).Listen("sctp://127.0.0.1:0")
	if err == nil {
		Equal(t, "result", Must(deliver(t.Context(), newNode(t, "client", Config{}), uri)).Answer.Result().IsSuccess(), true)
		return
	}
	Fails(t, err, "kernel has no SCTP")
	if _, err := deliver(t.Context(), newNode(t, "client", Config{}), URI{"server", 1, SCTP}); !errors.Is(err, ErrNoSCTP) {
		t.Errorf("dialling: %v", err)
	}
}
