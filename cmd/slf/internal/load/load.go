// Package load sends requests to a Diameter node, and measures the answers.
//
// At a given rate each request has its moment, and its latency counts from that
// moment, not from when it could be sent. So a node that stalls is charged for
// the queue that it causes.
package load

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
	"golang.org/x/sync/errgroup"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
)

const (
	maxConnections, maxWindow, maxRate = 256, 4096, 5_000_000
	maxDuration                        = time.Hour
	// Answers get this long to arrive after the last request.
	drainTime = 5 * time.Second
)

// Config describes a run.
type Config struct {
	Peer peering.URI
	// TLS is for a Peer that needs it.
	TLS *tls.Config
	// OriginHost is the identity of the first connection. The others put their numbers before it.
	OriginHost, Realm string
	Workload          Workload
	Connections       int
	Duration          time.Duration
	// Rate is the requests of all connections in a second. If it is zero, each
	// connection keeps Window requests in flight instead.
	Rate, Window int
}

func (c Config) check() error {
	switch {
	case c.Peer.Transport == peering.SCTP:
		return errors.New("the load is sent over TCP or TLS, not SCTP")
	case c.Connections < 1 || c.Connections > maxConnections:
		return fmt.Errorf("there are 1 to %d connections", maxConnections)
	case c.Duration <= 0 || c.Duration > maxDuration:
		return fmt.Errorf("a run lasts up to %s", maxDuration)
	case c.Rate < 0 || c.Rate > maxRate || c.Window < 0 || c.Window > maxWindow || (c.Rate == 0) == (c.Window == 0):
		return fmt.Errorf("give either a rate of up to %d, or a window of up to %d", maxRate, maxWindow)
	default:
		return nil
	}
}

// Report is the outcome of a run.
type Report struct {
	// Requests were due, and Unanswered of them got no answer in time.
	Requests   int64                 `json:"requests"`
	Unanswered int64                 `json:"unanswered"`
	Results    map[wire.Result]int64 `json:"results"`
	Seconds    float64               `json:"seconds"`
	PerSecond  float64               `json:"answers_per_second"`
	Latency    Percentiles           `json:"latency_us"`
}

// Percentiles are in microseconds.
type Percentiles struct {
	P50  int64 `json:"p50"`
	P90  int64 `json:"p90"`
	P99  int64 `json:"p99"`
	P999 int64 `json:"p99_9"`
	Max  int64 `json:"max"`
}

func newHistogram() *hdrhistogram.Histogram {
	const digits = 2
	return hdrhistogram.New(1, (2 * maxDuration).Microseconds(), digits)
}

// Run sends the load until its time is up or ctx ends. If a connection fails on
// the way, it returns what was measured beside the error.
func Run(ctx context.Context, config Config) (Report, error) {
	if err := config.check(); err != nil {
		return Report{}, err
	}
	links := make([]*link, config.Connections)
	for i := range links {
		l, err := dial(ctx, config, i)
		if err != nil {
			return Report{}, fmt.Errorf("%s: %w", config.Peer, err)
		}
		defer l.close()
		links[i] = l
	}
	send := (*link).keepWindow
	if config.Rate > 0 {
		send = (*link).keepRate
		// A link keeps its processor while it pauses, and must not keep it from another.
		runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), len(links)+1))
	}
	var running errgroup.Group
	start := time.Now()
	for _, l := range links {
		l.start = start
		running.Go(func() error { return errors.Join(l.SetDeadline(start.Add(config.Duration+drainTime)), send(l, ctx)) })
	}
	err := running.Wait()
	return summarize(links, time.Since(start)), err
}

func summarize(links []*link, elapsed time.Duration) Report {
	report, all := Report{Results: map[wire.Result]int64{}, Seconds: elapsed.Seconds()}, newHistogram()
	for _, l := range links {
		all.Merge(l.latency)
		report.Requests += l.due
		for result, count := range l.results {
			report.Results[result] += *count
		}
	}
	report.Unanswered, report.PerSecond = report.Requests-all.TotalCount(), float64(all.TotalCount())/report.Seconds
	at := all.ValueAtPercentile
	report.Latency = Percentiles{at(50), at(90), at(99), at(99.9), all.Max()}
	return report
}
