package node

import (
	"fmt"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/diameter-slf/slf/peering"
)

type label struct{ name, value string }

func describe(name, help string, labels []label) *prometheus.Desc {
	constant := prometheus.Labels{}
	for _, l := range labels {
		constant[l.name] = l.value
	}
	return prometheus.NewDesc("slf_"+name, help, nil, constant)
}

func gauge(out chan<- prometheus.Metric, name, help string, value float64, labels ...label) {
	out <- prometheus.MustNewConstMetric(describe(name, help, labels), prometheus.GaugeValue, value)
}

func counter(out chan<- prometheus.Metric, name, help string, value uint64, labels ...label) {
	out <- prometheus.MustNewConstMetric(describe(name, help, labels), prometheus.CounterValue, float64(value))
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

// serveMetrics reads the counts when they are asked for, so that metrics cost
// the answers nothing.
func (n *parts) serveMetrics(diameter *peering.Node) http.Handler {
	n.metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		onScrape(n.collectCluster), onScrape(n.collectSettings), onScrape(func(out chan<- prometheus.Metric) { collectDiameter(out, diameter) }))
	return promhttp.HandlerFor(n.metrics, promhttp.HandlerOpts{MaxRequestsInFlight: 8})
}

// onScrape is a collector whose metrics are not known beforehand.
type onScrape func(chan<- prometheus.Metric)

func (onScrape) Describe(chan<- *prometheus.Desc)       {}
func (f onScrape) Collect(out chan<- prometheus.Metric) { f(out) }

func collectBuild(out chan<- prometheus.Metric, version, mode string) {
	gauge(out, "build_info", "The node's version and mode.", 1, label{"version", version}, label{"mode", mode})
}

func (n *parts) collectCluster(out chan<- prometheus.Metric) {
	g := n.store.Gauges()
	collectBuild(out, n.settings.Version, n.mode.name())
	gauge(out, "ready", "Whether the node gives right answers and is not shutting down.", oneIf(n.store.Ready() == nil))
	gauge(out, "lease_remaining_seconds", "What is left of the node's read lease.", g.Lease.Seconds())
	gauge(out, "raft_leader", "Whether the node leads its cluster.", oneIf(g.Leader))
	gauge(out, "raft_term", "The current Raft term.", float64(g.Term))
	gauge(out, "raft_members", "Nodes in the cluster.", float64(g.Members))
	gauge(out, "raft_applied_index", "The last log entry that the node has applied.", float64(g.Applied))
	gauge(out, "raft_lag_entries", "Log entries that the leader had applied, and the node has not.", float64(g.Lag))
	gauge(out, "raft_last_index", "The last entry in the node's log.", float64(g.LastIndex))
	gauge(out, "feature_level", "The cluster's feature level.", float64(g.Level))
	gauge(out, "disk_write_seconds", "How long a durable write takes at present.", g.DiskDelay.Seconds())
	gauge(out, "disk_free_bytes", "Room on the data directory's disk.", float64(g.DiskFree))
	gauge(out, "writes_pending_bytes", "Writes under way through the node.", float64(g.PendingBytes))
	counter(out, "writes_refused_total", "Requests that found too many bytes of others under way.",
		g.RefusedWrites+n.web.Refused())
	for _, member := range n.store.WriteDelays() {
		gauge(out, "write_delay_seconds", "At the leader, how long writes wait for a member at present.",
			member.Delay.Seconds(), label{"member", member.Name}, label{"id", member.ID})
	}
}

func collectDiameter(out chan<- prometheus.Metric, diameter *peering.Node) {
	traffic := diameter.Traffic()
	for kind, count := range traffic.Answered {
		counter(out, "diameter_requests_total", "Requests answered. Result 0 is an Experimental-Result.", count,
			label{"application", fmt.Sprint(uint32(kind.Application))},
			label{"command", fmt.Sprint(uint32(kind.Command))},
			label{"result", fmt.Sprint(uint32(kind.Result))})
	}
	for kind, count := range traffic.Experimental {
		counter(out, "diameter_experimental_results_total", "Requests answered with an Experimental-Result, by its code.", count,
			label{"application", fmt.Sprint(uint32(kind.Application))},
			label{"command", fmt.Sprint(uint32(kind.Command))},
			label{"result", fmt.Sprint(uint32(kind.Result))})
	}
	buckets := map[float64]uint64{}
	for bound, count := range traffic.Within {
		buckets[bound.Seconds()] = count
	}
	out <- prometheus.MustNewConstHistogram(describe("diameter_request_duration_seconds", "Time from reading a request to having its answer ready.", nil),
		traffic.Total, traffic.Latency.Seconds(), buckets)
	peers := map[string]int{"okay": 0, "suspect": 0, "reopen": 0, "down": 0}
	for _, peer := range diameter.Peers() {
		peers[peer.Watchdog]++
	}
	for state, count := range peers {
		gauge(out, "diameter_peers", "Peers by their watchdog's state.", float64(count), label{"state", state})
	}
}
