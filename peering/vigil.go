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

// vigil gives a connection's watchdog its timer.
type vigil struct {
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
	v := &c.vigil
	v.mu.Lock()
	defer v.mu.Unlock()
	var action watchdog.Action
	v.machine, action = watchdog.Start(wasDown)
	v.interval = watchdog.Interval(c.node.limits.Watchdog)
	v.timer = time.AfterFunc(v.interval, c.watchdogExpired)
	c.act(action)
}

func (c *Conn) stopWatchdog() {
	v := &c.vigil
	v.mu.Lock()
	defer v.mu.Unlock()
	v.machine.State = watchdog.Down
	v.okay.Store(false)
	if v.timer != nil {
		v.timer.Stop()
	}
}

// heardFrom stands for SetWatchdog(): the timer is not moved for each message,
// but looks at lastHeard when it fires.
func (c *Conn) heardFrom(at time.Time, isDWA bool) {
	v := &c.vigil
	v.lastHeard.Store(int64(at.Sub(c.since)))
	if !isDWA && v.okay.Load() && !v.watched.Load() {
		return
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	c.act(v.machine.Receive(isDWA))
	if v.watched.Swap(false) {
		close(v.heard)
	}
}

func (c *Conn) watchdogExpired() {
	v := &c.vigil
	v.mu.Lock()
	action := watchdog.None
	if quiet := time.Since(c.since) - time.Duration(v.lastHeard.Load()); v.machine.State == watchdog.Okay && quiet < v.interval {
		v.timer.Reset(v.interval - quiet)
	} else if v.machine.State != watchdog.Down {
		v.interval = watchdog.Interval(c.node.limits.Watchdog)
		v.timer.Reset(v.interval)
		action = v.machine.Expire()
		c.act(action)
	}
	v.mu.Unlock()
	if action == watchdog.Close {
		c.close(ErrSuspect)
	}
}

// act carries out all actions but Close. The caller holds vigil.mu.
func (c *Conn) act(action watchdog.Action) {
	c.vigil.okay.Store(c.vigil.machine.State == watchdog.Okay)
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
	v := &c.vigil
	v.mu.Lock()
	defer v.mu.Unlock()
	if !v.watched.Load() {
		v.heard = make(chan struct{})
		v.watched.Store(true)
	}
	return v.machine.State, v.heard
}

// probe sends a DWR out of turn, and returns a channel that any reply closes.
func (c *Conn) probe() <-chan struct{} {
	_, heard := c.watch()
	c.sendWatchdog()
	return heard
}

// InService reports whether the connection takes new requests: it is open, the
// watchdog is content, and neither side is leaving.
func (c *Conn) InService() bool { return c.vigil.okay.Load() && !c.isLeaving.Load() }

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
