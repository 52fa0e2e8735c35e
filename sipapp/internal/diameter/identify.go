package diameter

import (
	"github.com/diameter-slf/slf/sipapp/internal/shard"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

// movedError sends a request on to the shard that its user has gone to.
type movedError struct {
	*records.Moved
	// returning means that the user is on its way back, and may be here in a moment.
	returning bool
	// callee means that the request is not the moved user's own.
	callee bool
}

func (e *movedError) Error() string { return "the user has moved to " + e.Pool }

// identified is what a request's User-Name and AORs come to.
type identified struct {
	user       *records.User
	aors       []string
	unknownAOR bool
}

// identify finds the user by name, or else by the first AOR.
func (c *call) identify(t *kv.Txn, userName string, aors []string) (found identified, err error) {
	name, subjects := userName, []string(nil)
	for i, text := range aors {
		forms, err := records.FormsOf(text)
		if err != nil {
			return found, wire.NewFault(wire.InvalidAVPValue, "the SIP-AOR cannot be read: "+err.Error(), wire.Text(wire.SIPAOR, text))
		}
		aor, owner := records.OwnerOfAny(t, forms)
		found.aors, found.unknownAOR = append(found.aors, aor), found.unknownAOR || owner == ""
		if i == 0 && userName == "" {
			name, subjects = owner, forms
		}
	}
	if found.user, err = c.present(t, name); found.user != nil || err != nil {
		return found, err
	}
	if subjects == nil {
		subjects = []string{records.MovedUser(userName)}
	}
	return found, movedAway(t, subjects...)
}

func movedAway(t *kv.Txn, subjects ...string) error {
	for _, subject := range subjects {
		if moved := records.GetMoved(t, subject); moved != nil {
			return &movedError{Moved: moved}
		}
	}
	return nil
}

// present returns the user if this shard is the one to serve it, or nil.
//
// A copy that is arriving is served: only the old shard's redirect leads here, and
// that begins when the old shard has let go. But if the user left this shard a
// short while ago, so may a client's cache, and then the copy must wait its turn.
func (c *call) present(t *kv.Txn, name string) (*records.User, error) {
	if name == "" {
		return nil, nil
	}
	get := records.GetUser
	if c.Message.Command() == wire.LocationInfo {
		get = records.GetLocation
	}
	user := get(t, name)
	if user != nil && user.State.Arrival != nil {
		if moved := records.GetMoved(t, records.MovedUser(name)); moved != nil && c.now < moved.At.Add(shard.CachedAfterMove) {
			return nil, &movedError{Moved: moved, returning: true}
		}
	}
	return user, nil
}

// save stores a user's next state, and the notices that go with it. A copy that
// has been written to is no copy any more.
func (c *call) save(t *kv.Txn, user *records.User, state model.State, notices ...model.Notice) {
	if state.Arrival != nil && string(records.Encode(state)) != string(records.Encode(user.State)) {
		shard.Settle(t, user, &state)
	}
	records.PutState(t, user.Name(), user.State, state)
	records.Enqueue(t, c.now, notices...)
}
