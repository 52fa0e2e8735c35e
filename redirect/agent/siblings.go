package agent

import (
	"context"
	"encoding/json"
	"slices"
	"sync"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
)

// Cluster is the other nodes of a locator. A raftstore.Store is one.
type Cluster interface {
	Others() []raftstore.Member
	Call(ctx context.Context, member string, message []byte) ([]byte, error)
	HandleCalls(raftstore.CallHandler)
}

// call is what one node asks of another.
type call struct {
	// Push, if set, gets the client's answer as its reply.
	Push *push `json:"push,omitempty"`
	// Unwell are the URIs of hosts that the caller finds slow or silent. The reply is the callee's, as a call.
	Unwell []string `json:"unwell,omitempty"`
}

func (a *Agent) callSibling(ctx context.Context, member string, c call) ([]byte, error) {
	message, _ := json.Marshal(c) // its types cannot fail
	return a.config.Cluster.Call(ctx, member, message)
}

func (a *Agent) serveSibling(ctx context.Context, message []byte) ([]byte, error) {
	var c call
	if err := json.Unmarshal(message, &c); err != nil {
		return nil, err
	}
	node := a.node.Load()
	switch {
	case node == nil, c.Push != nil && len(c.Push.Request) < wire.HeaderLen:
		return nil, errNoClient
	case c.Push != nil:
		return a.deliver(ctx, node, *c.Push)
	default:
		a.suspect(c.Unwell)
		return json.Marshal(call{Unwell: a.unwellHosts()})
	}
}

// isOwnName takes the other nodes' names for this one's: a client that is shown those cannot tell them apart.
func (a *Agent) isOwnName(node *peering.Node, name []byte) bool {
	is := func(own string) bool { return equalFold(name, own) }
	return is(node.OriginHost()) || slices.ContainsFunc(*a.siblings.Load(), is)
}

// keepInTouch learns the other nodes' names, and tells them of unwell hosts. So a client that turns
// to another node, or to one that has just started, need not wait for those again.
func (a *Agent) keepInTouch(ctx context.Context) {
	const every, newFor = 200 * time.Millisecond, 5 * time.Second
	started := time.Now()
	for going := true; going; going = pace.Pause(ctx, every) {
		others := a.config.Cluster.Others()
		var names []string
		for _, member := range others {
			names = append(names, member.Name)
		}
		a.siblings.Store(&names)
		unwell := a.unwellHosts()
		isNew := time.Since(started) < newFor && len(*a.watched.Load()) > 0
		if len(unwell) > 0 || isNew {
			a.compareHosts(ctx, others, unwell)
		}
	}
}

func (a *Agent) compareHosts(ctx context.Context, others []raftstore.Member, unwell []string) {
	const patience = 500 * time.Millisecond
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var calling sync.WaitGroup
	for _, member := range others {
		calling.Go(func() {
			var theirs call
			reply, err := a.callSibling(ctx, member.ID, call{Unwell: unwell})
			if err == nil && json.Unmarshal(reply, &theirs) == nil { // a node that misses it finds out for itself
				a.suspect(theirs.Unwell)
			}
		})
	}
	calling.Wait()
}

func (a *Agent) unwellHosts() (uris []string) {
	for uri, host := range *a.watched.Load() {
		condition := host.Status().Condition
		if condition == peering.Slow || condition == peering.Silent {
			uris = append(uris, uri)
		}
	}
	return uris
}

func (a *Agent) suspect(uris []string) {
	watched := *a.watched.Load()
	for _, uri := range uris {
		if host := watched[uri]; host != nil {
			host.Suspect()
		}
	}
}
