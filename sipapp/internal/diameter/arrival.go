package diameter

import (
	"time"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/moves"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/shard"
	"github.com/diameter-slf/slf/sipapp/model"
)

const (
	// arrivalPatience is how long a request waits for a move to end.
	arrivalPatience, arrivalPoll = 2 * time.Second, 20 * time.Millisecond
	// A copy that has been here for this long is not about to be released.
	releaseExpected = time.Second
	// So many requests may ask other shards at once. The others wait for the move.
	maxAsking = 64
)

// arrivingError means that the request's user is a copy, of which the request does not yet know enough.
type arrivingError struct {
	name    string
	transit records.Transit
	// returning means that this shard redirects for the user meanwhile.
	returning bool
}

func (e *arrivingError) Error() string { return e.name + " is on its way from another shard" }

// verdict is what one request has learnt of one copy.
type verdict struct {
	arrival model.Arrival
	served  bool
}

// present returns the user if this shard is the one to serve it, or nil.
func (c *call) present(t *kv.Txn, name string) (*records.User, error) {
	if name == "" {
		return nil, nil
	}
	get := records.GetUser
	if c.Message.Command() == wire.LocationInfo || c.Message.Command() == wire.CxLocationInfo {
		get = records.GetLocation
	}
	user := get(t, name)
	if user == nil || user.State.Arrival == nil {
		return user, nil
	}
	if c.verdict.arrival == *user.State.Arrival {
		if c.verdict.served {
			return user, nil
		}
		return nil, nil
	}
	transit, moved := records.TransitOf(t, user), records.GetMoved(t, records.MovedUser(name))
	// Only the old shard's redirect should lead to a copy. But if the user left this
	// shard a short while ago, so may a client's cache.
	returning := moved != nil && c.now < moved.At.Add(shard.CachedAfterMove)
	if transit.TakenOnTrust() && !returning {
		return user, nil
	}
	return nil, &arrivingError{name, transit, returning}
}

// learn finds out what to make of a copy, or waits a little for its move to end.
// The request is then served again, unless it fails.
func (c *call) learn(staged *arrivingError) error {
	fate := c.askAbout(staged)
	patient := time.Since(c.Received) < arrivalPatience
	// A client that was sent back to the old shard now could be sent here again, and see a loop.
	imminent := staged.returning && c.now < staged.transit.Since.Add(releaseExpected)
	uncheckable := staged.transit.Ticket == ""
	switch {
	case fate == moves.Released:
		c.verdict = verdict{staged.transit.Arrival, true}
	case patient && (imminent || fate == moves.Unknown && !staged.transit.Doubted):
		pace.Pause(c.ctx, arrivalPoll)
		return c.ctx.Err()
	case fate == moves.Unknown && !uncheckable && !staged.transit.Doubted:
		return staged
	default:
		c.verdict = verdict{staged.transit.Arrival, false}
	}
	return nil
}

func (c *call) askAbout(staged *arrivingError) moves.Fate {
	asking := c.asking.Add(1)
	defer c.asking.Add(-1)
	if asking > maxAsking {
		return moves.Unknown
	}
	fate, _ := c.Moves.FateOf(c.ctx, staged.name, staged.transit.Ticket) // a replica that cannot read fails the request anyway
	return fate
}
