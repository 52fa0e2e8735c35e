package moves

import (
	"crypto/hpke"
	"fmt"
	"slices"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/keyring"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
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
	// sets are the filter sets that have been packed.
	sets map[string]bool
}

type packed struct {
	parcel   model.Parcel
	contents []byte
	sets     []model.FilterSet
}

// Pack packs as many of the users as fit, in order, for the shard with this key. It changes nothing.
func (s Service) Pack(names []string, key []byte) (Consignment, error) {
	recipient, err := parcelKEM.NewPublicKey(key)
	if err != nil || len(names) > model.MaxBatch {
		return Consignment{}, raftstore.ErrInvalid.Errorf("give a shard's key, and up to %d names", model.MaxBatch)
	}
	p := packer{Service: s, from: s.self(), key: key, ticketed: s.DB.AtLevel2(), sets: map[string]bool{}}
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
		for _, set := range one.sets {
			p.sets[set.Name] = true
		}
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
	if user.NeedsLevel2() || user.State.Server != nil && user.State.Server.Client.Cx {
		c.Version = secondParcel
	}
	if err := p.addIMS(t, &c); err != nil {
		parcel.Error = shard.FailureOf(raftstore.ErrRefused.Errorf("%v", err))
		return packed{parcel: parcel}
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
	return packed{parcel, records.Encode(c), c.FilterSets}
}

// addIMS leaves the SIM's keys under the consignment's seal alone, since the new shard may have another key file.
func (p packer) addIMS(t *kv.Txn, c *contents) (err error) {
	for _, name := range c.Account.Subscriber.FilterSets {
		if !p.sets[name] {
			c.FilterSets = append(c.FilterSets, model.FilterSet{Name: name, XML: records.GetFilterSet(t, name)})
		}
	}
	c.State.Sequence = rules.CurrentSequence(c.State.Sequence, p.DB.Store.Incarnation(), now())
	if c.Account.SIM != nil {
		c.Account.SIM, err = c.Account.SIM.Reseal(p.Ring, keyring.Ring{}, c.Account.Name())
	}
	return err
}
