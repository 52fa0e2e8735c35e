//go:build bench

package bench

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

// provisioner is a client with nothing but HTTP, which writes a new mapping each time.
type provisioner struct {
	client  *http.Client
	written atomic.Int64
}

func (p *provisioner) put(node *harness.Node) error {
	i := int(p.written.Add(1))
	body := strings.NewReader(`{"server": "` + serverOf(i) + `"}`)
	response, err := p.client.Do(Must(http.NewRequest(http.MethodPut, "http://"+node.API+"/v1/mappings/"+aorOf(i), body)))
	if err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, response.Body)
	return errors.Join(err, response.Body.Close(), Want(response.StatusCode, http.StatusOK))
}

// quietCluster keeps its audit lines from the benchmark's own process.
func quietCluster(b *testing.B, binary string, size int) harness.Cluster {
	nodes := harness.NewCluster(b, "locator", "sl%d.example.com", size, "--lease", "5s")
	for _, node := range nodes {
		node.Binary = binary
		node.Args = append(node.Args, "--audit-log", filepath.Join(b.TempDir(), "audit"))
	}
	nodes.Found().AwaitRoles(size, 0)
	return nodes
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// BenchmarkWrites has this build and the last release take turns.
func BenchmarkWrites(b *testing.B) {
	const rounds, writers = 5, 64
	p := &provisioner{client: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: writers}}}
	for _, size := range []int{1, 3} {
		current, released := quietCluster(b, harness.Binary, size), quietCluster(b, harness.Release(b), size)
		for role, name := range []string{"the leader", "a follower"}[:min(size, 2)] {
			rate := func(nodes harness.Cluster, writers, writes int) float64 {
				leader := nodes.Leader()
				node := append(harness.Cluster{leader}, nodes.Without(leader)...)[role]
				return inParallel(b, writers, writes, func(int) error { return p.put(node) })
			}
			for _, load := range []struct{ writers, writes int }{{1, 300}, {writers, 10_000}} {
				var now, before []float64
				for range rounds {
					now = append(now, rate(current, load.writers, load.writes))
					before = append(before, rate(released, load.writers, load.writes))
				}
				figure(fmt.Sprintf("%d writing at %s of %d", load.writers, name, size),
					"%5.0f writes/s, %.2f x the release's %.0f", median(now), median(now)/median(before), median(before))
			}
		}
		for _, node := range slices.Concat(current, released) {
			node.Kill()
		}
	}
}
