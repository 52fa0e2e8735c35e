package locator

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/diameter-slf/slf/raftstore"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestPackedSetDoesWhatThePlainOneDoes(t *testing.T) {
	plain, packed := NewMachine(), NewMachine()
	for i, c := range []entryCommand{
		{Key: "sip:a@example.com", Server: "aaa://one"},
		{Key: "tel:+1555", Server: "aaa://one", User: "alice", IfRevision: new(raftstore.Revision(0))},
		{Key: "tel:+1556", Server: "aaa://one", User: "alice"},
		{Key: "user:alice", Server: "aaa://two"},
		{Key: "sip:a@example.com", Server: "aaa://two", IfRevision: new(raftstore.Revision(300))},
		{Key: "sip:a@example.com", Server: "nowhere", IfRevision: new(raftstore.Revision(1))},
	} {
		revision := raftstore.Revision(i + 1)
		want := fmt.Sprint(decodeSetResult(plain.Apply(revision, Must(encodeCommand(opSet, c)))))
		Equal(t, c.Key, fmt.Sprint(decodeSetResult(packed.Apply(revision, encodeSet(c)))), want)
	}
	Equal(t, "entries", packed.Size().Entries, 4)
}

func TestCommandLevels(t *testing.T) {
	m, command := NewMachine(), encodeSet(entryCommand{Key: "tel:+1555", Server: "aaa://one"})
	Equal(t, "a packed set", m.LevelOf(command), raftstore.Level2)
	Equal(t, "a batch", m.LevelOf(encodeBatch(opBatch, nil, BatchOptions{})), raftstore.Level1)
	Equal(t, "an operation without a level", m.LevelOf([]byte{commandVersion, 200}), 0)
	_, err := m.Apply(1, command[:len(command)-2])
	Fails(t, err, "malformed")
}

func TestBatchesReadBack(t *testing.T) {
	text := rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]string{"sip:+1555", "0", "1", "@ims.example.com"}), 0, 6),
		func(parts []string) []byte { return []byte(strings.Join(parts, "")) })
	rapid.Check(t, func(t *rapid.T) {
		var rows []row
		for range rapid.IntRange(0, 12).Draw(t, "users") {
			user, server := text.Draw(t, "user"), rapid.SampledFrom([]string{"east", "west"}).Draw(t, "server")
			for range rapid.IntRange(1, 10).Draw(t, "rows") {
				rows = append(rows, row{key: text.Draw(t, "key"), user: user, server: server})
			}
		}
		for _, op := range []operation{opBatch, opBatchPacked} {
			payload := encodeBatch(op, rows, BatchOptions{MoveUsers: true})[2:]
			read, options, err := decodeBatch(op, payload)
			if err != nil || !options.MoveUsers || fmt.Sprintf("%q", read) != fmt.Sprintf("%q", rows) {
				t.Fatalf("%q came back as %q (%v)", rows, read, err)
			}
			if _, _, err := decodeBatch(op, append(payload, 0, 9)); err == nil {
				t.Fatal("half a row was taken")
			}
		}
	})
}
