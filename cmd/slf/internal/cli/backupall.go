package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/api/shards"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp"
)

// member is a running cluster of a deployment.
type member struct {
	shards.Shard
	cluster string
}

func describeMember(s session, shard shards.Shard, mode string) (member, error) {
	info, err := shard.Describe(s.ctx)
	if err == nil && info.Mode != mode {
		err = fmt.Errorf("%s is a %s's API, and not a %s's", shard.Client, info.Mode, mode)
	}
	if err != nil && shard.Name != "" {
		err = fmt.Errorf("shard %s: %w", shard.Name, err)
	}
	return member{shard, info.Cluster}, err
}

// deploymentOf returns the locator at --api, and its shards, if it has any.
func deploymentOf(s session, dialer *api.Dialer) (sl member, all []shards.Shard, err error) {
	sl, err = describeMember(s, shards.Shard{Client: s.client}, locator.Mode)
	if err != nil {
		return sl, nil, err
	}
	d, err := shards.OpenTable(s.ctx, s.client, dialer)
	if err != nil && !errors.Is(err, raftstore.ErrNotFound) {
		return sl, nil, err
	}
	all, err = d.Shards("")
	return sl, all, err
}

func backUpAll(s session, dir string) error {
	m, err := saveAll(s, dir)
	if err != nil {
		return err
	}
	return show(s.output, m, func(m manifest) {
		s.showManifest(m)
		s.linef("saved a locator and %d shards to %s", len(m.Shards), dir)
	})
}

func saveAll(s session, dir string) (m manifest, err error) {
	if _, err := os.Stat(filepath.Join(dir, manifestName)); err == nil {
		return m, fmt.Errorf("%s holds a backup, which a failure half-way would spoil; name a new directory", dir)
	}
	dialer := api.NewDialer(s.config)
	defer dialer.Close()
	sl, all, err := deploymentOf(s, dialer)
	if err != nil {
		return m, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return m, err
	}
	hold, err := shards.HoldMoves(s.ctx, all)
	if err == nil {
		m, err = saveEach(s, dir, sl, all)
	}
	if err = cmp.Or(err, hold.End(s.ctx)); err != nil {
		return m, err
	}
	_, since, err := deploymentOf(s, dialer)
	if err == nil && len(since) > len(all) {
		err = errors.New("a shard was added meanwhile; run it again")
	}
	if err == nil {
		err = writeFile(s.cmd, filepath.Join(dir, manifestName), func(w io.Writer) error { return json.NewEncoder(w).Encode(m) }, nil)
	}
	return m, err
}

func saveEach(s session, dir string, sl member, all []shards.Shard) (m manifest, err error) {
	save := func(from member, file string) (savedCluster, error) {
		info, err := backUp(s, from.Client, filepath.Join(dir, file))
		return savedCluster{file, from.cluster, info}, err
	}
	m = manifest{Version: manifestVersion, Shards: []savedShard{}}
	for i, shard := range all {
		from, err := describeMember(s, shard, sipapp.Mode)
		if err != nil {
			return m, err
		}
		if slices.ContainsFunc(m.Shards, func(saved savedShard) bool { return saved.Cluster == from.cluster }) {
			continue // two pools lead to it
		}
		// The number tells "East" from "east" where the file system does not.
		saved, err := save(from, fmt.Sprintf("shard-%d%s", i+1, shardFileEnd(shard.Name)))
		if err != nil {
			return m, fmt.Errorf("shard %s: %w", shard.Name, err)
		}
		m.Shards = append(m.Shards, savedShard{shard.Pool, saved})
	}
	m.Locator, err = save(sl, "locator.backup")
	return m, err
}

func (o *output) showManifest(m manifest) {
	o.row("POOL", "FILE", "TAKEN")
	o.row("-", m.Locator.File, m.Locator.Taken.Format(time.RFC3339))
	for _, shard := range m.Shards {
		o.row(shard.Pool.Name, shard.File, shard.Taken.Format(time.RFC3339))
	}
}
