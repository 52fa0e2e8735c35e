// Package upkeep is a server's background work: it has notices delivered, and ends
// what has expired or has lost its client.
package upkeep

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/sipapp/internal/calls"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/notices"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/sessions"
	"github.com/diameter-slf/slf/sipapp/internal/shard"
	"github.com/diameter-slf/slf/sipapp/model"
)

const (
	sweepInterval = 250 * time.Millisecond
	timersAtOnce  = 2000
)

// Service is one replica's part in that work.
type Service struct {
	*shard.Shard
	Restarts      *Restarts
	CallRetention time.Duration
}

// Run delivers the server's requests through node, and expires sessions and
// records, until ctx ends.
func (s Service) Run(ctx context.Context, node *peering.Node) {
	var beside sync.WaitGroup
	defer beside.Wait()
	beside.Go(func() {
		(&notices.Courier{DB: s.DB, Node: node, Log: s.Log, GroupWork: &s.GroupWork}).Run(ctx)
	})
	beside.Go(func() { s.keepMigrating(ctx) })
	beside.Go(func() { s.keepSealing(ctx) })
	beside.Go(func() { s.keepPushing(ctx) })
	for ticks := time.Tick(sweepInterval); ctx.Err() == nil; <-ticks {
		err := s.Restarts.clear(func(host string, id uint32) error {
			return sessions.ClearRestarted(ctx, s.DB, model.Client{Host: host}, id)
		})
		// The leader decides what has expired, so that all replicas agree whatever their clocks.
		for more := true; more && err == nil && s.DB.Store.IsLeader(); {
			now := model.At(time.Now())
			moreTimers, timerErr := s.fireTimers(ctx, now)
			moreCalls, callErr := calls.Forget(ctx, s.DB, now, s.CallRetention)
			more, err = moreTimers || moreCalls, errors.Join(timerErr, callErr)
		}
		if err != nil {
			s.Log.Debug("expiry will be tried again", "error", err)
		}
	}
}

func (s Service) fireTimers(ctx context.Context, now model.Instant) (more bool, err error) {
	var due []string
	for item := range s.DB.All(records.TimerKeys, "") {
		at, key := records.CutOrdered(item.Key[len(records.TimerKeys):])
		if at > now || len(due) == timersAtOnce {
			break
		}
		due = append(due, key)
	}
	return len(due) == timersAtOnce, s.DB.UpdateEach(ctx, len(due), func(t *kv.Txn, i int) error {
		switch kind, name := due[i][:1], due[i][1:]; kind {
		case records.StateKeys:
			sessions.EndStored(t, name, sessions.Expired(now))
		case records.NoticeKeys:
			notices.Age(t, name, now)
		case records.GraveKeys:
			if grave := records.GetGrave(t, name); grave != nil && grave.At.Add(records.MovedRetention) <= now {
				records.PutGrave(t, name, nil)
			}
		case records.MovedKeys:
			if moved := records.GetMoved(t, name); moved != nil && moved.At.Add(records.MovedRetention) <= now {
				records.PutMoved(t, name, nil)
			}
		}
		return nil
	})
}
