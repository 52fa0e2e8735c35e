package records

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// preferHugePages takes memory that was just allocated, and is not touched yet. In huge pages a
// large table loads in half the time. The advice changes nothing that any memory holds, so it
// may cover what lies between the parts.
func preferHugePages[S ~[]E, E byte | uint64](parts []S) {
	low, high := ^uintptr(0), uintptr(0)
	for _, part := range parts {
		address := uintptr(unsafe.Pointer(unsafe.SliceData(part)))
		low, high = min(low, address), max(high, address)
	}
	low &^= uintptr(unix.Getpagesize() - 1)
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, low, high-low, unix.MADV_HUGEPAGE) // a kernel may not take it
}
