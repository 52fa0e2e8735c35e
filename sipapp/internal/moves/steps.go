// Package moves takes users from one shard to another.
package moves

import (
	"context"
	"crypto/ecdh"
	"crypto/hpke"
	"fmt"
	"slices"
	"time"

	"github.com/diameter-slf/slf/sipapp/internal/shard"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Service is a shard's side of moves.
type Service struct{ *shard.Shard }

// A user moves in four steps, each of which may be repeated: the old shard packs
// it, the new one stages the copy, the old one releases it if it has not changed
// since, and the new one settles it. The user is never frozen, so a move that stops
// at any step leaves it served. Parcels are sealed for the new shard, so whoever
// carries them does not see credentials. Notices stay behind, and are sent from there.

const (
	parcelVersion = 1
	parcelPurpose = "slf parcel"
	// Pack ends early once it has this much.
	maxPackedBytes = 400 << 10
)

type contents struct {
	Version int             `cbor:"1,keyasint"`
	Account records.Account `cbor:"2,keyasint"`
	State   model.State     `cbor:"3,keyasint"`
	Calls   []model.Call    `cbor:"4,keyasint,omitempty"`
}

var parcelKEM = hpke.DHKEM(ecdh.X25519())

func (s Service) parcelKey(ctx context.Context) (hpke.PrivateKey, error) {
	seed, err := s.Key(ctx, parcelPurpose)
	if err != nil {
		return nil, err
	}
	return parcelKEM.DeriveKeyPair(seed)
}

// ParcelKey returns the public key for which other shards pack users for this one.
func (s Service) ParcelKey(ctx context.Context) ([]byte, error) {
	key, err := s.parcelKey(ctx)
	if err != nil {
		return nil, err
	}
	return key.PublicKey().Bytes(), nil
}

// gather returns a user's open calls, a stamp that changes with any of its data,
// and the latest revision among them.
func gather(t *kv.Txn, user *records.User) (calls []model.Call, stamp string, latest uint64) {
	revisions := []uint64{uint64(t.Revision(records.AccountKeys + user.Name())), uint64(t.Revision(records.StateKeys + user.Name()))}
	for _, session := range user.State.OpenCalls {
		if call := records.GetCall(t, session); call != nil {
			calls, revisions = append(calls, *call), append(revisions, records.CallRevision(t, session))
		}
	}
	return calls, fmt.Sprint(revisions), slices.Max(revisions)
}

// Consignment is users on their way to one shard, in one sealed box.
type Consignment struct {
	Parcels []model.Parcel `json:"parcels"`
	Sealed  []byte         `json:"sealed,omitempty"`
}

// Pack packs as many of the users as fit, in order, for the shard with this key. It changes nothing.
func (s Service) Pack(names []string, key []byte) (Consignment, error) {
	recipient, err := parcelKEM.NewPublicKey(key)
	if err != nil || len(names) > model.MaxBatch {
		return Consignment{}, raftstore.ErrInvalid.Errorf("give a shard's key, and up to %d names", model.MaxBatch)
	}
	return kv.View(s.DB, func(t *kv.Txn) (Consignment, error) { return s.pack(t, names, recipient) })
}

func (s Service) pack(t *kv.Txn, names []string, recipient hpke.PublicKey) (_ Consignment, err error) {
	var out Consignment
	var box [][]byte
	arrival, size := &model.Arrival{Cluster: s.DB.Store.ClusterID()}, 0
	for _, name := range names {
		parcel := model.Parcel{Name: name}
		var packed []byte
		if user := records.GetUser(t, name); user != nil {
			c := contents{Version: parcelVersion, Account: user.Account, State: user.State}
			c.Calls, parcel.Stamp, arrival.Revision = gather(t, user)
			// The used nonces go along, or they could be replayed here if the user came back.
			c.Account.Subscriber.Profiles, c.State.Arrival = records.GetProfiles(t, user.Account), arrival
			packed = records.Encode(c)
		} else if moved := records.GetMoved(t, records.MovedUser(name)); moved != nil {
			parcel.MovedTo = moved.Pool
		}
		if size += len(packed); size > maxPackedBytes && len(box) > 0 {
			break
		}
		out.Parcels, box = append(out.Parcels, parcel), append(box, packed)
	}
	out.Sealed, err = hpke.Seal(recipient, hpke.HKDFSHA256(), hpke.AES256GCM(), []byte(parcelPurpose), records.Encode(box))
	return out, err
}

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
	request := kv.NewRequest(ctx, s.DB, "stage", in)
	return kv.OnceEach(ctx, s.DB, request, len(box), func(t *kv.Txn, i int) (model.Parcel, error) {
		parcel := in.Parcels[i]
		if len(box[i]) > 0 {
			parcel.Error = shard.FailureOf(s.stage(t, box[i]))
		}
		return parcel, nil
	})
}

