package moves

import (
	"cmp"
	"context"
	"crypto/hpke"
	"slices"

	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/keyring"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/shard"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Stage stores the copies of a consignment that was packed for this shard, and
// returns its parcels with the errors of those that it could not take.
func (s Service) Stage(ctx context.Context, in Consignment) ([]model.Parcel, error) {
	key, err := s.parcelKey(ctx)
	if err != nil {
		return nil, err
	}
	opened, err := hpke.Open(key, hpke.HKDFSHA256(), hpke.AES256GCM(), []byte(parcelPurpose), in.Sealed)
	box, _ := records.Decode[[][]byte](opened) // if it cannot be read, it has no parcels
	if err != nil || len(box) != len(in.Parcels) {
		return nil, raftstore.ErrInvalid.Errorf("the consignment is damaged, or was packed for another shard")
	}
	var tooOld error
	if !s.DB.AtLevel2() && slices.ContainsFunc(box, isSecondParcel) {
		tooOld = s.RequireLevel2(ctx, shard.NewerSubscriber+", or an S-CSCF")
	}
	noKeyFile := s.CheckKeyFile()
	self, checksTickets := s.self(), s.DB.AtLevel2() && s.Dial != nil
	request := kv.NewRequest(ctx, s.DB, "stage", in)
	return kv.OnceEach(ctx, s.DB, request, len(box), func(t *kv.Txn, i int) (model.Parcel, error) {
		parcel := in.Parcels[i]
		if len(box[i]) == 0 {
			return parcel, nil
		}
		c, err := unpack(box[i])
		if !checksTickets {
			c.Ticket, c.From, c.Notices = "", records.Neighbour{}, nil
		}
		if err == nil && c.Version == secondParcel {
			err = tooOld
		}
		if err == nil {
			addFilterSets(t, c.FilterSets)
		}
		if err == nil && c.Account.SIM != nil {
			err = cmp.Or(noKeyFile, s.sealSIM(&c))
		}
		if err == nil {
			err = s.stage(t, c)
		}
		parcel.Error = shard.FailureOf(err)
		if err == nil && c.Ticket != "" {
			parcel.Stamp = stamp{parseStamp(parcel.Stamp).state, c.Ticket, self}.String()
		}
		return parcel, nil
	})
}

func unpack(packed []byte) (contents, error) {
	c, err := records.Decode[contents](packed)
	if err != nil || c.Version > secondParcel || c.State.Arrival == nil {
		return c, raftstore.ErrInvalid.Errorf("the parcel is damaged, or from a newer slf")
	}
	return c, nil
}

func isSecondParcel(packed []byte) bool {
	c, err := unpack(packed)
	return err == nil && c.Version == secondParcel
}

// addFilterSets leaves a set that the shard has as it is.
func addFilterSets(t *kv.Txn, sets []model.FilterSet) {
	for _, set := range sets {
		if records.GetFilterSet(t, set.Name) == "" {
			records.PutFilterSet(t, set.Name, set.XML)
		}
	}
}

func (s Service) sealSIM(c *contents) (err error) {
	if c.Ticket == "" { // both shards would serve the user for a while, with the same sequence numbers
		return raftstore.ErrRefused.Errorf("%s has a SIM, and moves only to a shard that can ask the old one", c.Account.Name())
	}
	c.Account.SIM, err = c.Account.SIM.Reseal(keyring.Ring{}, s.Ring, c.Account.Name())
	return err
}

// stage writes nothing if it fails.
func (s Service) stage(t *kv.Txn, c contents) error {
	name, held := c.Account.Name(), records.GetUser(t, c.Account.Name())
	transit := records.Transit{
		Since: now(), Arrival: *c.State.Arrival, Ticket: c.Ticket, From: c.From,
		Incarnation: s.DB.Store.Incarnation(), Notices: c.Notices,
	}
	var old model.State
	if held != nil {
		old = held.State
		if old.Arrival == nil || c.State.Arrival.Cluster == s.DB.Store.ClusterID() {
			return raftstore.ErrConflict.Errorf("the subscriber %s is on the new shard already; 'slf audit' explains", name)
		}
		earlier := records.TransitOf(t, held)
		if c.Ticket != "" && c.Ticket == earlier.Ticket { // the copy may be in use by now
			transit.Notices = union(earlier.Notices, c.Notices)
			records.PutTransit(t, name, &transit)
			return nil
		}
		if err := checkReplaces(c, held, earlier); err != nil {
			return err
		}
	}
	subscriber := c.Account.Subscriber
	if err := cmp.Or(checkUnspent(t, c), shard.CheckAORs(t, subscriber), shard.CheckFilterSets(t, subscriber)); err != nil {
		return err
	}

	c.State.NonceFloor = max(c.State.NonceFloor, shard.SpentNonces(t, name))
	if c.State.Sequence.At != 0 {
		c.State.Sequence.Incarnation = transit.Incarnation
	}
	records.PutAccount(t, c.Account)
	records.PutState(t, name, old, c.State)
	for _, session := range old.OpenCalls { // those of an earlier copy may have ended at the old shard
		records.PutCall(t, session, nil)
	}
	for _, call := range c.Calls {
		records.PutCall(t, call.Session, &call)
	}
	if c.Ticket != "" {
		t.MarkLevel2()
	}
	records.PutTransit(t, name, &transit)
	return nil
}

func union(notices, more []model.Notice) []model.Notice {
	for _, notice := range more {
		if !slices.ContainsFunc(notices, func(n model.Notice) bool { return n.ID == notice.ID }) {
			notices = append(notices, notice)
		}
	}
	return notices
}

// checkReplaces refuses unless the copy that is here can no longer be the user.
func checkReplaces(c contents, held *records.User, earlier records.Transit) error {
	sameSource := earlier.Arrival.Cluster == c.State.Arrival.Cluster
	switch {
	case sameSource && earlier.Arrival.Revision > c.State.Arrival.Revision:
		return raftstore.ErrRevision.Errorf("a later copy of %s is staged", held.Name())
	case sameSource && !c.Shadows: // the old shard had the user after it made that copy
		return nil
	case held.Lineage == c.Account.Lineage && earlier.Ticket != "" && held.State.Ownership < c.State.Ownership:
		return nil
	default:
		return raftstore.ErrConflict.Errorf("the new shard has a copy of %s from another move; 'slf audit --repair' ends that", held.Name())
	}
}

// checkUnspent refuses a parcel that comes again after its user has been here, and gone.
func checkUnspent(t *kv.Txn, c contents) error {
	var past []model.Ownership
	if grave := records.GetGrave(t, c.Account.Name()); grave != nil {
		past = append(past, grave.Ownership)
	}
	if moved := records.GetMoved(t, records.MovedUser(c.Account.Name())); moved != nil {
		past = append(past, moved.Ownership)
	}
	for _, ownership := range past {
		if c.Ticket != "" && ownership.Lineage == c.Account.Lineage && ownership.Number >= c.State.Ownership {
			return raftstore.ErrConflict.Errorf("the new shard has had a later state of %s; 'slf audit --repair' orders them", c.Account.Name())
		}
	}
	return nil
}
