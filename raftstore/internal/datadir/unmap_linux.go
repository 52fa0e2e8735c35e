package datadir

import (
	"os"
	"path/filepath"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/diameter-slf/slf/internal/pace"
)

// unmapLog takes the log's pages out of the node's resident memory, and leaves them in the page
// cache: a read of a mapped page that must come from the disk keeps its processor from look-ups.
// No write may run beside it, since that could move the mapping, and other memory take its place.
func (d *Dir) unmapLog() {
	const portion = 2 << 20
	var pacer pace.Pacer
	start, end := d.logMapping()
	for at := start; at < end; at += portion {
		pacer.Step()
		_, _, _ = unix.Syscall(unix.SYS_MADVISE, at, min(portion, end-at), unix.MADV_DONTNEED) // it is only advice
	}
}

// logMapping is empty if the kernel does not tell.
func (d *Dir) logMapping() (start, end uintptr) {
	log, err := os.Stat(filepath.Join(d.Path, logFile))
	if err != nil {
		return 0, 0
	}
	self, err := procfs.Self()
	if err != nil {
		return 0, 0
	}
	mappings, _ := self.ProcMaps()
	for _, m := range mappings {
		if !m.Perms.Shared || filepath.Base(m.Pathname) != logFile {
			continue
		}
		mapped, err := os.Stat(m.Pathname)
		if err == nil && os.SameFile(mapped, log) {
			return m.StartAddr, m.EndAddr
		}
	}
	return 0, 0
}
