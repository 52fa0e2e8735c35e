package textfile

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestWordsOfAFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "lines")
	for name, content := range map[string]string{
		"plain":            "a b\n#\n\nc\n",
		"Windows":          ByteOrderMark + "a\tb\r\n # note\r\n\r\nc",
		"carriage returns": "a b\r#\r\rc\r",
		"UTF-16":           "\xff\xfea\x00 \x00b\x00\n\x00\n\x00\n\x00c\x00",
	} {
		Check(t, os.WriteFile(path, []byte(content), 0o600))
		var got string
		for line, words := range Words(Must(Read(path, 100))) {
			got += fmt.Sprint(line, words)
		}
		Equal(t, name, got, "1 [a b]4 [c]")
	}
	_, err := Read(path, 3)
	Fails(t, err, path, "longer than 3 bytes")
}
