package mesh

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"net"
	"sync"
)

const (
	protocol        = 1
	maxGreetingSize = 2048
)

type greeting struct {
	Protocol    int     `json:"protocol"`
	Channel     Channel `json:"channel"`
	Mode        string  `json:"mode"`
	Cluster     string  `json:"cluster"`
	From        string  `json:"from"`
	FromAddress string  `json:"from_address"`
	To          string  `json:"to"`

	// The first release sends none of these.
	Run     string `json:"run,omitempty"`
	Serving bool   `json:"serving,omitempty"`
	// Probe asks only for the verdict.
	Probe bool `json:"probe,omitempty"`
	Level int  `json:"level,omitempty"`
}

type verdict struct {
	Refusal string `json:"refusal,omitempty"`
	// Twin is where the caller's node is running already.
	Twin  string `json:"twin,omitempty"`
	Run   string `json:"run,omitempty"`
	Level int    `json:"level,omitempty"`
}

func send[T greeting | verdict](w io.Writer, message T) error {
	text, err := json.Marshal(message)
	if err != nil {
		return err
	}
	_, err = w.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(text))), text...))
	return err
}

func receive[T greeting | verdict](r io.Reader) (message T, err error) {
	var size uint16
	if err := binary.Read(r, binary.BigEndian, &size); err != nil {
		return message, err
	}
	if size > maxGreetingSize {
		return message, errors.New("the other end is not an slf node's Raft port, or only one end uses TLS")
	}
	text := make([]byte, size)
	if _, err := io.ReadFull(r, text); err != nil {
		return message, err
	}
	return message, json.Unmarshal(text, &message)
}

// Listener yields the greeted connections of one channel.
type Listener struct {
	addr    net.Addr
	conns   chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

func newListener(addr net.Addr) *Listener {
	return &Listener{addr: addr, conns: make(chan net.Conn), closed: make(chan struct{})}
}

func (l *Listener) deliver(conn net.Conn) error {
	select {
	case l.conns <- conn:
		return nil
	case <-l.closed:
		return net.ErrClosed
	}
}

// Accept waits for a connection.
func (l *Listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

// Close ends the channel.
func (l *Listener) Close() error {
	l.closing.Do(func() { close(l.closed) })
	return nil
}

// Addr is the bound address.
func (l *Listener) Addr() net.Addr { return l.addr }
