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

// useHugePages has the kernel back the full parts of the heap with huge pages.
// A look-up in a large table otherwise spends more time on page tables than on
// the table. Where the kernel cannot, nothing changes.
func useHugePages() {
	start, end := heapMapping()
	pages := make([]byte, hugePage/os.Getpagesize())
	for at := (start + hugePage - 1) &^ (hugePage - 1); at+hugePage <= end; at += hugePage {
		_, _, errno := unix.Syscall(unix.SYS_MINCORE, at, hugePage, uintptr(unsafe.Pointer(&pages[0])))
		if absent := bytes.Count(pages, []byte{0}); errno == 0 && absent <= len(pages)/4 {
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, at, hugePage, unix.MADV_COLLAPSE)
		}
	}
}

// onHeap is an object of the heap, by whose address its mapping is known.
var onHeap = make([]byte, os.Getpagesize())

func heapMapping() (start, end uintptr) {
	maps, _ := os.ReadFile("/proc/self/maps") // without it there is no mapping
	for line := range strings.Lines(string(maps)) {
		if _, err := fmt.Sscanf(line, "%x-%x", &start, &end); err == nil && start <= reflect.ValueOf(onHeap).Pointer() && reflect.ValueOf(onHeap).Pointer() < end {
			return start, end
		}
	}
	return 0, 0
}
