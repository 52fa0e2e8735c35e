package kv

import (
	"testing"

	"github.com/diameter-slf/slf/raftstore"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

func (m *Machine) set(revision raftstore.Revision, keys ...string) {
	var written transaction
	for _, key := range keys {
		written.Writes = append(written.Writes, writtenKey{Key: []byte(key), Value: []byte{byte(revision)}})
	}
	Must(m.Apply(revision, Must(encodeCommand(plainVersion, written, 0))))
}

func TestTransactionSeesOneMoment(t *testing.T) {
	for name, c := range map[string]struct {
		between []string
		whole   bool
	}{
		"nothing is written":         {nil, true},
		"another key is written":     {[]string{"other"}, true},
		"the second key is written":  {[]string{"state"}, true},
		"both keys are written":      {[]string{"account", "state"}, false},
		"an absent key gets a value": {[]string{"absent"}, false},
	} {
		m := NewMachine(t.TempDir())
		m.set(1, "account", "state")
		txn, acted := m.newTxn(), false
		whole := fill(func() {
			txn.Get("account")
			txn.Get("absent")
			m.set(2, c.between...)
			txn.Get("state")
			acted = true
		})
		Equal(t, name, [2]bool{whole, acted}, [2]bool{c.whole, c.whole})
	}
}

func TestOtherPanicsAreNotTakenForTornReads(t *testing.T) {
	defer func() { Equal(t, "the panic", recover(), "broken") }()
	fill(func() { panic("broken") })
}
