package node

import (
	"bytes"
	"fmt"
	"os"
	"reflect"
	"strings"
	"time"
	"unsafe"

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
	maps, _ := os.ReadFile("/proc/self/maps")
	heap := reflect.ValueOf(onHeap).Pointer()
	for line := range strings.Lines(string(maps)) {
		var start, end uintptr
		_, err := fmt.Sscanf(line, "%x-%x", &start, &end)
		if err == nil && start <= heap && heap < end {
			useHugePages(start, end, pause)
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
		advise(at, hugePage, unix.MADV_COLLAPSE, pause)
	}
}

// advise pauses afterwards if the kernel had work to do.
func advise(start, length, advice uintptr, pause time.Duration) {
	began := time.Now()
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, length, advice)
	if time.Since(began) > idleAdvice {
		time.Sleep(pause)
	}
}
