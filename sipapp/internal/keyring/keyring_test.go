package keyring

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

var older, newer = strings.Repeat("a", minSecretLen), strings.Repeat("b", minSecretLen)

func TestTheFirstSecretSealsAndAllOpen(t *testing.T) {
	data, before := []byte("a subscriber's key"), Must(New([]string{older}))
	sealed := before.Seal("alice", data)
	Equal(t, "in the clear", bytes.Contains(sealed, data), false)
	for _, secrets := range [][]string{{older}, {newer, older}, {none, older}} {
		Equal(t, "opened", string(Must(Must(New(secrets)).Open(before.First(), "alice", sealed))), string(data))
	}
	_, err := Must(New([]string{newer})).Open(before.First(), "alice", sealed)
	Fails(t, err, "lacks the secret")
	_, err = before.Open(before.First(), "bob", sealed)
	Fails(t, err, "authentication failed")
	Equal(t, "with none first", Must(New([]string{none, older})).First(), Plain)
}

func TestReadSecrets(t *testing.T) {
	for text, want := range map[string]string{
		"\ufeff# a remark\r\n" + newer + "\r\n\r\n" + older: "",
		"":                            "holds no secret",
		"hunter2":                     "secret 1 has fewer",
		older + "\nnone":              "secret 2 has fewer",
		"hunter2 " + older:            "line 1",
		strings.Repeat(older+"\n", 9): "more than 8",
	} {
		path := filepath.Join(t.TempDir(), "keys")
		Check(t, os.WriteFile(path, []byte(text), 0o600))
		secrets, err := ReadSecrets(path)
		if want == "" {
			Equal(t, "the secrets", strings.Join(secrets, " "), newer+" "+older)
			continue
		}
		Fails(t, err, want)
		Equal(t, "a secret is repeated", strings.Contains(err.Error(), "hunter2"), false)
	}
}
