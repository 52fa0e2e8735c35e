package node

import (
	"bytes"
	"fmt"
	"os"
	"reflect"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

const hugePage = 2 << 20

// onHeap is an object of the heap, by whose address its mapping is known.
var onHeap = make([]byte, os.Getpagesize())

// tidyPages advises the kernel on a resting node's memory. No advice here changes
// what the memory holds, and a kernel that does not take it does no harm.
func tidyPages() {
	maps, _ := os.ReadFile("/proc/self/maps")
	heap := reflect.ValueOf(onHeap).Pointer()
	for line := range strings.Lines(string(maps)) {
		var start, end uintptr
		var access string
		switch _, err := fmt.Sscanf(line, "%x-%x %s", &start, &end, &access); {
		case err != nil:
		case start <= heap && heap < end:
			useHugePages(start, end)
		case access == "r--s" && !strings.HasSuffix(line, "(deleted)\n"):
			// Raft's log, which is not read again unless a node lags. A server's store has no name.
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_PAGEOUT)
		}
	}
}

// useHugePages backs the full parts of the heap with huge pages. A look-up in a
// large table otherwise spends more time on page tables than on the table.
func useHugePages(start, end uintptr) {
	pages := make([]byte, hugePage/os.Getpagesize())
	for at := (start + hugePage - 1) &^ (hugePage - 1); at+hugePage <= end; at += hugePage {
		_, _, errno := unix.Syscall(unix.SYS_MINCORE, at, hugePage, uintptr(unsafe.Pointer(&pages[0])))
		if absent := bytes.Count(pages, []byte{0}); errno == 0 && absent <= len(pages)/4 {
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, at, hugePage, unix.MADV_COLLAPSE)
		}
	}
}
