package main

import (
	"bytes"
	"crypto/aes"
	"crypto/subtle"
	"encoding/binary"
	"encoding/hex"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/message"
)

// The keys are those of test set 1 of 3GPP TS 35.207.
const (
	simK, simOP, simOPc = "465b5ce8b199b49faa5f0a2ee238a6bc", "cdc202d5123e20f62b6d676ac72cb318", "cd63cb71954a9f4e48a5994e37a02baf"
	simKeys             = "k=" + simK + "\nopc=" + simOPc + "\n"
)

// usim checks that each vector is made with its keys, and has a higher number than all before.
type usim struct {
	t    *testing.T
	last uint64
}

func (u *usim) accept(item wire.AVPs) {
	u.t.Helper()
	cipher, opc := Must(aes.NewCipher(Must(hex.DecodeString(simK)))), Must(hex.DecodeString(simOPc))
	challenge, out2 := item.Find(wire.CxAuthenticate).Data(), make([]byte, aes.BlockSize)
	subtle.XORBytes(out2, challenge, opc) // TS 35.206 §4.1
	cipher.Encrypt(out2, out2)
	subtle.XORBytes(out2, out2, opc)
	out2[aes.BlockSize-1] ^= 1
	cipher.Encrypt(out2, out2)
	subtle.XORBytes(out2, out2, opc)
	Equal(u.t, "XRES", item.Find(wire.CxAuthorization).Text(), string(out2[8:]))
	sqn := (binary.BigEndian.Uint64(challenge[aes.BlockSize:]) ^ binary.BigEndian.Uint64(out2)) >> 16
	if sqn <= u.last {
		u.t.Fatalf("the sequence number %d came after %d", sqn, u.last)
	}
	u.last = sqn
}

func (u *usim) authenticate(c cscf) {
	u.t.Helper()
	u.accept(c.mar(aka, aliceIMPI, alice, "2001"))
}

const simFile = "name,aors,Ki,OP,AMF,SQN\nalice," + alice + "," + simK + "," + simOP + ",8000,000000000400\n"

func keyFile(t *testing.T, letters ...string) []string {
	for i, letter := range letters {
		if letter != "none" {
			letters[i] = strings.Repeat(letter, 32)
		}
	}
	return []string{"--key-file", harness.WriteFile(t, "keys", strings.Join(letters, "\n"))}
}

func TestSequenceNumbersOutliveFailover(t *testing.T) {
	t.Parallel()
	shard, sim := shardOf(t, 3, securedLoopback...), &usim{t, 0x400}
	shard[0].Feed(simFile, "subscriber", "import", "-").OK("1 created")
	var all []cscf
	for _, node := range shard {
		all = append(all, newCSCF(t, "scscf", node))
	}
	const atOnce = 20
	for range atOnce {
		for _, c := range all {
			c.Send(c.Cx(wire.CxMultimediaAuth, c.marAVPs(aka, aliceIMPI, alice)...))
		}
	}
	numbers := map[uint64]bool{}
	for range atOnce {
		for _, c := range all {
			one := usim{t, sim.last}
			one.accept(c.Expect(wire.CxMultimediaAuth).Find(wire.CxAuthDataItem).Members())
			numbers[one.last] = true
		}
	}
	Equal(t, "distinct numbers", len(numbers), atOnce*len(all))
	sim.last += 32 * uint64(len(numbers))

	leader := shard.Leader()
	sim.authenticate(all[slices.Index(shard, leader)])
	leader.Kill()
	next := shard.Without(leader).Leader()
	sim.authenticate(all[slices.Index(shard, next)])
}

func TestSequenceNumbersOutliveMovesImportsAndRestores(t *testing.T) {
	t.Parallel()
	sl, east, west := proxiedShards(t)
	east.Stop()
	east.Start(keyFile(t, "a")...).Ready()
	sl.Feed(simFile, "subscriber", "import", "-", "--shard", "east").OK("1 created")
	c, sim := newCSCF(t, "scscf", sl), &usim{t, 0x400}
	sim.authenticate(newCSCF(t, "scscf", east))
	Equal(t, "the first number", sim.last, 0x420)
	sl.Feed(simFile, "subscriber", "import", "-").OK("1 unchanged")

	halfMove(t, "alice", east, west, harness.Staged)
	sim.authenticate(newCSCF(t, "other", east))
	sl.CLI("move", "alice", "--to", "west").OK()
	sim.authenticate(c)
	Equal(t, "the number after a move", sim.last, 0x460)

	backup := filepath.Join(t.TempDir(), "backup")
	west.CLI("backup", backup).OK()
	for range 2 {
		for range 20 {
			sim.authenticate(c)
		}
		west.CLI("restore", backup).OK()
	}
	sl.CLI("move", "alice", "--to", "east").OK()
	sim.authenticate(c)
	sl.CLI("subscriber", "delete", "alice").OK()
	sl.Feed(simFile, "subscriber", "import", "-", "--shard", "east").OK("1 created")
	sim.authenticate(c)
	sl.CLI("subscriber", "set", "alice", "--remove-sim").OK()
	c.mar(aka, aliceIMPI, alice, "x5006")
}

