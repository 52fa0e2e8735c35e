// Package moves takes users from one shard to another, so that exactly one serves
// each, and only a delete removes its last copy.
//
// A move has four steps, each of which may be repeated. The old shard packs the user,
// sealed so that whoever carries it sees no credentials. The new one stages the copy.
// The old one releases the user if it has not changed since. The new one settles it.
//
// The release is the moment at which the user changes hands. It leaves a forwarding
// record with the copy's ticket, and nothing but that record makes the copy the user:
// before the new shard serves, settles or deletes a copy, it asks the old one. So a
// move may stop at any step, and a mistaken call loses nothing.
//
// Until both shards are at feature level 2 there are no tickets. A copy is then
// served unasked, as by the first release.
package moves

import (
	"context"
	"crypto/ecdh"
	"crypto/hpke"
	"crypto/sha256"
	"encoding/hex"
	"time"

	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/shard"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Service is a shard's side of moves.
type Service struct {
	*shard.Shard
	// Dial, if set, gives the API of another shard's node.
	Dial func(address string) (Neighbour, error)
}

// Consignment is sipapp.Consignment.
type Consignment struct {
	Parcels []model.Parcel `json:"parcels"`
	Sealed  []byte         `json:"sealed,omitempty"`
}

const (
	// A parcel has the second version if its user has what the first release would drop.
	firstParcel, secondParcel = 1, 2

	parcelPurpose = "slf parcel"
	// A shard names so many of its voters to another.
	maxAddresses = 7
)

// contents is a packed user. The first release has, and reads, the first four fields.
type contents struct {
	Version int             `cbor:"1,keyasint"`
	Account records.Account `cbor:"2,keyasint"`
	State   model.State     `cbor:"3,keyasint"`
	Calls   []model.Call    `cbor:"4,keyasint,omitempty"`

	Ticket  string            `cbor:"5,keyasint,omitempty"`
	From    records.Neighbour `cbor:"6,keyasint,omitzero"`
	Notices []model.Notice    `cbor:"7,keyasint,omitempty"`
	// Shadows means that the old shard also forwards an earlier user of the name.
	Shadows bool `cbor:"8,keyasint,omitempty"`
	// FilterSets are those of the user's that no earlier parcel of the consignment has.
	FilterSets []model.FilterSet `cbor:"9,keyasint,omitempty"`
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

// self is how another shard finds this one.
func (s Service) self() records.Neighbour {
	self := records.Neighbour{Cluster: s.DB.Store.ClusterID()}
	for _, voter := range s.DB.Store.Voters() {
		if voter.API != "" && len(self.API) < maxAddresses {
			self.API = append(self.API, voter.API)
		}
	}
	return self
}

func now() model.Instant { return model.At(time.Now()) }

func digestOf[T any](value T) string {
	const length = 12
	sum := sha256.Sum256(records.Encode(value))
	return hex.EncodeToString(sum[:length])
}
