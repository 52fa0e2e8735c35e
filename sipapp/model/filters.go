package model

import (
	"fmt"

	"github.com/diameter-slf/slf/sipapp/internal/ims"
)

// Limits of filter sets.
const (
	MaxFilterSets       = 256
	MaxFilterSetsOfUser = 8
	// MaxFilterSetBytes is for the XML as it is stored, with no spaces between its elements.
	MaxFilterSetBytes = 16 << 10
)

// SubscriptionType is the type of a profile that is a user's whole IMS subscription.
const SubscriptionType = "ims-subscription"

// FilterSet is initial filter criteria that many users share (3GPP TS 29.228 annex B.2.2).
type FilterSet struct {
	Name string `json:"name" cbor:"1,keyasint"`
	// XML holds InitialFilterCriteria elements. Whatever stands around them is not kept.
	XML string `json:"xml" cbor:"2,keyasint"`
	// Shards have the set with this XML, in a locator's answer.
	Shards []string `json:"shards,omitempty" cbor:"-"`
}

// Normalize checks the set, and makes it canonical.
func (f FilterSet) Normalize() (FilterSet, error) {
	const maxInput = 16 * MaxFilterSetBytes
	if _, err := asToken(f.Name); err != nil {
		return f, fmt.Errorf("a filter set's name: %w", err)
	}
	if len(f.XML) > maxInput {
		return f, fmt.Errorf("the filter set %s is longer than %d bytes", f.Name, maxInput)
	}
	criteria, err := ims.ParseCriteria(f.XML)
	if err != nil {
		return f, fmt.Errorf("the filter set %s: %w", f.Name, err)
	}
	f = FilterSet{Name: f.Name, XML: ims.FormatCriteria(criteria)}
	if len(f.XML) > MaxFilterSetBytes {
		return f, fmt.Errorf("the criteria of the filter set %s take more than %d bytes", f.Name, MaxFilterSetBytes)
	}
	return f, nil
}
