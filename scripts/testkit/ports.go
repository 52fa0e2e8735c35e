package testkit

import (
	"fmt"
	"net"
	"sync"
)

// The ports lie below the range that the kernel gives to outgoing connections.
const (
	firstPort = 10_000
	blockSize = 100
	blocks    = 200
	// With so many blocks, a process gives its oldest back.
	maxOwnBlocks = 50
)

// portWalk goes round the ports. Test processes run side by side, and a port is
// unbound until its node starts, so each keeps to blocks that it owns. To own a
// block is to listen on its first port.
type portWalk struct {
	mu     sync.Mutex
	next   int
	claims []net.Listener
}

var ports portWalk

// FreeAddress returns a loopback host:port for a listener that starts later, or
// starts again. No other test process is given the same.
func FreeAddress() string {
	return ports.freeAddress()
}

func (w *portWalk) freeAddress() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	for range blocks * blockSize {
		offset := w.next % (blocks * blockSize)
		address := fmt.Sprintf("127.0.0.1:%d", firstPort+offset)
		listener, err := net.Listen("tcp", address)
		w.next++
		startsBlock := offset%blockSize == 0
		switch {
		case startsBlock && err == nil:
			w.own(listener)
		case startsBlock:
			w.next += blockSize - 1
		case err == nil:
			_ = listener.Close()
			return address
		}
	}
	panic("no port is free on 127.0.0.1")
}

func (w *portWalk) own(claim net.Listener) {
	w.claims = append(w.claims, claim)
	if len(w.claims) > maxOwnBlocks {
		_ = w.claims[0].Close()
		w.claims = w.claims[1:]
	}
}