func (s Service) stage(t *kv.Txn, packed []byte) error {
	c, err := records.Decode[contents](packed)
	if err != nil || c.Version > parcelVersion || c.State.Arrival == nil {
		return raftstore.ErrInvalid.Errorf("the parcel is damaged, or from a newer slf")
	}
	name, arrival := c.Account.Name(), c.State.Arrival
	var old model.State
	if user := records.GetUser(t, name); user != nil {
		if old = user.State; old.Arrival == nil || arrival.Cluster == s.DB.Store.ClusterID() {
			return raftstore.ErrConflict.Errorf("the subscriber %s is on the new shard already; 'slf audit' explains", name)
		} else if old.Arrival.Cluster == arrival.Cluster && old.Arrival.Revision > arrival.Revision {
			return raftstore.ErrRevision.Errorf("a later copy of %s is staged", name)
		}
	}
	if err := shard.CheckAORs(t, c.Account.Subscriber); err != nil {
		return err
	}
	records.PutAccount(t, c.Account)
	records.PutState(t, name, old, c.State)
	for _, session := range old.OpenCalls { // those of an earlier copy may have ended at the old shard
		records.PutCall(t, session, nil)
	}
	for _, call := range c.Calls {
		records.PutCall(t, call.Session, &call)
	}
	return nil
}

// Release lets go of the users that are still as they were packed, and from then
// on redirects their requests to the pool. One that has changed gets ErrRevision.
func (s Service) Release(ctx context.Context, parcels []model.Parcel, pool string, hosts []string) ([]model.Parcel, error) {
	for _, host := range hosts {
		if _, err := peering.ParseURI(host); err != nil {
			return nil, raftstore.ErrInvalid.Errorf("%v", err)
		}
	}
	if len(hosts) == 0 || len(hosts) > model.MaxListLen || len(parcels) > model.MaxBatch || len(pool) > shard.MaxText {
		return nil, raftstore.ErrInvalid.Errorf("give a pool, its hosts, and up to %d parcels", model.MaxBatch)
	}
	request := kv.NewRequest(ctx, s.DB, fmt.Sprintf("release to %q %q", pool, hosts), parcels)
	return kv.OnceEach(ctx, s.DB, request, len(parcels), func(t *kv.Txn, i int) (model.Parcel, error) {
		parcel := parcels[i]
		parcel.MovedTo = ""
		parcel.Error = shard.FailureOf(release(t, parcel, &records.Moved{Pool: pool, Hosts: hosts, At: model.At(time.Now())}))
		if parcel.Error == nil {
			parcel.MovedTo = pool
		}
		return parcel, nil
	})
}

func release(t *kv.Txn, parcel model.Parcel, to *records.Moved) error {
	user := records.GetUser(t, parcel.Name)
	if user == nil {
		if moved := records.GetMoved(t, records.MovedUser(parcel.Name)); moved != nil && moved.Pool == to.Pool {
			return nil
		}
		return raftstore.ErrNotFound.Errorf("the subscriber %s has been deleted, or moved elsewhere", parcel.Name)
	}
	calls, stamp, _ := gather(t, user)
	if stamp != parcel.Stamp {
		return raftstore.ErrRevision.Errorf("%s has changed since it was packed", parcel.Name)
	}
	records.DeleteUser(t, user)
	for _, call := range calls {
		records.PutCall(t, call.Session, nil)
	}
	for _, subject := range user.Subjects() {
		records.PutMoved(t, subject, to)
	}
	return nil
}

// Settle makes staged copies this shard's own, or with discard deletes them. It
// passes over names that are no such copies.
func (s Service) Settle(ctx context.Context, names []string, discard bool) error {
	if err := shard.CheckBatch(len(names)); err != nil {
		return err
	}
	request := kv.NewRequest(ctx, s.DB, fmt.Sprint("settle ", discard), names)
	_, err := kv.OnceEach(ctx, s.DB, request, len(names), func(t *kv.Txn, i int) (struct{}, error) {
		switch user := records.GetUser(t, names[i]); {
		case user == nil || user.State.Arrival == nil:
		case discard:
			records.DeleteUser(t, user)
			for _, session := range user.State.OpenCalls {
				records.PutCall(t, session, nil)
			}
		default:
			state := user.State
			shard.Settle(t, user, &state)
			records.PutState(t, names[i], user.State, state)
		}
		return struct{}{}, nil
	})
	return err
}
