package testkit

import (
	"fmt"
	"net"
	"os"
	"sync/atomic"
)

var addressesGiven atomic.Uint32

// FreeAddress returns a loopback host:port for a listener that starts later, or
// starts again. The port is below the range that the kernel gives to outgoing
// connections, and each test process walks its own part of that space.
func FreeAddress() string {
	const first, blocks, blockSize = 10_000, 40, 500
	for {
		port := first + (uint32(os.Getpid())%blocks*blockSize+addressesGiven.Add(1))%(blocks*blockSize)
		address := fmt.Sprintf("127.0.0.1:%d", port)
		if listener, err := net.Listen("tcp", address); err == nil {
			_ = listener.Close()
			return address
		}
	}
}
