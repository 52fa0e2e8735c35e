package load

import (
	"context"
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// The runtime's timers are too coarse for pauses shorter than this.
	finePause = 2 * time.Millisecond
	maxBurst  = 4096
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
			l.due.Add(int64(len(free)))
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

// keepRate sends each request when it is due, whatever has been answered.
func (l *link) keepRate(ctx context.Context) error {
	interval := float64(time.Second) * float64(l.config.Connections) / float64(l.config.Rate)
	moment := func(n int64) time.Duration { return time.Duration(float64(n) * interval) }
	total := max(1, int64(float64(l.config.Duration)/interval))
	received := make(chan error, 1)
	go func() {
		var err error
		for err == nil && l.latency.TotalCount() < total {
			err = l.receive(func(hopByHop uint32) time.Duration {
				due := l.due.Load() // the id is the low half of the request's number
				return moment(due - int64(uint32(due)-hopByHop))
			})
		}
		received <- unlessTimeout(err)
	}()
	var out []byte
	var err error
	for sent := int64(0); sent < total && err == nil && ctx.Err() == nil && len(received) == 0; out = out[:0] {
		pause(ctx, moment(sent)-time.Since(l.start))
		for due := min(total, sent+maxBurst, int64(float64(time.Since(l.start))/interval)+1); sent < due; sent++ {
			out = l.appendRequest(out, uint32(sent))
		}
		l.due.Store(sent)
		_, err = l.Write(out)
	}
	if ctx.Err() != nil {
		_ = l.SetDeadline(time.Now().Add(time.Second)) // a closed connection ends the receiver too
	}
	if err = errors.Join(unlessTimeout(err), <-received); ctx.Err() == nil {
		l.due.Store(total)
	}
	return err
}

// unlessTimeout leaves requests whose time has run out to be counted as unanswered.
func unlessTimeout(err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	return err
}

func pause(ctx context.Context, d time.Duration) {
	if d > finePause {
		select {
		case <-time.After(d - finePause):
		case <-ctx.Done():
		}
	} else if d > 0 {
		_, _ = unix.Select(0, nil, nil, nil, new(unix.NsecToTimeval(int64(d)))) // one that is cut short is made up for
	}
}
