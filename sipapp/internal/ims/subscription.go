package ims

import (
	"encoding/xml"
	"errors"
	"io"
	"slices"
	"strings"
)

type subscription struct {
	XMLName    xml.Name         `xml:"IMSSubscription"`
	PrivateID  string           `xml:"PrivateID"`
	Identities []publicIdentity `xml:"ServiceProfile>PublicIdentity"`
	Criteria   []Criterion      `xml:"ServiceProfile>InitialFilterCriteria"`
}

type publicIdentity struct {
	Barred   flag   `xml:"BarringIndication"`
	Identity string `xml:"Identity"`
}

// Subscription has one service profile for all the identities. Criteria of equal priority keep their order.
func Subscription(privateID string, identities []string, criteria []Criterion) []byte {
	s := subscription{PrivateID: asURI.Replace(privateID), Criteria: slices.SortedStableFunc(slices.Values(criteria), byPriority)}
	for i := 1; i < len(s.Criteria); i++ { // an S-CSCF wants each priority once
		s.Criteria[i].Priority = new(max(*s.Criteria[i].Priority, *s.Criteria[i-1].Priority+1))
	}
	// The first is the one that a phone shows as its own, which must not be one with its IMSI.
	for _, temporary := range []bool{false, true} {
		for _, identity := range identities {
			if isTemporary(identity, privateID) == temporary {
				s.Identities = append(s.Identities, publicIdentity{Identity: identity})
			}
		}
	}
	text, _ := xml.Marshal(s) // the type cannot fail
	return append([]byte(xml.Header), text...)
}

// asURI escapes what would keep a name from being the anyURI that the schema wants.
var asURI = strings.NewReplacer("%", "%25", "#", "%23", "[", "%5B", "]", "%5D", ":", "%3A")

// isTemporary follows 3GPP TS 23.003 §13.4B.
func isTemporary(identity, privateID string) bool {
	return strings.HasSuffix(identity, ".3gppnetwork.org") && strings.EqualFold(identity, "sip:"+privateID)
}

// IsSubscription reports whether a profile starts as an IMS subscription.
func IsSubscription(profile []byte) bool {
	for in := newDecoder(profile); ; {
		token, err := in.Token()
		if err != nil {
			return false
		}
		if start, isStart := token.(xml.StartElement); isStart {
			return start.Name.Local == "IMSSubscription"
		}
	}
}

// CheckSubscription refuses a profile that is no well-formed IMS subscription.
func CheckSubscription(profile []byte) error {
	if !IsSubscription(profile) {
		return errors.New("its root element is not IMSSubscription")
	}
	for in := newDecoder(profile); ; {
		_, err := in.Token()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
	}
}
