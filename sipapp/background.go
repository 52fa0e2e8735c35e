package sipapp

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/sipapp/internal/calls"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/notices"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/sessions"
	"github.com/diameter-slf/slf/sipapp/model"
)

const (
	sweepInterval = 250 * time.Millisecond
	timersAtOnce  = 2000
	maxClients    = 65536
)

// Run delivers the server's requests through node, and expires sessions and
// records, until ctx ends.
func (s *Server) Run(ctx context.Context, node *peering.Node) {
	var delivering sync.WaitGroup
	defer delivering.Wait()
	delivering.Go(func() {
		(&notices.Courier{DB: s.db, Node: node, Log: s.config.Logger, GroupWork: &s.groupWork}).Run(ctx)
	})
	for ticks := time.Tick(sweepInterval); ctx.Err() == nil; <-ticks {
		err := s.restarts.clear(func(host string, id uint32) error {
			return sessions.ClearRestarted(ctx, s.db, model.Client{Host: host}, id)
		})
		// The leader decides what has expired, so that all replicas agree whatever their clocks.
		for more := true; more && err == nil && s.db.Store.IsLeader(); {
			now := model.At(time.Now())
			moreTimers, timerErr := s.fireTimers(ctx, now)
			moreCalls, callErr := calls.Forget(ctx, s.db, now, s.config.CallRetention)
			more, err = moreTimers || moreCalls, errors.Join(timerErr, callErr)
		}
		if err != nil {
			s.config.Logger.Debug("expiry will be tried again", "error", err)
		}
	}
}

func (s *Server) fireTimers(ctx context.Context, now model.Instant) (more bool, err error) {
	var due []string
	for item := range s.db.All(records.TimerKeys, "") {
		at, key := records.CutOrdered(item.Key[len(records.TimerKeys):])
		if at > now || len(due) == timersAtOnce {
			break
		}
		due = append(due, key)
	}
	return len(due) == timersAtOnce, s.db.UpdateEach(ctx, len(due), func(t *kv.Txn, i int) error {
		switch kind, name := due[i][:1], due[i][1:]; kind {
		case records.StateKeys:
			sessions.EndStored(t, name, sessions.Expired(now))
		case records.NoticeKeys:
			notices.Age(t, name, now)
		case records.MovedKeys:
			if moved := records.GetMoved(t, name); moved != nil && moved.At.Add(records.MovedRetention) <= now {
				records.PutMoved(t, name, nil)
			}
		}
		return nil
	})
}

// PeerOpened is for peering.Config.OnOpen: a client's new Origin-State-Id ends its old sessions.
func (s *Server) PeerOpened(conn *peering.Conn) {
	if peer := conn.Peer(); peer.OriginStateID != 0 {
		s.restarts.note(peer.OriginHost, peer.OriginStateID)
	}
}

// restarts gathers the Origin-State-Ids that this replica has yet to act on.
type restarts struct {
	mu      sync.Mutex
	seen    *lru.Cache[string, uint32]
	waiting map[string]uint32
}

func newRestarts() *restarts {
	seen, _ := lru.New[string, uint32](maxClients) // it fails only for a size below one
	return &restarts{seen: seen, waiting: map[string]uint32{}}
}

func (r *restarts) note(host string, id uint32) {
	host = strings.ToLower(host)
	r.mu.Lock()
	defer r.mu.Unlock()
	if known, _ := r.seen.Get(host); id > known && len(r.waiting) < maxClients {
		r.seen.Add(host, id)
		r.waiting[host] = id
	}
}

func (r *restarts) clear(endSessions func(host string, id uint32) error) (err error) {
	r.mu.Lock()
	waiting := r.waiting
	r.waiting = map[string]uint32{}
	r.mu.Unlock()
	for host, id := range waiting {
		if err == nil {
			err = endSessions(host, id)
		}
		if err != nil {
			r.mu.Lock()
			r.waiting[host] = max(r.waiting[host], id)
			r.mu.Unlock()
		}
	}
	return err
}
