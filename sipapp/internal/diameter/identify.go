package diameter

import (
	"bytes"

	"github.com/diameter-slf/slf/sipapp/internal/shard"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

// movedError sends a request on to the shard that its user has gone to.
type movedError struct {
	*records.Moved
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

// save stores a user's next state, and the notices that go with it.
func (c *call) save(t *kv.Txn, user *records.User, state model.State, notices ...model.Notice) {
	changed := state.Arrival != nil && !bytes.Equal(records.Encode(state), records.Encode(user.State))
	records.PutState(t, user.Name(), user.State, state)
	records.Enqueue(t, c.now, notices...)
	if changed { // a copy that has been written to is no copy any more
		shard.Settle(t, &records.User{Account: user.Account, State: state})
	}
}
