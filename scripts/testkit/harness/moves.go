package harness

import (
	"cmp"
	"context"
	"errors"
	"testing"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Step is one of a move's.
type Step int

// The steps, in their order.
const (
	Packed Step = iota + 1
	Staged
	Released
	Settled
)

// Mover takes one user through the routes of the first release, a step at a time.
// It never tells the table.
type Mover struct {
	User string
	// Done is the last step that was taken.
	Done Step

	from, to    *api.Client
	pool, uri   string
	consignment sipapp.Consignment
	parcels     []model.Parcel
}

// NewMover takes the pool of the new shard.
func NewMover(user string, from, to *Node, pool string) *Mover {
	return &Mover{User: user, from: from.Client(), to: to.Client(), pool: pool, uri: to.URI() + ";transport=tcp"}
}

// Advance takes the next step. After an error there is none.
func (m *Mover) Advance(ctx context.Context) (err error) {
	switch m.Done + 1 {
	case Packed:
		m.consignment, err = m.from.Pack(ctx, []string{m.User}, testkit.Must(m.to.ParcelKey(ctx)))
		m.parcels = m.consignment.Parcels
	case Staged:
		m.parcels, err = m.to.Stage(ctx, m.consignment)
	case Released:
		m.parcels, err = m.from.Release(ctx, m.parcels, m.pool, []string{m.uri})
	default:
		err = m.to.Settle(ctx, []string{m.User}, false)
	}
	if err != nil {
		return err
	}
	if parcel := m.parcels[0]; parcel.Error != nil || parcel.Stamp == "" {
		return cmp.Or(api.ErrorOf(parcel.Error), errors.New("the old shard does not have the user"))
	}
	m.Done++
	return nil
}

// Until takes all steps up to one, and expects them to succeed.
func (m *Mover) Until(t testing.TB, last Step) *Mover {
	t.Helper()
	for m.Done < last {
		testkit.Check(t, m.Advance(t.Context()))
	}
	return m
}

// Verdict returns what the peer's node, and no other, makes of a user's password: "right",
// "wrong", or another result. The nonce is made up, so that the node writes nothing.
func Verdict(p *testkit.RawPeer, user, password string) string {
	challenge := message.Challenge{Realm: testkit.Realm, Nonce: "made up", Algorithm: string(digest.MD5), Qop: digest.Auth}
	credentials := testkit.Must(digest.Answer(challenge, user, password, "REGISTER", AOR(user)))
	mar := message.MAR{AOR: AOR(user), Method: "REGISTER", UserName: user, Item: &message.AuthItem{Credentials: &credentials}}
	switch result := p.Ask(p.SIP(wire.MultimediaAuth, message.Encode(&mar)...)).Result(); result {
	case wire.MultiRoundAuth: // which says that only the nonce is stale
		return "right"
	case wire.AuthenticationRejected:
		return "wrong"
	default:
		return result.String()
	}
}
