// Package locator is the replicated table from subscribers' identities to pools
// of Diameter servers (RFC 4740 §6.8), with its rules and its realm table.
//
// A [Machine] is one node's copy and answers look-ups. A [Service] changes it
// through the node's raftstore.
package locator

import "github.com/diameter-slf/slf/raftstore"

// Limits of the table.
const (
	MaxPools          = 4096
	MaxPoolHosts      = 16
	MaxUserIdentities = 256
	MaxRoutes         = 4096
	// MaxBatch is the most mappings in one write, and MaxPage the most in one page.
	MaxBatch = 4096
	MaxPage  = 10_000
)

// Mapping puts an identity, or all that a rule covers, on a server.
type Mapping struct {
	Identity string `json:"identity"`
	// Server is a pool's name, or a DiameterURI for the pool of that one host.
	Server string `json:"server"`
	// User is the User-Name that owns the identity. In a write, empty keeps the owner.
	User string `json:"user,omitempty"`
}

// Entry is a stored mapping.
type Entry struct {
	Mapping
	Revision raftstore.Revision `json:"revision"`
	// Identities are those of a user, in the entry user:NAME.
	Identities []string `json:"identities,omitempty"`
}

// Match explains a look-up.
type Match struct {
	// Query is the canonical form of what was asked.
	Query string `json:"query"`
	// By is the kind of the last step: "exact", "tel", "imsi", "user", "same number", or
	// the kind of rule: "prefix", "range", "wildcard", "domain" or "default".
	By    string   `json:"matched_by"`
	Entry Entry    `json:"entry"`
	Hosts []string `json:"hosts"`
	// Steps are what was tried, in order.
	Steps []Step `json:"steps,omitempty"`
}

// Step is one try of a look-up.
type Step struct {
	Kind StepKind `json:"kind"`
	// Identity is the form that was tried.
	Identity string `json:"identity"`
	Found    bool   `json:"found"`
}

// StepKind says what a step looks for.
type StepKind string

// The kinds of step.
const (
	// StepExact is the identity's own entry, and StepUser that of the request's User-Name.
	StepExact StepKind = "exact"
	StepUser  StepKind = "user"
	// StepTel is the entry of the number in an identity, and StepIMSI one of the IMSI in it.
	StepTel  StepKind = "tel"
	StepIMSI StepKind = "imsi"
	// StepNumberRule becomes "prefix" or "range" if it finds one.
	StepNumberRule StepKind = "prefix or range"
	StepWildcard   StepKind = "wildcard"
	// StepPlainUser is the entry of alice, for the User-Name alice@example.com.
	StepPlainUser StepKind = "user without realm"
	StepDomain    StepKind = "domain"
	// StepSameNumber is an entry that has the number or IMSI within a SIP URI or a User-Name.
	StepSameNumber StepKind = "same number"
	StepDefault    StepKind = "default"
)

// Page is part of the table. Next is empty on the last one.
type Page struct {
	Entries []Entry `json:"entries"`
	Next    string  `json:"next,omitempty"`
}

// ListQuery selects a page. An empty filter passes everything.
type ListQuery struct {
	// After is the Next of the page before, from any node.
	After string
	Limit int
	// Prefix is what the canonical identity must start with, before or after its scheme.
	// A number may have separators, and need not have its +.
	Prefix string
	Server string
	// Search is a part of the identity or of its user's name, in either case.
	Search string
	// Rules leaves out all else.
	Rules bool
}

// Pool is the ordered hosts of one redundant server.
type Pool struct {
	// Name is a DiameterURI for the pool that a mapping to that URI implies.
	Name  string   `json:"name"`
	Hosts []string `json:"hosts"`
	// API lists the API addresses of the shard's nodes, if the pool is an slf server.
	API []string `json:"api,omitempty"`
	// Weight is the shard's share of new subscribers. Zero takes none.
	Weight uint32 `json:"weight,omitempty"`
	// Sharing is empty for Ordered.
	Sharing Sharing `json:"sharing,omitempty"`
	// HostWeights count where sharing is Weighted. A host that is missing has 1, and one with 0 is a standby.
	HostWeights map[string]uint32 `json:"host_weights,omitempty"`
	// Maintenance lists the hosts that an operator has taken out of service.
	Maintenance []string `json:"maintenance,omitempty"`
}

