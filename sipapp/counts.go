package sipapp

import "github.com/diameter-slf/slf/sipapp/internal/records"

// Census is what a shard holds, as one replica has it. A user that is moving counts on both its shards.
type Census struct {
	Subscribers int64 `json:"subscribers"`
	// Registered are the subscribers with an AOR that is.
	Registered     int64 `json:"registered"`
	Sessions       int64 `json:"sessions"`
	PendingNotices int64 `json:"pending_notices"`
}

// Census reads no data.
func (s *Server) Census() Census { return Census(records.CensusOf(s.listing.DB.Machine)) }

// Authentications counts the MARs that this replica has answered, by their outcome: accepted, rejected,
// challenged, delegated (H(A1) or vectors have gone to an S-CSCF), unknown_user, forbidden or failed.
func (s *Server) Authentications() map[string]uint64 { return s.diameter.Authentications() }
