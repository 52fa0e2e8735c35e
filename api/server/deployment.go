package server

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/raftstore"
)

const (
	// However many consoles are open, the nodes are asked at most this often.
	surveyLife     = time.Second
	surveyPatience = 4 * time.Second
	askedAtOnce    = 32
)

// surveyor asks all nodes of a deployment how they are.
type surveyor struct {
	Node
	dialer *api.Dialer

	mu     sync.Mutex
	latest api.Deployment
	at     time.Time
}

func deploymentRoutes(node Node) []route {
	config := node.Shards
	config.Patience = -1
	s := &surveyor{Node: node, dialer: api.NewDialer(config)}
	return []route{{"GET /v1/deployment", reader, nil, replying(func(x *exchange) (api.Deployment, error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if time.Since(s.at) > surveyLife && x.Context().Err() == nil {
			s.latest = s.survey(x.server.stopping)
			s.at = time.Now()
		}
		return s.latest, nil
	})}}
}

// finding is a cluster's view, with its problems.
type finding struct {
	api.ClusterView
	problems []raftstore.Problem
}

func (s *surveyor) survey(ctx context.Context) api.Deployment {
	ctx, cancel := context.WithTimeout(ctx, surveyPatience)
	defer cancel()
	var pools []locator.PoolStatus
	if s.Locator != nil {
		pools = s.Locator.Machine().Pools()
	}
	shards := slices.DeleteFunc(slices.Clone(pools), func(p locator.PoolStatus) bool { return len(p.API) == 0 })
	findings := make([]finding, 1+len(shards))
	d := api.Deployment{Problems: []string{}, Warnings: []string{}}
	var asking errgroup.Group
	asking.SetLimit(askedAtOnce)
	asking.Go(func() error {
		health := s.Store.Health(ctx)
		findings[0] = finding{api.ClusterView{Status: health.Status}, health.Problems}
		if s.Server != nil {
			findings[0].Census = new(s.Server.Census())
		}
		d.Traffic, d.Warnings = s.traffic(ctx, health.Status.Nodes)
		return nil
	})
	for i, shard := range shards {
		asking.Go(func() error {
			findings[1+i] = s.askShard(ctx, shard.Pool)
			return nil
		})
	}
	_ = asking.Wait() // none fails
	for _, f := range findings {
		f.addTo(&d)
	}
	d.Problems = append(d.Problems, s.unwellHosts(pools)...)
	for _, bound := range api.LatencyBounds() {
		d.LatencyBoundsMillis = append(d.LatencyBoundsMillis, bound.Seconds()*1000)
	}
	return d
}

func (f finding) addTo(d *api.Deployment) {
	d.Clusters = append(d.Clusters, f.ClusterView)
	whose := f.Status.Mode + "s"
	if f.Pool != "" {
		whose = "shard " + f.Pool
	}
	if f.Error != "" {
		d.Problems = append(d.Problems, whose+": "+f.Error)
	}
	for _, problem := range f.problems {
		if problem.Kind == raftstore.NoSpare {
			d.Warnings = append(d.Warnings, whose+": "+problem.Message)
		} else {
			d.Problems = append(d.Problems, whose+": "+problem.Message)
		}
	}
}

func (s *surveyor) askShard(ctx context.Context, pool locator.Pool) finding {
	f := finding{ClusterView: api.ClusterView{Pool: pool.Name}}
	client, err := s.dialer.Client(pool.API...)
	var health raftstore.Health
	if err == nil {
		health, err = client.Health(ctx)
	}
	if errors.Is(err, raftstore.ErrNotFound) { // the first release
		health.Status, err = client.Status(ctx)
	}
	if err != nil {
		f.Error = err.Error()
		return f
	}
	f.Status, f.problems = health.Status, health.Problems
	if census, err := client.Census(ctx); err == nil {
		f.Census = &census
	}
	return f
}

func (s *surveyor) unwellHosts(pools []locator.PoolStatus) (problems []string) {
	for i := 0; i < len(pools) && s.Health != nil; i++ {
		for _, host := range s.Health(pools[i].Pool) {
			if slices.Contains([]string{string(peering.Slow), string(peering.Silent), string(peering.Down)}, host.State) {
				problems = append(problems, fmt.Sprintf("pool %s: %s is %s", pools[i].Name, host.Host, host.State))
			}
		}
	}
	return problems
}

// traffic adds the nodes' samples up by their age, since their clocks and ticks need not agree.
func (s *surveyor) traffic(ctx context.Context, nodes []raftstore.NodeStatus) (sum []api.TrafficSample, warnings []string) {
	var mu sync.Mutex
	var asking sync.WaitGroup
	byAge, warnings := map[int]api.Counts{}, []string{}
	for _, node := range nodes {
		if node.Error != "" {
			continue
		}
		asking.Go(func() {
			client, err := s.dialer.Client(node.API)
			var samples []api.TrafficSample
			if err == nil {
				samples, err = client.Traffic(ctx)
			}
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				warnings = append(warnings, fmt.Sprintf("the traffic of %s is left out: %v", node.Name, err))
			}
			for i, sample := range samples {
				byAge[len(samples)-1-i] = byAge[len(samples)-1-i].Add(sample.Counts)
			}
		})
	}
	asking.Wait()
	sum, now := []api.TrafficSample{}, time.Now().UTC().Truncate(time.Second)
	for _, age := range slices.Backward(slices.Sorted(maps.Keys(byAge))) {
		sum = append(sum, api.TrafficSample{At: now.Add(-time.Duration(age) * time.Second), Counts: byAge[age]})
	}
	return sum, warnings
}
