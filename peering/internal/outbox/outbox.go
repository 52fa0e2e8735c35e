// Package outbox is a connection's bounded send queue. It joins the messages
// of many senders into few writes, and has no goroutine while it is empty.
package outbox

import (
	"context"
	"fmt"
	"net"
	"runtime"
	"sync"
	"time"
)

// Buffers above this size are left to the garbage collector.
const maxPooled = 512 << 10

var buffers = sync.Pool{New: func() any { return new([]byte) }}

func borrow() *[]byte { return buffers.Get().(*[]byte) }

func giveBack(b *[]byte) {
	if cap(*b) <= maxPooled {
		*b = (*b)[:0]
		buffers.Put(b)
	}
}

// Outbox writes whole messages to one connection, in order.
type Outbox struct {
	conn    net.Conn
	limit   int
	timeout time.Duration
	onError func(error)
	drainer func() // drain, which can then be started without an allocation

	mu       sync.Mutex
	queue    *[]byte
	writing  bool
	err      error
	progress chan struct{} // closed when a write ends; nil if nobody waits

	deadline time.Time // owned by whoever set writing
}

// New returns an outbox that queues about limit bytes. A write that fails, or
// blocks for timeout, ends it and calls onError.
func New(conn net.Conn, limit int, timeout time.Duration, onError func(error)) *Outbox {
	o := &Outbox{conn: conn, limit: limit, timeout: timeout, onError: onError}
	o.drainer = o.drain
	return o
}

// Write sends messages from the caller's goroutine if nothing else is being
// sent, and otherwise queues them.
func (o *Outbox) Write(messages []byte) error {
	o.mu.Lock()
	if o.writing || o.err != nil {
		o.mu.Unlock()
		return o.Queue(context.Background(), messages)
	}
	o.writing = true
	o.mu.Unlock()
	err := o.write(messages)
	if o.finishWrite(err) {
		go o.drainer()
	}
	return err
}

// Queue copies messages for sending. It waits while the queue is full.
func (o *Outbox) Queue(ctx context.Context, messages []byte) error {
	return o.QueueUntil(ctx, nil, messages)
}

// QueueUntil is Queue, but gives up when it can receive from expired.
func (o *Outbox) QueueUntil(ctx context.Context, expired <-chan struct{}, messages []byte) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.err == nil && o.queue != nil && len(*o.queue) >= o.limit {
		if err := o.await(ctx, expired); err != nil {
			return err
		}
	}
	if o.err != nil {
		return o.err
	}
	o.add(messages)
	return nil
}

// Offer copies messages for sending unless limit bytes are waiting already. It never waits.
func (o *Outbox) Offer(messages []byte, limit int) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.err != nil || o.queue != nil && len(*o.queue) >= limit {
		return false
	}
	o.add(messages)
	return true
}

func (o *Outbox) add(messages []byte) {
	if len(messages) == 0 {
		return
	}
	if o.queue == nil {
		o.queue = borrow()
	}
	*o.queue = append(*o.queue, messages...)
	if !o.writing {
		o.writing = true
		go o.drainer()
	}
}

// Flush waits until all that is queued has been written.
func (o *Outbox) Flush(ctx context.Context) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.err == nil && o.writing {
		if err := o.await(ctx, nil); err != nil {
			return err
		}
	}
	return o.err
}

// await releases the lock until the writer has made progress.
func (o *Outbox) await(ctx context.Context, expired <-chan struct{}) error {
	if o.progress == nil {
		o.progress = make(chan struct{})
	}
	progress := o.progress
	o.mu.Unlock()
	defer o.mu.Lock()
	select {
	case <-progress:
		return nil
	case <-expired:
		return context.DeadlineExceeded
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (o *Outbox) drain() {
	for more := true; more; {
		runtime.Gosched() // senders that are ready to run join this write
		o.mu.Lock()
		batch := o.queue
		o.queue = nil
		o.mu.Unlock()
		err := o.write(*batch)
		giveBack(batch)
		more = o.finishWrite(err)
	}
}

func (o *Outbox) write(b []byte) error {
	// Moving the deadline costs more than a batch's look-ups, so move it seldom.
	if time.Until(o.deadline) < o.timeout {
		o.deadline = time.Now().Add(o.timeout + o.timeout/8)
		_ = o.conn.SetWriteDeadline(o.deadline) // a closed connection fails the Write
	}
	if _, err := o.conn.Write(b); err != nil {
		return fmt.Errorf("sending: %w", err)
	}
	return nil
}

// finishWrite reports whether the caller is still the writer and must go on.
func (o *Outbox) finishWrite(err error) (more bool) {
	o.mu.Lock()
	if err != nil {
		o.err, o.queue = err, nil
	}
	more = o.queue != nil
	o.writing = more
	if o.progress != nil {
		close(o.progress)
		o.progress = nil
	}
	o.mu.Unlock()
	if err != nil {
		o.onError(err)
	}
	return more
}
