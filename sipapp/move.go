package sipapp

import (
	"context"

	"github.com/diameter-slf/slf/sipapp/internal/moves"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Consignment is users on their way to one shard, in one sealed box.
type Consignment struct {
	Parcels []model.Parcel `json:"parcels"`
	Sealed  []byte         `json:"sealed,omitempty"`
}

// ParcelKey returns the public key for which other shards pack users for this one.
func (s *Server) ParcelKey(ctx context.Context) ([]byte, error) { return s.moves.ParcelKey(ctx) }

// Pack packs as many of the users as fit, in order, for the shard with this key. It changes nothing.
func (s *Server) Pack(names []string, key []byte) (Consignment, error) {
	packed, err := s.moves.Pack(names, key)
	return Consignment(packed), err
}

// Stage stores the copies of a consignment that was packed for this shard, and
// returns its parcels with the errors of those that it could not take.
func (s *Server) Stage(ctx context.Context, in Consignment) ([]model.Parcel, error) {
	return s.moves.Stage(ctx, moves.Consignment(in))
}

// Release lets go of the users that are still as they were packed, and from then
// on redirects their requests to the pool. One that has changed gets ErrRevision.
func (s *Server) Release(ctx context.Context, parcels []model.Parcel, pool string, hosts []string) ([]model.Parcel, error) {
	return s.moves.Release(ctx, parcels, pool, hosts)
}

// Settle makes staged copies this shard's own, or with discard deletes them. It
// passes over names that are no such copies, and refuses what would give a user two
// owners or none.
func (s *Server) Settle(ctx context.Context, names []string, discard bool) error {
	return s.moves.Settle(ctx, names, discard)
}
