package node

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
)

// headroom is the bytes by which the heap may grow before it is collected, within the percentages below.
type headroom uint64

const (
	// A redirect allocates nothing, but a registration some tens of kilobytes.
	locatorHeadroom headroom = 32 << 20
	serverHeadroom  headroom = 192 << 20

	minGCPercent, maxGCPercent = 10, 800
	// The heap is not tidied again before this much has been allocated.
	worthTidying = 32 << 20
	// The runtime takes a heap to be at least this large.
	smallestHeap = 4 << 20
	// A node that allocates less than this in a second is at rest.
	restingAllocation = 2 << 20
)

// memory fits the collector to a heap that is mostly one large table without
// pointers: collecting it is cheap, and letting it double is not. GOGC overrides it.
type memory struct {
	mu sync.Mutex
	// allocatedAtTidy is all that had been allocated when the heap was last tidied.
	allocatedAtTidy uint64
}

func heapFigures() (live, allocated uint64) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(samples)
	return max(samples[0].Value.Uint64(), smallestHeap), samples[1].Value.Uint64()
}

// manage also tidies the heap after each busy spell.
func (m *memory) manage(ctx context.Context, room headroom) {
	if os.Getenv("GOGC") != "" {
		return
	}
	var before uint64
	for going := true; going; going = pace.Pause(ctx, time.Second) {
		live, allocated := heapFigures()
		percent := 100 * uint64(room) / live
		debug.SetGCPercent(int(min(max(minGCPercent, percent), maxGCPercent)))
		if allocated-before < restingAllocation {
			m.tidy(pauseWhileServing)
		}
		before = allocated
	}
}

// Making a huge page holds up look-ups for about a millisecond.
const pauseWhileServing = 10 * time.Millisecond

// tidy gives spare memory back, and puts the rest in huge pages with a pause after each. A node
// does it before it serves too, so that it is at full speed once it is ready.
func (m *memory) tidy(pause time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	_, allocated := heapFigures()
	if allocated-m.allocatedAtTidy < worthTidying || os.Getenv("GOGC") != "" {
		return
	}
	if pause > 0 && runtime.GOMAXPROCS(0) == 1 {
		// Giving all back at once would keep the one processor for tens of milliseconds.
		// The runtime gives back most of it by itself, a little at a time.
		runtime.GC()
	} else {
		debug.FreeOSMemory()
	}
	tidyPages(pause)
	m.allocatedAtTidy = allocated
}
