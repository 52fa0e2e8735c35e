package api

import (
	"context"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp"
)

// Deployment is a cluster, and if that is a locator its shards, as one node finds them.
type Deployment struct {
	// Problems say why it needs attention. Warnings do not: a cluster that has no node to spare may be meant so.
	Problems []string `json:"problems"`
	Warnings []string `json:"warnings"`
	// Clusters start with the node's own.
	Clusters []ClusterView `json:"clusters"`
	// Traffic is that of all nodes of the first, for each second. LatencyBoundsMillis are LatencyBounds.
	Traffic             []TrafficSample `json:"traffic"`
	LatencyBoundsMillis []float64       `json:"latency_bounds_ms"`
}

// ClusterView is one cluster of a deployment.
type ClusterView struct {
	// Pool is a shard's.
	Pool   string           `json:"pool,omitempty"`
	Status raftstore.Status `json:"status"`
	Census *sipapp.Census   `json:"census,omitempty"`
	// Error is why it could not be asked.
	Error string `json:"error,omitempty"`
}

// Deployment is what the console shows.
func (c *Client) Deployment(ctx context.Context) (Deployment, error) {
	return call[Deployment](ctx, c, get("/v1/deployment", nil))
}

// Census counts what a shard holds.
func (c *Client) Census(ctx context.Context) (sipapp.Census, error) {
	return call[sipapp.Census](ctx, c, get("/v1/census", nil))
}
