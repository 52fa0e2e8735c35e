package node

import (
	"bytes"
	"os"
	"reflect"
	"time"
	"unsafe"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

const (
	hugePage = 2 << 20
	// Advice that takes no longer than this had nothing to do.
	idleAdvice = 20 * time.Microsecond
)

// onHeap is an object of the heap, by whose address its mapping is known.
var onHeap = make([]byte, os.Getpagesize())

// tidyPages advises the kernel on a resting node's memory. No advice here changes
// what the memory holds, and a kernel that does not take it does no harm.
func tidyPages(pause time.Duration) {
	self, err := procfs.Self()
	if err != nil {
		return
	}
	mappings, _ := self.ProcMaps()
	heap := reflect.ValueOf(onHeap).Pointer()
	for _, m := range mappings {
		if m.StartAddr <= heap && heap < m.EndAddr {
			useHugePages(m.StartAddr, m.EndAddr, pause)
		}
	}
}

// useHugePages backs the full parts of the heap with huge pages. A look-up in a
// large table otherwise spends more time on page tables than on the table.
func useHugePages(start, end uintptr, pause time.Duration) {
	pages := make([]byte, hugePage/os.Getpagesize())
	for at := (start + hugePage - 1) &^ (hugePage - 1); at+hugePage <= end; at += hugePage {
		_, _, errno := unix.Syscall(unix.SYS_MINCORE, at, hugePage, uintptr(unsafe.Pointer(&pages[0])))
		absent := bytes.Count(pages, []byte{0})
		if errno != 0 || absent > len(pages)/4 {
			continue
		}
		makeHugePage(at, pause)
	}
}

// makeHugePage pauses afterwards if the kernel had work to do.
func makeHugePage(at uintptr, pause time.Duration) {
	began := time.Now()
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, at, hugePage, unix.MADV_COLLAPSE)
	if time.Since(began) > idleAdvice {
		time.Sleep(pause)
	}
}
