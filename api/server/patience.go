package server

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/raftstore"
)

var errNoLeader = raftstore.ErrUnavailable.Errorf("the node knows of no leader, so the cluster has no quorum or is electing one; " +
	"see 'slf cluster health'. A write may still take effect")

// runPatiently cuts a call short once its client's patience is over, but not while a leader may be at work on it.
func (x *exchange) runPatiently(run func(*exchange) error) error {
	const poll = 50 * time.Millisecond
	header, store := x.Header.Get(api.PatienceHeader), x.server.store.Load()
	if header == "" || store == nil {
		return run(x)
	}
	millis, _ := strconv.ParseInt(header, 10, 32) // what is no number is no patience
	ctx, cancel := context.WithCancelCause(x.Context())
	defer cancel(nil)
	defer time.AfterFunc(max(time.Duration(millis)*time.Millisecond, poll), func() {
		for store.HasLeader() && pace.Pause(ctx, poll) {
		}
		cancel(errNoLeader)
	}).Stop()
	x.Request = x.WithContext(ctx)
	err := run(x)
	if err != nil && errors.Is(context.Cause(ctx), errNoLeader) && raftstore.Classify(err).Class == raftstore.ErrUnavailable {
		return errNoLeader
	}
	return err
}
