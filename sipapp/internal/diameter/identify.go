package diameter

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/shard"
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
			return found, c.unreadable(text, err)
		}
		aor, owner := records.OwnerOfAny(t, forms)
		found.aors, found.unknownAOR = append(found.aors, aor), found.unknownAOR || owner == ""
		if i == 0 && userName == "" {
			name, subjects = owner, forms
		}
	}
	found.user, err = c.present(t, name)
	if found.user != nil || err != nil {
		return found, err
	}
	if subjects != nil {
		return found, movedAway(t, subjects...)
	}
	if err := movedAway(t, records.MovedUser(userName)); err != nil {
		return found, err
	}
	found.user, err = c.presentInRealm(t, userName)
	return found, err
}

// presentInRealm takes alice@example.com for the user alice of that realm.
func (c *call) presentInRealm(t *kv.Txn, userName string) (*records.User, error) {
	name, realm, _ := strings.Cut(userName, "@")
	if realm == "" {
		return nil, nil
	}
	user, err := c.present(t, name)
	switch {
	case err != nil:
		return nil, err
	case user == nil: // its new shard knows its realm
		return nil, movedAway(t, records.MovedUser(name))
	case strings.EqualFold(realm, cmp.Or(user.Subscriber.Realm, user.Realm, c.Policy.Realm)):
		return user, nil
	case strings.EqualFold(realm, c.Realm) && user.Subscriber.Realm == "":
		return user, nil
	default:
		return nil, nil
	}
}

func (c *call) unreadable(aor string, cause error) *wire.Fault {
	if c.client.Cx {
		return wire.NewFault(wire.InvalidAVPValue, "the Public-Identity cannot be read: "+cause.Error(), wire.Text(wire.PublicIdentity, aor))
	}
	return wire.NewFault(wire.InvalidAVPValue, "the SIP-AOR cannot be read: "+cause.Error(), wire.Text(wire.SIPAOR, aor))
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
