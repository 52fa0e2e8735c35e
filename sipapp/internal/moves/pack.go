package moves

import (
	"crypto/hpke"
	"fmt"
	"slices"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/shard"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Pack ends early once it has this much.
const maxPackedBytes = 400 << 10

// packer packs one consignment.
type packer struct {
	Service
	from records.Neighbour
	// key is the new shard's, and so makes a ticket good for that shard alone.
	key                   []byte
	ticketed, withNotices bool
}

type packed struct {
	parcel   model.Parcel
	contents []byte
}

// Pack packs as many of the users as fit, in order, for the shard with this key. It changes nothing.
func (s Service) Pack(names []string, key []byte) (Consignment, error) {
	recipient, err := parcelKEM.NewPublicKey(key)
	if err != nil || len(names) > model.MaxBatch {
		return Consignment{}, raftstore.ErrInvalid.Errorf("give a shard's key, and up to %d names", model.MaxBatch)
	}
	p := packer{Service: s, from: s.self(), key: key, ticketed: s.DB.AtLevel2()}
	p.withNotices = p.ticketed && s.owesNotices()
	var out Consignment
	var box [][]byte
	size := 0
	for _, name := range names {
		one, err := kv.View(s.DB, func(t *kv.Txn) (packed, error) { return p.pack(t, name), nil })
		if err != nil {
			return Consignment{}, err
		}
		size += len(one.contents)
		if size > maxPackedBytes && len(box) > 0 {
			break
		}
		out.Parcels = append(out.Parcels, one.parcel)
		box = append(box, one.contents)
	}
	out.Sealed, err = hpke.Seal(recipient, hpke.HKDFSHA256(), hpke.AES256GCM(), []byte(parcelPurpose), records.Encode(box))
	return out, err
}

func (p packer) pack(t *kv.Txn, name string) packed {
	parcel := model.Parcel{Name: name}
	user, moved := records.GetUser(t, name), records.GetMoved(t, records.MovedUser(name))
	switch {
	case user != nil && user.State.Arrival == nil:
	case moved != nil:
		parcel.MovedTo = moved.Pool
		return packed{parcel: parcel}
	case user != nil:
		parcel.Error = shard.FailureOf(raftstore.ErrConflict.Errorf("the last move of %s has not ended; 'slf audit --repair' ends it", name))
		return packed{parcel: parcel}
	default:
		return packed{parcel: parcel}
	}

	b := gather(t, user, p.withNotices)
	// The used nonces go along, or they could be replayed here if the user came back.
	c := contents{Version: firstParcel, Account: user.Account, State: user.State, Calls: b.calls}
	if user.Subscriber.Realm != "" {
		c.Version = parcelWithRealm
	}
	c.Account.Subscriber.Profiles = records.GetProfiles(t, user.Account)
	c.State.Arrival = &model.Arrival{Cluster: p.from.Cluster, Revision: slices.Max(b.revisions)}
	c.State.Ownership++
	if p.ticketed {
		// Two movers that pack the same state get the same ticket, so either may release.
		c.Ticket = digestOf([]string{string(p.key), p.DB.Store.Incarnation(), name, fmt.Sprint(b.revisions)})
		c.From, c.Notices, c.Shadows = p.from, b.notices(), moved != nil
	}
	parcel.Stamp = stamp{state: b.state(), ticket: c.Ticket}.String()
	return packed{parcel, records.Encode(c)}
}
