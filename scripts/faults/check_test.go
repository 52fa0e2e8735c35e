//go:build faults

package faults

import (
	"fmt"
	"math"
	"slices"

	"github.com/anishathalye/porcupine"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

// linearizable checks the writes, and the final values as reads after them all.
func (h *history) linearizable(final map[int][]int) bool {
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
			case w.expect != 0 && w.expect != current.value:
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
	sources, byKey := map[int]write{}, make([][]write, keys)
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

// excuse lets look-ups at these nodes fail, until endExcuses.
func (h *history) excuse(nodes ...*harness.Node) {
	for _, node := range nodes {
		h.excuses = append(h.excuses, excuse{node.Host, h.now(), math.MaxInt64})
	}
}

func (h *history) endExcuses() {
	for i := range h.excuses {
		h.excuses[i].ended = min(h.excuses[i].ended, h.now())
	}
}

// failedLookups are those without a value, and without excuse.
func (h *history) failedLookups() (failed []lookup) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, l := range h.lookups {
		covers := func(e excuse) bool { return e.node == l.node && e.begun <= l.ended && l.begun <= e.ended }
		if l.value == 0 && !slices.ContainsFunc(h.excuses, covers) {
			failed = append(failed, l)
		}
	}
	return failed
}

func (h *history) checkAvailability() {
	h.t.Helper()
	if failed := h.failedLookups(); len(failed) > 0 {
		h.t.Fatalf("%d look-ups failed at sound nodes, from %s to %s", len(failed), failed[0], failed[len(failed)-1])
	}
}

// verify ends the recording, and checks it.
func (h *history) verify(nodes harness.Cluster) {
	h.finish()
	final := map[int][]int{}
	for _, node := range nodes {
		for key := range keys {
			final[key] = append(final[key], Must(h.table.get(h.t.Context(), node.Client(), key)).value)
		}
	}
	Equal(h.t, "writes are linearizable, and none is lost", h.linearizable(final), true)
	Equal(h.t, "a lost write would be noticed", h.linearizable(map[int][]int{0: {h.writes[0].value}}), false)
	if wrong := h.wrongLookups(); len(wrong) > 0 {
		h.t.Fatalf("%d wrong look-ups, such as %s", len(wrong), wrong[0])
	}
	results := map[wire.Result]int{}
	for _, l := range h.lookups {
		results[l.result]++
	}
	h.t.Logf("%d writes; look-ups by result (0 is no answer): %v", len(h.writes), results)
}
