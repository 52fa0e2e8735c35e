package shards

import (
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/model"
)

const holdSeconds, holdRenewal = 20, 4 * time.Second

// Hold keeps shards from releasing users, so that what is done to one after the other
// meets every user once. Moves wait meanwhile. If its process dies, it runs out.
type Hold struct {
	id     string
	shards []Shard
	stop   context.CancelFunc

	renewing sync.WaitGroup
	broken   atomic.Bool
}

// HoldMoves holds as many of the shards as it can, and has an error for each of the others.
// The hold must be ended all the same.
func HoldMoves(ctx context.Context, shards []Shard) (*Hold, error) {
	h := &Hold{id: rand.Text()}
	ctx, h.stop = context.WithCancel(unkeyed(ctx))
	failures := make([]error, len(shards))
	var placing sync.WaitGroup
	for i, shard := range shards {
		placing.Go(func() { failures[i] = h.place(ctx, shard) })
	}
	placing.Wait()
	for i, shard := range shards {
		if failures[i] == nil {
			h.shards = append(h.shards, shard)
		}
	}
	return h, errors.Join(failures...)
}

func (h *Hold) place(ctx context.Context, shard Shard) error {
	hold := model.Hold{ID: h.id, Seconds: holdSeconds}
	_, err := shard.Hold(ctx, hold)
	if hasNoRoute(err) {
		err = raftstore.ErrRefused.Errorf("its release cannot hold moves; upgrade it")
	}
	if err != nil {
		return shard.explain(err)
	}
	h.renewing.Go(func() {
		for pace.Pause(ctx, holdRenewal) {
			outcome, err := shard.Hold(context.WithoutCancel(ctx), hold) // it must not arrive after the end
			if err != nil || !outcome.Unbroken {
				h.broken.Store(true)
			}
		}
	})
	return nil
}

// ErrHoldBroken means that users may have moved during a hold.
var ErrHoldBroken = errors.New("a shard lost its hold on moves, so a user that was moving may have been missed; run it again")

// End lets moves go on. It returns ErrHoldBroken unless none has, since the hold began.
func (h *Hold) End(ctx context.Context) error {
	h.stop()
	h.renewing.Wait()
	lingering, cancel := linger(unkeyed(ctx))
	defer cancel()
	for _, shard := range h.shards {
		outcome, err := shard.Hold(lingering, model.Hold{ID: h.id})
		if err != nil || !outcome.Unbroken {
			h.broken.Store(true)
		}
	}
	if h.broken.Load() {
		return ErrHoldBroken
	}
	return nil
}
