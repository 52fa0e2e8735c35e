package records

import (
	"fmt"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/model"
)

func TestOnlyPlainRegistrationsAreIndexed(t *testing.T) {
	const aor, uri = "sip:alice@example.com", "sip:registrar"
	registered := func(uri string) model.State {
		return model.State{Server: &model.Server{URI: uri}, Registered: []string{aor}}
	}
	for name, c := range map[string]struct {
		change  func(*User)
		indexed bool
	}{
		"no change":       {func(*User) {}, true},
		"a session":       {func(u *User) { u.State.Sessions = []model.Session{{ID: "1"}} }, true},
		"deregistered":    {func(u *User) { u.State = model.State{} }, false},
		"only assigned":   {func(u *User) { u.State.Registered, u.State.Assigned = nil, []string{aor} }, false},
		"cleared":         {func(u *User) { u.State.Cleared = []string{aor} }, false},
		"authenticating":  {func(u *User) { u.State.Pending = &model.Pending{URI: "sip:other"} }, false},
		"a copy":          {func(u *User) { u.State.Arrival = &model.Arrival{} }, false},
		"barred":          {func(u *User) { u.Subscriber.Barred = true }, false},
		"limited roaming": {func(u *User) { u.Subscriber.VisitedNetworks = []string{"x"} }, false},
	} {
		m := kv.NewMachine(t.TempDir())
		m.Summarise(NewSummary)
		write := func(kind string, old, current []byte) {
			m.ReadSummary(func(s kv.Summary) { s.Change([]byte(kind+"alice"), old, current) })
		}
		before, after := User{State: registered(uri)}, User{State: registered(uri)}
		c.change(&after)
		write(AccountKeys, nil, Encode(before.Account))
		write(StateKeys, nil, Encode(before.State))
		write(AccountKeys, Encode(before.Account), Encode(after.Account))
		write(StateKeys, Encode(before.State), Encode(after.State))
		Equal(t, name, ServerOfPlain(m, aor, "alice") != nil, c.indexed)
		Equal(t, name+", under another's name", ServerOfPlain(m, aor, "bob"), nil)

		write(AccountKeys, Encode(after.Account), Encode(before.Account))
		write(StateKeys, Encode(after.State), Encode(before.State))
		Equal(t, name+", and back", ServerOfPlain(m, aor, "").URI, uri)
		for i := range maxIndexedServers {
			write(StateKeys, Encode(before.State), Encode(registered(fmt.Sprint(uri, i))))
		}
		Equal(t, "at one server too many", ServerOfPlain(m, aor, ""), nil)
		Equal(t, "the census", CensusOf(m), Census{Subscribers: 1, Registered: 1})
	}
}