func holdsKey(t *testing.T, path string) (found bool) {
	Check(t, filepath.WalkDir(path, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			data := Must(os.ReadFile(path))
			found = found || bytes.Contains(data, Must(hex.DecodeString(simK))) || bytes.Contains(data, []byte(simK))
		}
		return err
	}))
	return found
}

func TestKeysAreNeverShownAndAKeyFileEncryptsThem(t *testing.T) {
	t.Parallel()
	plain := harness.Server(t)
	node := harness.NewNode(t, "server", "hss.example.com", securedLoopback...).Start(keyFile(t, "a")...).Ready()
	add := []string{"subscriber", "add", "alice", "--aor", alice, "--keys-stdin"}
	node.Feed(simK, add...).Fails("k=HEX")
	for _, n := range []*harness.Node{plain, node} {
		n.Feed(simKeys, add...).OK("created")
		n.Feed(`{"k": "`+simK+`", "op": "`+simOP+`"}`, add...).OK("unchanged")
		shown := n.CLI("subscriber", "get", "alice", "--json").OK(`"amf": "8000"`) + n.CLI("subscriber", "export").OK() + n.Log.String()
		Equal(t, "a key is shown", strings.Contains(shown, simK) || strings.Contains(shown, simOPc), false)
		n.Stop()
		Equal(t, "a key is in the data directory", holdsKey(t, n.Dir), n == plain)
	}
	node.Start().Ready().Log.Await(t, "lacks the secret")
	newCSCF(t, "scscf", node).mar(aka, aliceIMPI, alice, "5012")
	node.Feed(simKeys, "subscriber", "add", "bob", "--aor", harness.AOR("bob"), "--keys-stdin").Fails("no --key-file")

	sim := &usim{t: t}
	for _, secrets := range [][]string{{"b", "a"}, {"none", "b"}, {"c"}} {
		node.Stop()
		node.Start(keyFile(t, secrets...)...).Ready().Log.Await(t, "stored anew")
		sim.authenticate(newCSCF(t, "scscf", node))
	}
	node.CLI("subscriber", "get", "alice").OK("keys encrypted")
	harness.Run(t, "config", "check", "server", "--key-file", harness.WriteFile(t, "short", "hunter2")).Fails("fewer than 32")
}

// The file "ims.backup" has a SIM under a key file, a filter set, and a registration over Cx.
func TestBackupOfAnIMSShardOpens(t *testing.T) {
	t.Parallel()
	start := func() *harness.Node { return harness.Server(t, append(keyFile(t, "a"), securedLoopback...)...) }
	if dir := os.Getenv("TEST_SLF_NEW_FIXTURES"); dir != "" {
		node := start()
		node.Feed(criterion(1, "sip:as.example.com"), "filter", "set", "mmtel", "-").OK()
		node.Feed(simFile, "subscriber", "import", "-").OK()
		node.CLI("subscriber", "set", "alice", "--filter-set", "mmtel").OK()
		newCSCF(t, "scscf", node).sar(message.Registration, aliceIMPI, alice, "2001")
		node.CLI("backup", filepath.Join(dir, "ims.backup")).OK()
	}
	backups := Must(filepath.Glob("testdata/formats/*/ims.backup"))
	Equal(t, "there are some", len(backups) > 0, true)
	for _, backup := range backups {
		node := start()
		node.CLI("restore", backup).OK()
		c := newCSCF(t, "scscf", node)
		(&usim{t, 0x400}).authenticate(c)
		Contains(t, c.sar(message.NoAssignment, aliceIMPI, alice, "2001").Find(wire.CxUserData).Text(), "sip:as.example.com")
	}
}
