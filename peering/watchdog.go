package peering

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diameter-slf/slf/peering/internal/watchdog"
	"github.com/diameter-slf/slf/peering/wire"
)

// ErrSuspect is returned for a peer that has stopped answering the watchdog.
var ErrSuspect = errors.New("the peer does not answer the watchdog")

// watchdogTimer runs a connection's watchdog (RFC 3539 §3.4.1).
type watchdogTimer struct {
	// The receiving side touches only these, unless it must wake somebody.
	lastHeard atomic.Int64 // nanoseconds since Conn.since
	okay      atomic.Bool
	watched   atomic.Bool

	mu       sync.Mutex
	machine  watchdog.Watchdog
	timer    *time.Timer
	interval time.Duration
	heard    chan struct{} // closed by the next message, if watched
}

func (c *Conn) startWatchdog(wasDown bool) {
	w := &c.watchdog
	w.mu.Lock()
	defer w.mu.Unlock()
	var action watchdog.Action
	w.machine, action = watchdog.Start(wasDown)
	w.interval = watchdog.Interval(c.node.limits.Watchdog)
	w.timer = time.AfterFunc(w.interval, c.watchdogExpired)
	c.act(action)
}

func (c *Conn) stopWatchdog() {
	w := &c.watchdog
	w.mu.Lock()
	defer w.mu.Unlock()
	w.machine.State = watchdog.Down
	w.okay.Store(false)
	if w.timer != nil {
		w.timer.Stop()
	}
}

// heardFrom stands for SetWatchdog(): the timer is not moved for each message,
// but looks at lastHeard when it fires.
func (c *Conn) heardFrom(at time.Time, isDWA bool) {
	w := &c.watchdog
	w.lastHeard.Store(int64(at.Sub(c.since)))
	if !isDWA && w.okay.Load() && !w.watched.Load() {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	c.act(w.machine.Receive(isDWA))
	if w.watched.Swap(false) {
		close(w.heard)
	}
}

func (c *Conn) watchdogExpired() {
	w := &c.watchdog
	w.mu.Lock()
	action := watchdog.None
	if quiet := time.Since(c.since) - time.Duration(w.lastHeard.Load()); w.machine.State == watchdog.Okay && quiet < w.interval {
		w.timer.Reset(w.interval - quiet)
	} else if w.machine.State != watchdog.Down {
		w.interval = watchdog.Interval(c.node.limits.Watchdog)
		w.timer.Reset(w.interval)
		action = w.machine.Expire()
		c.act(action)
	}
	w.mu.Unlock()
	if action == watchdog.Close {
		c.close(ErrSuspect)
	}
}

// act carries out all actions but Close. The caller holds watchdog.mu.
func (c *Conn) act(action watchdog.Action) {
	c.watchdog.okay.Store(c.watchdog.machine.State == watchdog.Okay)
	switch action {
	case watchdog.SendWatchdog:
		c.sendWatchdog()
	case watchdog.Failover:
		c.node.log(slog.LevelWarn, "peer suspect", slog.String("peer", c.peer.OriginHost))
		c.failPending(ErrSuspect)
	case watchdog.Failback:
		c.node.log(slog.LevelInfo, "peer back in service", slog.String("peer", c.peer.OriginHost))
	case watchdog.None, watchdog.Close:
	}
}

func (c *Conn) sendWatchdog() {
	dwr := c.node.NewRequest(wire.AppBase, wire.DeviceWatchdog, "", wire.Uint32(wire.OriginStateID, c.node.config.OriginStateID))
	dwr.SetHopByHop(c.hopByHop.Add(1))
	c.offer(dwr)
}

// watch returns the watchdog's state, and a channel that the next message closes.
func (c *Conn) watch() (watchdog.State, <-chan struct{}) {
	w := &c.watchdog
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.watched.Load() {
		w.heard = make(chan struct{})
		w.watched.Store(true)
	}
	return w.machine.State, w.heard
}

// probe sends a DWR out of turn, and returns a channel that any reply closes.
func (c *Conn) probe() <-chan struct{} {
	_, heard := c.watch()
	c.sendWatchdog()
	return heard
}

// InService reports whether the connection takes new requests: it is open, the
// watchdog is content, and neither side is leaving.
func (c *Conn) InService() bool { return c.watchdog.okay.Load() && !c.isLeaving.Load() }

// awaitService waits while a reopened connection proves itself.
func (c *Conn) awaitService(ctx context.Context) error {
	for !c.InService() {
		state, heard := c.watch()
		if state == watchdog.Reopen {
			select {
			case <-heard:
				continue
			case <-c.Done():
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		if !c.InService() {
			return c.outOfService()
		}
	}
	return nil
}

func (c *Conn) outOfService() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.leaving != nil {
		return c.leaving
	} else if err := c.Err(); err != nil {
		return err
	}
	return ErrSuspect
}
