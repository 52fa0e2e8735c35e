package load

import (
	"context"
	"errors"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	maxBurst = 256
	// An interruption is noticed within this time.
	longestPause = 100 * time.Millisecond
)

// keepWindow sends a request for each answer.
func (l *link) keepWindow(ctx context.Context) error {
	sentAt, free := make([]time.Duration, l.config.Window), []uint32{}
	for slot := range l.config.Window {
		free = append(free, uint32(slot))
	}
	for out := []byte{}; ; out = out[:0] {
		if now := time.Since(l.start); now < l.config.Duration && ctx.Err() == nil {
			for _, slot := range free {
				out, sentAt[slot] = l.appendRequest(out, slot), now
			}
			l.due += int64(len(free))
			if _, err := l.Write(out); err != nil {
				return err
			}
			free = free[:0]
		} else if len(free) >= len(sentAt) {
			return nil
		}
		if err := l.receive(func(slot uint32) time.Duration {
			slot %= uint32(len(sentAt))
			free = append(free, slot)
			return sentAt[slot]
		}); err != nil {
			return unlessTimeout(err)
		}
	}
}

// keepRate sends each request when it is due, whatever has been answered. It sends
// while it waits for answers, on the one goroutine: two would wait for each other's
// time slices, and the node would be blamed.
func (l *link) keepRate(ctx context.Context) (err error) {
	interval := float64(time.Second) * float64(l.config.Connections) / float64(l.config.Rate)
	moment := func(n int64) time.Duration { return time.Duration(float64(n) * interval) }
	l.due = max(1, int64(float64(l.config.Duration)/interval))
	var sent int64
	var out []byte
	l.socket.beforeRead = func() error {
		for sent < l.due {
			if ctx.Err() != nil {
				l.due = sent
				return l.SetDeadline(time.Now().Add(time.Second))
			} else if time.Since(l.start) > l.config.Duration+drainTime {
				return os.ErrDeadlineExceeded
			}
			readable, writable, err := l.socket.await(moment(sent) - time.Since(l.start))
			if writable {
				for due := min(l.due, sent+maxBurst, int64(float64(time.Since(l.start))/interval)+1); sent < due; sent++ {
					out = l.appendRequest(out, uint32(sent))
				}
				_, err = l.Write(out)
			}
			if out = out[:0]; readable || err != nil {
				return err
			}
		}
		return nil
	}
	defer func() { l.socket.beforeRead = nil }()
	for err == nil && l.latency.TotalCount() < l.due {
		err = l.receive(func(hopByHop uint32) time.Duration { // the id is the low half of the request's number
			return moment(sent - int64(uint32(sent)-hopByHop))
		})
	}
	return unlessTimeout(err)
}

// unlessTimeout leaves requests whose time has run out to be counted as unanswered.
func unlessTimeout(err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	return err
}

// socket is the connection beneath any TLS, so it is read only when no answer is buffered.
type socket struct {
	*net.TCPConn
	raw        syscall.RawConn
	beforeRead func() error
}

func (s *socket) Read(b []byte) (int, error) {
	if s.beforeRead != nil {
		if err := s.beforeRead(); err != nil {
			return 0, err
		}
	}
	return s.TCPConn.Read(b)
}

// await waits for input until the next request is due, and from then on for room
// to send it too. The runtime's own timers are too coarse for that.
func (s *socket) await(untilDue time.Duration) (readable, writable bool, err error) {
	err = s.raw.Control(func(descriptor uintptr) {
		var in, out unix.FdSet
		fd, pause := int(descriptor), min(untilDue, longestPause)
		if in.Set(fd); untilDue <= 0 {
			out.Set(fd)
			pause = longestPause
		}
		ready, _ := unix.Select(fd+1, &in, &out, nil, new(unix.NsecToTimeval(int64(pause)))) // one that is interrupted is repeated
		readable, writable = ready > 0 && in.IsSet(fd), ready > 0 && out.IsSet(fd)
	})
	return readable, writable, err
}
