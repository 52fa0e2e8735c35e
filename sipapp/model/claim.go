package model

// Ownership orders what shards hold of a user, with no table and no clock.
type Ownership struct {
	// Lineage tells a user from one that had its name before. The first release made none.
	Lineage uint32 `json:"lineage,omitempty" cbor:"1,keyasint,omitempty"`
	// Number rises with every move.
	Number uint64 `json:"number,omitempty" cbor:"2,keyasint,omitempty"`
}

// Claim is all that one shard knows about who owns a user.
type Claim struct {
	Name string `json:"name"`
	// Version changes with what follows, but for AORs, Subscriber and OpenSince. It is
	// empty if the shard knows nothing.
	Version string   `json:"version,omitempty"`
	Holding *Holding `json:"holding,omitempty"`
	// Forwarding says where the user went from here, and Deleted that it was deleted here.
	Forwarding *Forwarding `json:"forwarding,omitempty"`
	Deleted    *Ownership  `json:"deleted,omitempty"`
	// OpenSince is set from the start of a move until a locator's table is known to follow it.
	OpenSince Instant `json:"open_since,omitempty"`
}

// Owns reports whether the shard serves the user.
func (c Claim) Owns() bool { return c.Holding != nil && c.Holding.Arrival == nil }

// HasCopy reports whether the user is on its way to the shard, or was.
func (c Claim) HasCopy() bool { return c.Holding != nil && c.Holding.Arrival != nil }

// Holding is a user's data on a shard.
type Holding struct {
	Ownership
	AORs []string `json:"aors"`
	// Arrival marks a copy. It is the user once a Forwarding has its Ticket. The first
	// release gave none, and such a copy is served until it is Doubted.
	Arrival *Arrival `json:"arrival,omitempty"`
	Ticket  string   `json:"ticket,omitempty"`
	Doubted bool     `json:"doubted,omitempty"`
	// Subscriber is there if it was asked for.
	Subscriber *Subscriber `json:"subscriber,omitempty"`
}

// Forwarding is a shard's record of a user that it has released.
type Forwarding struct {
	Ownership
	// Cluster is the id of the new shard, where that is known. Pool is what it was then called.
	Cluster string   `json:"cluster,omitempty"`
	API     []string `json:"api,omitempty"`
	Pool    string   `json:"pool"`
	Hosts   []string `json:"hosts"`
	Ticket  string   `json:"ticket,omitempty"`
}

// ClaimQuery asks a shard about up to MaxBatch users, and as many canonical AORs.
type ClaimQuery struct {
	Names []string `json:"names,omitempty"`
	AORs  []string `json:"aors,omitempty"`
	// Provisioned asks for each Holding's Subscriber.
	Provisioned bool `json:"provisioned,omitempty"`
}

// Claims is a shard's answer to a ClaimQuery, or a page of all its claims.
type Claims struct {
	Cluster string `json:"cluster"`
	// Held means that a backup, a restore or a signal keeps the shard from releasing users.
	Held  bool    `json:"held,omitempty"`
	Items []Claim `json:"items"`
	// Holders has, for each AOR, the name of the user that has it here, or "".
	Holders []string `json:"holders,omitempty"`
	Next    string   `json:"next,omitempty"`
}

// Action is what a Ruling has a shard do.
type Action string

// The actions.
const (
	// Confirm makes a copy the shard's own.
	Confirm Action = "confirm"
	// Raise lifts an owner's number above Ruling.Number. No copy made before can then be released.
	Raise Action = "raise"
	// Discard deletes a copy that can never be released.
	Discard Action = "discard"
	// Doubt stops serving a copy that has no ticket.
	Doubt Action = "doubt"
	// Yield replaces a holding with Ruling.To, which must be later.
	Yield Action = "yield"
	// Forget ends the forwarding of a user that has been deleted.
	Forget Action = "forget"
	// Close notes that the table follows the move.
	Close Action = "close"
)

// Ruling is a step that only someone who has asked every shard can know to be right.
// It applies only while the shard's claim has that version.
type Ruling struct {
	Name    string      `json:"name"`
	Version string      `json:"version"`
	Action  Action      `json:"action"`
	Number  uint64      `json:"number,omitempty"`
	To      *Forwarding `json:"to,omitempty"`
}

// MaxHoldSeconds is the longest that a hold lasts without being renewed.
const MaxHoldSeconds = 60

// Hold keeps a shard from releasing users. Zero seconds end it.
type Hold struct {
	ID      string `json:"id"`
	Seconds int    `json:"seconds"`
}

// HoldOutcome is the answer to a Hold.
type HoldOutcome struct {
	// Unbroken means that the hold was in place already, and that no user has been released since.
	Unbroken bool `json:"unbroken"`
}
