package server

import (
	"context"
	"encoding/json"
	"slices"
	"sync"
	"time"

	"github.com/diameter-slf/slf/api"
)

const historyLen = 300

// history is the node's traffic, a sample for each second.
type history struct {
	mu      sync.Mutex
	samples []api.TrafficSample
}

func (h *history) record(ctx context.Context, totals func() api.Counts) {
	before := totals()
	for at := range time.Tick(time.Second) {
		if ctx.Err() != nil {
			return
		}
		now := totals()
		h.mu.Lock()
		h.samples = append(h.samples[max(0, len(h.samples)+1-historyLen):], api.TrafficSample{At: at.UTC(), Counts: now.Since(before)})
		h.mu.Unlock()
		before = now
	}
}

func watchRoutes(node Node, traffic *history) []route {
	return []route{
		{pattern: "GET /v1/traffic", access: reader, serve: replying(func(*exchange) ([]api.TrafficSample, error) {
			traffic.mu.Lock()
			defer traffic.mu.Unlock()
			return slices.Concat([]api.TrafficSample{}, traffic.samples), nil
		})},
		{pattern: "GET /v1/trace/{identity}", access: admin, serve: sending("application/jsonl", func(x *exchange) error {
			ctx, cancel := context.WithCancel(x.Context())
			defer cancel()
			defer context.AfterFunc(x.server.stopping, cancel)()
			return node.Trace(ctx, x.PathValue("identity"), func(e api.Exchange) error {
				if err := json.NewEncoder(x).Encode(e); err != nil {
					return err
				}
				return x.flush()
			})
		})},
	}
}

func (x *exchange) flush() error {
	_ = x.control.SetWriteDeadline(time.Now().Add(clientPatience)) // a closed connection fails the Flush
	defer func() { _ = x.control.SetWriteDeadline(time.Time{}) }()
	return x.control.Flush()
}