// Sharing is how a pool's hosts share its users.
type Sharing string

// The ways of sharing.
const (
	// Ordered gives all users to the first host that is well.
	Ordered Sharing = "ordered"
	// Weighted gives each host its share of the users, who stay with it while it is well.
	Weighted Sharing = "weighted"
)

// HostHealth is how one node finds a host.
type HostHealth struct {
	Host       string `json:"host"`
	OriginHost string `json:"origin_host,omitempty"`
	// State is healthy, recovering, slow, silent or down. It is maintenance for a host that is out
	// of service, and unknown for one that the node neither forwards to nor probes.
	State         string  `json:"state"`
	LatencyMillis float64 `json:"latency_ms"`
	// OverloadPercent of its requests are held back, as the host has asked (RFC 7683).
	OverloadPercent int    `json:"overload_percent"`
	LastError       string `json:"last_error,omitempty"`
}

// PoolStatus is a pool with what the table has on it.
type PoolStatus struct {
	Pool
	// Entries counts identities, rules and users, and Users the last alone.
	Entries int64 `json:"entries"`
	Users   int64 `json:"users"`
	// Health is what the node that was asked finds, in the order of Hosts. Only the API fills it in.
	Health []HostHealth `json:"health,omitempty"`
}

// BatchOptions modify a write of several mappings.
type BatchOptions struct {
	// DryRun judges each mapping against the table as it is, and writes nothing.
	DryRun bool
	// MoveUsers moves a whole user where a mapping would split it.
	MoveUsers bool
}

// BatchResult counts what became of a batch's mappings, each on its own.
type BatchResult struct {
	Created   int       `json:"created"`
	Updated   int       `json:"updated"`
	Unchanged int       `json:"unchanged"`
	Refused   []Refusal `json:"refused,omitempty"`
	// Deleted is for edits.
	Deleted int `json:"deleted,omitempty"`
	// Revision is that of the write.
	Revision raftstore.Revision `json:"revision,omitempty"`
	// In a dry run, Effects has a letter for each mapping, refused or not, and Before the entry of each that updates.
	Effects string    `json:"effects,omitempty"`
	Before  []Mapping `json:"before,omitempty"`
}

// The letters of BatchResult.Effects.
const (
	RowCreates byte = 'c'
	RowUpdates byte = 'u'
	RowKeeps   byte = '-'
)

// Refusal says why one mapping of a batch was not written.
type Refusal struct {
	// Index counts from zero.
	Index int `json:"index"`
	raftstore.Failure
	// SplitUser is the user whom the mapping would split, and Identities, in a
	// dry run, are that user's.
	SplitUser  string   `json:"split_user,omitempty"`
	Identities []string `json:"identities,omitempty"`
}

// Action is what the agent does with a realm's requests (RFC 6733 §2.7).
type Action string

// The actions.
const (
	// Locate looks the request's identity up in the table.
	Locate Action = "locate"
	// Redirect names the route's server.
	Redirect Action = "redirect"
	// Proxy forwards to the route's server or, with none, to the realm's peers in the DNS.
	Proxy Action = "proxy"
)

// AnyRealm is the realm of the default route.
const AnyRealm = "*"

// Route is an entry of the realm table.
type Route struct {
	Realm string `json:"realm"`
	// Application is zero for all applications.
	Application uint32 `json:"application,omitempty"`
	Action      Action `json:"action"`
	Server      string `json:"server,omitempty"`
}

// Size counts what the table holds. Entries includes rules and users.
type Size struct {
	Entries int `json:"entries"`
	Rules   int `json:"rules"`
	Pools   int `json:"pools"`
}
