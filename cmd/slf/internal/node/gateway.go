package node

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/diameter-slf/slf/peering"
)

// ServeGatewayMetrics serves /metrics until ctx ends, unless the address is empty. A gateway has no other API.
func ServeGatewayMetrics(ctx context.Context, address, version string, diameter *peering.Node, outcomes func() map[string]uint64) error {
	const maxConnections, patience = 64, 30 * time.Second
	if address == "" {
		return nil
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("the metrics listener: %w", err)
	}
	metrics := prometheus.NewRegistry()
	metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		onScrape(func(out chan<- prometheus.Metric) {
			collectBuild(out, version, "gateway")
			collectDiameter(out, diameter)
			for result, count := range outcomes() {
				counter(out, "gateway_requests_total", "RADIUS requests, by what came of them.", count, label{"result", result})
			}
		}))
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", promhttp.HandlerFor(metrics, promhttp.HandlerOpts{}))
	web := &http.Server{Handler: routes, ReadTimeout: patience, WriteTimeout: patience}
	go func() { _ = web.Serve(netutil.LimitListener(listener, maxConnections)) }() // it ends with Close
	context.AfterFunc(ctx, func() { _ = web.Close() })
	return nil
}
