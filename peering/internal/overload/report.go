// Package overload is Diameter overload control with the loss algorithm (RFC 7683), for a node
// that reacts to reports and for one that makes them. It has no timer and no socket.
package overload

import (
	"time"

	"github.com/diameter-slf/slf/peering/wire"
)

// Moment is the time since any fixed start.
type Moment = time.Duration

// Kind is a value of OC-Report-Type (§7.6).
type Kind uint32

// The kinds.
const (
	HostReport  Kind = 0
	RealmReport Kind = 1
)

const (
	// §7.5
	defaultValidity, longestValidity = 30 * time.Second, 24 * time.Hour
	// §7.2
	lossAlgorithm = 1
)

// Supported announces that a node takes part (§5.1).
var Supported = wire.Group(wire.OCSupportedFeatures, wire.Uint64(wire.OCFeatureVector, lossAlgorithm))

// Report is an OC-OLR.
type Report struct {
	Kind     Kind
	Sequence uint64
	// Percent of the traffic is to be held back.
	Percent uint32
	// Validity is zero where the overload has ended.
	Validity time.Duration
}

// Parse reports false for an OC-OLR that is to be ignored.
func Parse(olr wire.AVP) (Report, bool) {
	members := olr.Members()
	sequence, hasSequence := members.Find(wire.OCSequenceNumber).Uint64()
	kind, hasKind := members.Find(wire.OCReportType).Uint32()
	percent, _ := members.Find(wire.OCReductionPercentage).Uint32()
	seconds, hasValidity := members.Find(wire.OCValidityDuration).Uint32()
	r := Report{Kind(kind), sequence, percent, time.Duration(seconds) * time.Second}
	if !hasValidity || r.Validity > longestValidity {
		r.Validity = defaultValidity
	}
	return r, hasSequence && hasKind && r.Kind <= RealmReport && percent <= 100
}

// AVP returns the OC-OLR.
func (r Report) AVP() wire.AVP {
	return wire.Group(wire.OCOLR, wire.Uint64(wire.OCSequenceNumber, r.Sequence), wire.Uint32(wire.OCReportType, r.Kind),
		wire.Uint32(wire.OCReductionPercentage, r.Percent), wire.Uint32(wire.OCValidityDuration, uint32(r.Validity/time.Second)))
}
