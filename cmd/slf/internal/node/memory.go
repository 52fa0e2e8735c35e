package node

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// The heap may grow by this much, or by a tenth, before it is collected.
	minHeadroom = 32 << 20
	// The runtime takes a heap to be at least this large.
	smallestHeap = 4 << 20
	// A node that allocates less than this in a second is at rest.
	restingAllocation = 2 << 20
)

// manageMemory fits the collector to a heap that is mostly one large table
// without pointers: collecting it is cheap, and letting it double is not. After a
// busy spell it gives the spare memory back. GOGC overrides it.
func manageMemory(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/heap/allocs:bytes"}}
	var before, atRelease uint64
	for ticks := time.Tick(time.Second); ctx.Err() == nil; <-ticks {
		metrics.Read(samples)
		live, allocated := max(samples[0].Value.Uint64(), smallestHeap), samples[1].Value.Uint64()
		debug.SetGCPercent(int(max(10, 100*minHeadroom/live)))
		if allocated-before < restingAllocation && allocated-atRelease > minHeadroom {
			debug.FreeOSMemory()
			tidyPages()
			atRelease = allocated
		}
		before = allocated
	}
}
