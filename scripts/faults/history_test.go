//go:build faults

package faults

import (
	"context"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

const (
	keys           = 4
	lookupInterval = 8 * time.Millisecond
	writeInterval  = 10 * time.Millisecond
)

// write puts a value that no other write has. With an expectation it is a compare-and-set.
type write struct {
	key           int
	value, expect int
	revision      raftstore.Revision // zero if the expectation failed
	begun, ended  time.Duration
}

type lookup struct {
	node         string
	key          int
	result       wire.Result // zero if there was no answer
	value        int         // zero if it failed
	begun, ended time.Duration
}

func (l lookup) String() string {
	return fmt.Sprintf("key %d at %s between %s and %s (result %d, value %d)", l.key, l.node, l.begun, l.ended, l.result, l.value)
}

// history records writes through every node's API, and Diameter look-ups at every node.
type history struct {
	t       *testing.T
	table   table
	begun   time.Time
	ctx     context.Context
	stop    context.CancelFunc
	clients sync.WaitGroup
	// writing is locked to keep the writers idle.
	writing sync.RWMutex

	mu      sync.Mutex
	values  int
	writes  []write
	lookups []lookup
	excuses []excuse
}

// excuse is a time in which a node's own disk or link is at fault, or it recovers from that.
type excuse struct {
	node         string
	begun, ended time.Duration
}

func record(t *testing.T, writeAt, lookAt harness.Cluster) *history {
	h := &history{t: t, table: tables[writeAt[0].Mode], begun: time.Now()}
	h.ctx, h.stop = context.WithCancel(t.Context())
	t.Cleanup(h.finish)
	for key := range keys {
		h.write(writeAt.Client(), key, version{})
	}
	for i, node := range writeAt {
		// Each writer starts at its own node, and moves on if that fails it.
		client := append(harness.Cluster{node}, writeAt.Without(node)...).Client()
		h.clients.Go(func() { h.keepWriting(client, rand.New(rand.NewPCG(1, uint64(i)))) })
	}
	for _, node := range lookAt {
		h.clients.Go(func() { h.keepLooking(node.Host, Must(peering.ParseURI(node.URI()))) })
	}
	return h
}

func (h *history) now() time.Duration { return time.Since(h.begun) }

func (h *history) finish() {
	h.stop()
	h.clients.Wait()
}

func (h *history) keepWriting(client *api.Client, random *rand.Rand) {
	var known [keys]version
	for ticks := time.Tick(writeInterval); h.ctx.Err() == nil; <-ticks {
		key := random.IntN(keys)
		h.writing.RLock()
		known[key] = h.write(client, key, known[key])
		h.writing.RUnlock()
		if random.IntN(2) == 0 {
			known[key] = version{}
		}
	}
}

// write always learns its outcome: it retries under one key until the fault is over.
func (h *history) write(client *api.Client, key int, known version) version {
	ctx, cancel := context.WithTimeout(raftstore.WithRetryKey(h.t.Context(), cryptorand.Text()), 4*Patience)
	defer cancel()
	expect, err := h.table.expect(ctx, client, key, known)
	if err != nil {
		return version{}
	}
	h.mu.Lock()
	h.values++
	w := write{key: key, value: h.values, expect: expect.value, begun: h.now()}
	h.mu.Unlock()
	for {
		w.revision, err = h.table.set(ctx, client, key, w.value, expect)
		mayPass := errors.Is(err, raftstore.ErrDiskFull) || errors.Is(err, raftstore.ErrUnavailable)
		if !mayPass || !pace.Pause(ctx, 10*writeInterval) {
			break
		}
	}
	if err != nil && !errors.Is(err, raftstore.ErrRevision) && h.t.Context().Err() == nil {
		h.t.Errorf("a write never ended: %v", err)
	}
	w.ended = h.now()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.writes = append(h.writes, w)
	if err != nil {
		return version{}
	}
	return version{w.value, w.revision}
}

// keepLooking does not wait for answers, so that requests pile up at a frozen node.
func (h *history) keepLooking(name string, uri peering.URI) {
	client := Must(peering.NewNode(peering.Config{OriginHost: "checker.example.com", OriginRealm: Realm, Applications: []wire.Application{wire.AppSIP}}))
	defer client.Shutdown(h.ctx)
	var asking sync.WaitGroup
	defer asking.Wait()
	for key, ticks := 0, time.Tick(lookupInterval); h.ctx.Err() == nil; key = (key + 1) % keys {
		l := lookup{node: name, key: key, begun: h.now()}
		asking.Go(func() {
			ctx, cancel := context.WithTimeout(h.t.Context(), 10*time.Second)
			defer cancel()
			if conn, err := client.Connect(ctx, uri); err == nil {
				command, avps := h.table.lookup(l.key)
				if answer, err := conn.Exchange(ctx, client.NewRequest(wire.AppSIP, command, "s", avps...)); err == nil {
					l.result, l.value = answer.Result(), h.table.valueIn(answer)
				}
			}
			l.ended = h.now()
			h.mu.Lock()
			defer h.mu.Unlock()
			h.lookups = append(h.lookups, l)
		})
		<-ticks
	}
}

// awaitProgress waits until writes that begin from now on are acknowledged, and
// each of the nodes has answered a look-up after that, in whatever way.
func (h *history) awaitProgress(answering ...*harness.Node) {
	h.t.Helper()
	const enough = 20
	since := h.now()
	Eventually(h.t, "writes and look-ups", func() error {
		h.mu.Lock()
		defer h.mu.Unlock()
		var acknowledged []time.Duration
		for _, w := range h.writes {
			if w.begun > since && w.revision != 0 {
				acknowledged = append(acknowledged, w.ended)
			}
		}
		if len(acknowledged) < enough {
			return fmt.Errorf("%d writes", len(acknowledged))
		}
		answered := map[string]bool{}
		for _, l := range h.lookups {
			answered[l.node] = answered[l.node] || l.begun > acknowledged[enough-1] && l.result != 0
		}
		for _, node := range answering {
			if !answered[node.Host] {
				return fmt.Errorf("no answer from %s", node.Host)
			}
		}
		return nil
	})
}
