package pace

import (
	"os"
	"runtime"
	"sync"
	"syscall"
)

// Yield lets others run, among them those whose sockets have become readable. runtime.Gosched does
// not: while any goroutine is ready, the runtime looks at the network only every ten milliseconds.
// So this waits for the network itself, on a pipe that it has just written to.
func Yield() {
	p, _ := pipes.Get().(*pipe)
	if p == nil || p.wait() != nil { // the process is out of descriptors
		runtime.Gosched()
		return
	}
	pipes.Put(p)
}

// A pipe that the pool drops is closed by the collector.
var pipes = sync.Pool{New: func() any { return newPipe() }}

type pipe struct {
	in      syscall.RawConn
	out     *os.File
	try     func(uintptr) bool
	written bool
	token   [1]byte
}

func newPipe() *pipe {
	in, out, err := os.Pipe()
	if err != nil {
		return nil
	}
	p := &pipe{out: out}
	p.in, _ = in.SyscallConn() // it fails only for a nil file
	p.try = p.writeThenRead
	return p
}

func (p *pipe) wait() error {
	p.written = false
	return p.in.Read(p.try)
}

// writeThenRead reports false the first time, which has the runtime wait until the pipe is readable.
func (p *pipe) writeThenRead(descriptor uintptr) (done bool) {
	if p.written {
		_, _ = syscall.Read(int(descriptor), p.token[:]) // it was only there to be waited for
		return true
	}
	p.written = true
	_, err := p.out.Write(p.token[:])
	return err != nil
}
