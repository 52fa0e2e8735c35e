package cli

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/api/shards"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/sipapp"
)

type restoredAll struct {
	manifest
	Audit shards.AuditReport `json:"audit"`
}

func (r restoring) restoreAll(dir string) error {
	s := r.session
	m, err := readManifest(s, dir)
	if err != nil {
		return fmt.Errorf("nothing was changed: %w", err)
	}
	if r.dryRun {
		return show(s.output, m, func(m manifest) {
			s.showManifest(m)
			s.linef("the files are intact")
		})
	}
	dialer := api.NewDialer(s.config)
	defer dialer.Close()
	targets, others, err := chooseTargets(s, dialer, m)
	if err == nil {
		err = r.prepareAll(m, targets)
	}
	if err != nil {
		return fmt.Errorf("nothing was changed: %w", err)
	}
	if err := restoreEach(s, dir, m, targets, others); err != nil {
		return err
	}
	result := restoredAll{manifest: m, Audit: shards.AuditReport{Findings: []shards.Finding{}}}
	if len(targets)+len(others) > 0 {
		result.Audit, err = audit(s, true)
	}
	if err != nil {
		return fmt.Errorf("the data is restored, but the table may not follow the shards; run 'slf audit --repair': %w", err)
	}
	return errors.Join(remainsOf(result.Audit), show(s.output, result, func(r restoredAll) {
		s.linef("restored a locator and %d shards", len(r.Shards))
		s.showAudit(r.Audit)
	}))
}

// prepareAll shows both sides of each cluster, asks, and keeps what they hold.
func (r restoring) prepareAll(m manifest, targets []member) error {
	held, err := r.compare("", m.Locator.BackupInfo, r.client)
	for i := 0; i < len(targets) && err == nil; i++ {
		_, err = r.compare(m.Shards[i].Pool.Name, m.Shards[i].BackupInfo, targets[i].Client)
	}
	if err == nil {
		err = r.confirm()
	}
	if err != nil {
		return err
	}
	return r.keep(held, func(dir string) error {
		_, err := saveAll(r.session, dir)
		return err
	})
}

// chooseTargets returns where each saved shard goes, and the shards that the backup does not
// have. A shard goes to its own cluster, else to the pool of its name, else to its old address.
func chooseTargets(s session, dialer *api.Dialer, m manifest) (targets, others []member, err error) {
	sl, all, err := deploymentOf(s, dialer)
	if err != nil {
		return nil, nil, err
	}
	for _, shard := range all {
		running, err := describeMember(s, shard, sipapp.Mode)
		if err != nil {
			return nil, nil, err
		}
		others = append(others, running)
	}
	targets = make([]member, len(m.Shards))
	for _, isFor := range []func(member, savedShard) bool{
		func(running member, saved savedShard) bool { return running.cluster == saved.Cluster },
		func(running member, saved savedShard) bool { return running.Name == saved.Pool.Name },
	} {
		for i, saved := range m.Shards {
			found := slices.IndexFunc(others, func(running member) bool { return isFor(running, saved) })
			if targets[i].Client == nil && found >= 0 {
				targets[i] = others[found]
				others = slices.DeleteFunc(others, func(running member) bool { return running.cluster == targets[i].cluster })
			}
		}
	}
	for i, saved := range m.Shards {
		if targets[i].Client != nil {
			continue
		}
		targets[i], err = atOldAddress(s, dialer, saved, sl.cluster == m.Locator.Cluster)
		if err != nil {
			return nil, nil, fmt.Errorf("%w; say where it goes with 'slf pool set %s URI --shard-api ADDRESS'", err, saved.Pool.Name)
		}
		others = slices.DeleteFunc(others, func(running member) bool { return running.cluster == targets[i].cluster })
	}
	return targets, others, checkDistinct(m, targets, others)
}

// atOldAddress keeps a trial on a new locator from overwriting the shards that are in service.
func atOldAddress(s session, dialer *api.Dialer, saved savedShard, sameLocator bool) (member, error) {
	client, err := dialer.Client(saved.Pool.API...)
	if err != nil {
		return member{}, err
	}
	target, err := describeMember(s, shards.Shard{Pool: saved.Pool, Client: client}, sipapp.Mode)
	if err != nil || sameLocator && target.cluster == saved.Cluster {
		return target, err
	}
	page, err := client.Subscribers(s.ctx, sipapp.PageQuery{Limit: 1})
	if err == nil && len(page.Items) > 0 {
		err = fmt.Errorf("the server at %s has subscribers, and is no shard of this locator", client)
	}
	return target, err
}

func checkDistinct(m manifest, targets, others []member) error {
	for i, saved := range m.Shards {
		if slices.ContainsFunc(targets[:i], func(earlier member) bool { return earlier.cluster == targets[i].cluster }) {
			return fmt.Errorf("shard %s would go into the same cluster as another, at %s", saved.Pool.Name, targets[i].Client)
		}
		if slices.ContainsFunc(others, func(running member) bool { return running.Name == saved.Pool.Name }) {
			return fmt.Errorf("the name %s is now another shard's, which the backup does not have; rename that pool", saved.Pool.Name)
		}
	}
	return nil
}

func restoreEach(s session, dir string, m manifest, targets, others []member) error {
	var all []shards.Shard
	for _, running := range slices.Concat(targets, others) {
		all = append(all, running.Shard)
	}
	hold, err := shards.HoldMoves(s.ctx, all)
	defer func() { _ = hold.End(s.ctx) }() // a restore ends a shard's hold
	if err != nil {
		return fmt.Errorf("nothing was changed: %w", err)
	}
	// The locator goes first, which ends its jobs.
	if _, err := restore(s, s.client, filepath.Join(dir, m.Locator.File)); err != nil {
		return err
	}
	halfWay := func(err error) error { return fmt.Errorf("the restore stopped half-way; run it again: %w", err) }
	for i, saved := range m.Shards {
		change := locator.PoolChange{Name: saved.Pool.Name, Hosts: targets[i].Hosts, API: &targets[i].API}
		if _, err := s.client.SetPool(s.ctx, change); err != nil {
			return halfWay(err)
		}
	}
	for _, kept := range others {
		s.notef("shard %s is not in the backup, and keeps its subscribers", kept.Name)
		if _, err := s.client.SetPool(s.ctx, locator.PoolChange{Name: kept.Name, Hosts: kept.Hosts, API: &kept.API, Weight: &kept.Weight}); err != nil {
			return halfWay(err)
		}
	}
	for i, saved := range m.Shards {
		if _, err := restore(s, targets[i].Client, filepath.Join(dir, saved.File)); err != nil {
			return halfWay(fmt.Errorf("shard %s: %w", saved.Pool.Name, err))
		}
	}
	return nil
}
