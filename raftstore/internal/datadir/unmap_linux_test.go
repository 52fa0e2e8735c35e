package datadir

import (
	"bytes"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"testing"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

func residentLogBytes(d *Dir) int {
	start, end := d.logMapping()
	figure := regexp.MustCompile(fmt.Sprintf(`(?s)%x-%x .*?Rss:\s*(\d+)`, start, end))
	kibibytes := figure.FindSubmatch(Must(os.ReadFile("/proc/self/smaps")))[1]
	return Must(strconv.Atoi(string(kibibytes))) << 10
}

func TestCompactionUnmapsTheLogAndLosesNothing(t *testing.T) {
	const entries, size = 16, 256 << 10
	owner := Owner{Life: t.Context(), Fail: func(err error) { t.Error(err) }, AwaitsStored: func() bool { return false }}
	d := Must(Open(t.TempDir(), "test", hclog.NewNullLogger(), owner))
	defer func() { Check(t, d.Close()) }()
	log := guardedBolt{d.bolt, d} // without the cache, which would answer every read
	dataOf := func(index uint64) []byte { return bytes.Repeat([]byte{byte(index)}, size) }
	readFrom := func(first uint64) {
		for index := first; index <= entries; index++ {
			var entry raft.Log
			Check(t, log.GetLog(index, &entry))
			Equal(t, "the entry is whole", bytes.Equal(entry.Data, dataOf(index)), true)
		}
	}
	for index := uint64(1); index <= entries; index++ {
		Check(t, log.StoreLog(&raft.Log{Index: index, Data: dataOf(index)}))
	}
	readFrom(1)
	Equal(t, "the log is resident once it has been read", residentLogBytes(d) > size, true)

	Check(t, log.DeleteRange(1, 1))
	Equal(t, "resident bytes after compaction", residentLogBytes(d), 0)
	readFrom(2)
}
