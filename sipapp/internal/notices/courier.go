// Package notices delivers the requests that the server owes its clients.
//
// Notices are replicated, so they outlive any node. Every replica looks for those
// whose client it can reach, and claims each with a write before it sends it.
package notices

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/internal/groups"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

const (
	pollInterval = 100 * time.Millisecond
	// Notices go to a client this many at a time, and to so many clients at once.
	perClient, clientsAtOnce = 256, 64
	// A relay that the client is not known to be behind is tried only after the
	// replicas that know better have had this long.
	anyRelayAfter = 2 * time.Second

	answerTime = 5 * time.Second
	// The answer to a group command comes only when all its sessions are done.
	groupAnswerTime = time.Minute
	maxRetryPause   = time.Minute
)

// Courier is one replica's part in the delivery.
type Courier struct {
	DB   kv.DB
	Node *peering.Node
	Log  *slog.Logger
	// GroupWork is held while a group's sessions are worked through.
	GroupWork *sync.Mutex

	busy sync.Map // the clients that notices are on their way to
}

// Run delivers until ctx ends.
func (c *Courier) Run(ctx context.Context) {
	slots := semaphore.NewWeighted(clientsAtOnce)
	defer func() { _ = slots.Acquire(context.WithoutCancel(ctx), clientsAtOnce) }() // it only waits
	for ticks := time.Tick(pollInterval); ctx.Err() == nil; <-ticks {
		relay := sync.OnceValue(c.anyRelay)
		for after := ""; c.DB.Store.CheckCurrent() == nil; {
			first := c.DB.Scan(records.QueueKeys, after, 1)
			if len(first) == 0 {
				break
			}
			client := records.Split(first[0].Key, 2)[0]
			after = records.QueueKeys + client + "\x01"
			if _, isBusy := c.busy.Load(client); isBusy || len(c.due(client, relay)) == 0 || !slots.TryAcquire(1) {
				continue
			}
			c.busy.Store(client, nil)
			go func() {
				defer slots.Release(1)
				defer c.busy.Delete(client)
				c.serve(ctx, client, relay)
			}()
		}
	}
}

func (c *Courier) anyRelay() *peering.Conn {
	for _, peer := range c.Node.Peers() {
		if conn := c.Node.Peer(peer.Host); conn != nil && conn.InService() && slices.Contains(conn.Peer().Applications, wire.AppRelay) {
			return conn
		}
	}
	return nil
}

type errand struct {
	id   string
	conn *peering.Conn

	notice  *model.Notice // nil if it is not this replica's to send
	request wire.Message
	// members are those that a group command was sent for.
	members []groups.Member
	answer  wire.Message
	err     error
}

// due returns the client's notices that are due, and that this replica has a way for.
func (c *Courier) due(client string, relay func() *peering.Conn) (errands []errand) {
	prefix, now := records.Join(records.QueueKeys, client, ""), model.At(time.Now())
	for _, item := range c.DB.Scan(prefix, "", perClient) {
		due, id := records.CutOrdered(item.Key[len(prefix):])
		if due > now {
			break
		}
		conn := c.Node.Peer(client)
		if conn == nil || !conn.InService() {
			conn = c.Node.Peer(string(item.Value))
		}
		if (conn == nil || !conn.InService()) && due.Add(anyRelayAfter) < now {
			conn = relay()
		}
		if conn != nil && conn.InService() {
			errands = append(errands, errand{id: id, conn: conn})
		}
	}
	return errands
}

func (c *Courier) serve(ctx context.Context, client string, relay func() *peering.Conn) {
	for errands := c.due(client, relay); len(errands) > 0 && ctx.Err() == nil; errands = c.due(client, relay) {
		if err := c.deliver(ctx, errands); err != nil {
			c.Log.Debug("notices will be tried again", "client", client, "error", err)
			return
		}
	}
}

func patience(n *model.Notice) time.Duration {
	if n.Action != 0 {
		return groupAnswerTime
	}
	return answerTime
}

func (c *Courier) deliver(ctx context.Context, errands []errand) error {
	if err := c.DB.UpdateEach(ctx, len(errands), func(t *kv.Txn, i int) error {
		c.claim(t, &errands[i])
		return nil
	}); err != nil {
		return err
	}
	errands = slices.DeleteFunc(errands, func(e errand) bool { return e.notice == nil })
	var sending sync.WaitGroup
	for i := range errands {
		sending.Go(func() {
			e := &errands[i]
			ctx, cancel := context.WithTimeout(ctx, patience(e.notice))
			defer cancel()
			isGroupCommand := e.notice.Action != 0
			if isGroupCommand {
				e.members = groups.Members(c.DB, e.notice.To.Host, e.notice.Groups...)
			}
			e.answer, e.err = e.conn.Exchange(ctx, e.request)
			if e.err == nil && isGroupCommand && isFinal(e.answer.Result()) {
				e.err = c.concludeGroup(ctx, e)
			}
		})
	}
	sending.Wait()
	return c.DB.UpdateEach(ctx, len(errands), func(t *kv.Txn, i int) error {
		conclude(t, errands[i], model.At(time.Now()))
		return nil
	})
}

// claim puts the notice's next turn after this attempt's end, so that no other replica sends it meanwhile.
func (c *Courier) claim(t *kv.Txn, e *errand) {
	n, now := records.GetNotice(t, e.id), model.At(time.Now())
	if e.notice = nil; n == nil || n.Status != model.NoticePending || n.Due > now {
		return
	}
	if e.request = c.compose(t, n); e.request == nil {
		n.Status, n.Due = model.NoticeSuperseded, 0
	} else {
		n.Attempts, n.Due, e.notice = n.Attempts+1, now.Add(patience(n)+time.Second), n
	}
	records.PutNotice(t, n.ID, n)
}

// Age gives up on a notice that has waited too long, and later forgets it.
func Age(t *kv.Txn, id string, now model.Instant) {
	switch n := records.GetNotice(t, id); {
	case n == nil:
	case n.Status == model.NoticePending:
		n.Status, n.Due = model.NoticeExpired, 0
		records.PutNotice(t, id, n)
	case n.Created.Add(2*records.NoticePatience) <= now:
		records.PutNotice(t, id, nil)
	}
}
