//go:build faults

package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/locator"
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

func aor(key int) string { return fmt.Sprintf("sip:user%d@example.com", key) }

// write puts a value that no other write has. With an expectation it is a compare-and-set.
type write struct {
	key           int
	value, expect string
	revision      raftstore.Revision // zero if the expectation failed
	begun, ended  time.Duration
}

type lookup struct {
	node         string
	key          int
	result       wire.Result // zero if there was no answer
	value        string
	begun, ended time.Duration
}

// history records writes through every node's API, and Diameter look-ups at every node.
type history struct {
	t       *testing.T
	start   time.Time
	ctx     context.Context
	stop    context.CancelFunc
	clients sync.WaitGroup

	mu      sync.Mutex
	values  int
	writes  []write
	lookups []lookup
}

func record(t *testing.T, writeAt, lookAt harness.Cluster) *history {
	h := &history{t: t, start: time.Now()}
	h.ctx, h.stop = context.WithCancel(t.Context())
	t.Cleanup(h.finish)
	for key := range keys {
		h.write(writeAt.Client(), key, locator.Entry{})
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

func (h *history) now() time.Duration { return time.Since(h.start) }

func (h *history) finish() {
	h.stop()
	h.clients.Wait()
}

func (h *history) keepWriting(client *api.Client, random *rand.Rand) {
	var known [keys]locator.Entry
	for ticks := time.Tick(writeInterval); h.ctx.Err() == nil; <-ticks {
		key := random.IntN(keys)
		if known[key] = h.write(client, key, known[key]); random.IntN(2) == 0 {
			known[key] = locator.Entry{}
		}
	}
}

// write always learns its outcome: the client retries under one key until the fault is over.
func (h *history) write(client *api.Client, key int, expect locator.Entry) locator.Entry {
	h.mu.Lock()
	h.values++
	w := write{key: key, value: fmt.Sprintf("aaa://v%d:3868;transport=tcp", h.values), expect: expect.Server, begun: h.now()}
	h.mu.Unlock()
	var ifRevision *raftstore.Revision
	if w.expect != "" {
		ifRevision = &expect.Revision
	}
	entry, err := client.SetMapping(h.t.Context(), locator.Mapping{Identity: aor(key), Server: w.value}, ifRevision)
	if err != nil && !errors.Is(err, raftstore.ErrRevision) {
		h.t.Errorf("a write never ended: %v", err)
	}
	w.revision, w.ended = entry.Revision, h.now()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.writes = append(h.writes, w)
	return entry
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
				if answer, err := conn.Exchange(ctx, client.NewRequest(wire.AppSIP, wire.LocationInfo, "s", wire.Text(wire.SIPAOR, aor(l.key)))); err == nil {
					l.result, l.value = answer.Result(), answer.Find(wire.RedirectHost).Text()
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

// linearizable checks the writes, and the final values as reads after them all.
func (h *history) linearizable(final map[int][]string) bool {
	byKey := make([][]porcupine.Operation, keys)
	for _, w := range h.writes {
		byKey[w.key] = append(byKey[w.key], porcupine.Operation{Input: w, Call: int64(w.begun), Return: int64(w.ended)})
	}
	for key, values := range final {
		for _, value := range values {
			byKey[key] = append(byKey[key], porcupine.Operation{Input: value, Call: int64(h.now()), Return: int64(h.now())})
		}
	}
	register := porcupine.Model{
		Init: func() any { return write{} },
		Step: func(state, input, _ any) (bool, any) {
			current := state.(write)
			w, isWrite := input.(write)
			switch {
			case !isWrite:
				return input == current.value, current
			case w.expect != "" && w.expect != current.value:
				return w.revision == 0, current
			default:
				return w.revision > current.revision, w
			}
		},
	}
	for _, operations := range byKey {
		if !porcupine.CheckOperations(register, operations) {
			return false
		}
	}
	return true
}

// wrongLookups describes each answer that is older than a write acknowledged
// before the look-up began, or that no write accounts for.
func (h *history) wrongLookups() (wrong []string) {
	sources, byKey := map[string]write{}, make([][]write, keys)
	for _, w := range h.writes {
		sources[w.value], byKey[w.key] = w, append(byKey[w.key], w)
	}
	for _, l := range h.lookups {
		if l.result == 0 || l.result == wire.TooBusy {
			continue
		}
		source := sources[l.value]
		if source.revision == 0 || source.key != l.key || source.begun > l.ended {
			wrong = append(wrong, fmt.Sprintf("unaccounted for: %+v", l))
			continue
		}
		for _, w := range byKey[l.key] {
			if w.ended < l.begun && w.revision > source.revision {
				wrong = append(wrong, fmt.Sprintf("stale: %+v after %+v", l, w))
				break
			}
		}
	}
	return wrong
}

// verify ends the recording, and checks it.
func (h *history) verify(nodes harness.Cluster) {
	h.finish()
	final := map[int][]string{}
	for _, node := range nodes {
		for key := range keys {
			final[key] = append(final[key], Must(node.Client().Lookup(h.t.Context(), aor(key))).Entry.Server)
		}
	}
	Equal(h.t, "writes are linearizable, and none is lost", h.linearizable(final), true)
	Equal(h.t, "a lost write would be noticed", h.linearizable(map[int][]string{0: {h.writes[0].value}}), false)
	if wrong := h.wrongLookups(); len(wrong) > 0 {
		h.t.Fatalf("%d wrong look-ups, such as %s", len(wrong), wrong[0])
	}
	results := map[wire.Result]int{}
	for _, l := range h.lookups {
		results[l.result]++
	}
	h.t.Logf("%d writes; look-ups by result (0 is no answer): %v", len(h.writes), results)
}
