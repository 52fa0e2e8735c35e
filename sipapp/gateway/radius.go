// Package gateway translates between RADIUS with Digest (RFC 5090) and the MAR
// of the Diameter SIP application, in both directions (RFC 4740 §12).
package gateway

import (
	"crypto/hmac"
	"crypto/md5"
	"fmt"
	"slices"
	"strings"

	"layeh.com/radius"
	"layeh.com/radius/rfc2869"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/message"
)

const maxAttribute = 253

// signature is the Message-Authenticator (RFC 3579 §3.2) of a packet whose own
// is zeroes. A reply is signed with its request's authenticator in place.
func signature(p *radius.Packet) ([]byte, error) {
	encoded, err := p.MarshalBinary()
	mac := hmac.New(md5.New, p.Secret)
	mac.Write(encoded)
	return mac.Sum(nil), err
}

// sign puts Message-Authenticator first, as the defence against forged replies asks.
func sign(p *radius.Packet) error {
	attribute := &radius.AVP{Type: rfc2869.MessageAuthenticator_Type, Attribute: make([]byte, md5.Size)}
	p.Attributes = slices.Insert(p.Attributes, 0, attribute)
	sum, err := signature(p)
	attribute.Attribute = sum
	return err
}

// isSigned checks a packet that must have exactly one Message-Authenticator.
func isSigned(p radius.Packet, requestAuthenticator [16]byte) bool {
	given := all(&p, rfc2869.MessageAuthenticator_Type)
	p.Authenticator, p.Attributes = requestAuthenticator, slices.Clone(p.Attributes)
	for i, attribute := range p.Attributes {
		if attribute.Type == rfc2869.MessageAuthenticator_Type {
			p.Attributes[i] = &radius.AVP{Type: attribute.Type, Attribute: make([]byte, md5.Size)}
		}
	}
	want, err := signature(&p)
	return err == nil && len(given) == 1 && hmac.Equal([]byte(given[0]), want)
}

func all(p *radius.Packet, kind radius.Type) (values []string) {
	for _, attribute := range p.Attributes {
		if attribute.Type == kind {
			values = append(values, string(attribute.Attribute))
		}
	}
	return values
}

// The Digest AVPs and SIP-AOR are RADIUS attributes, with the same numbers.
func attribute(p *radius.Packet, code wire.Code) string { return string(p.Get(radius.Type(code))) }

// readDigest fills a Digest group from a packet's attributes.
func readDigest(p *radius.Packet, group message.Body) {
	var avps []byte
	for code := wire.DigestResponse; code < wire.DigestHA1; code++ {
		if values := all(p, radius.Type(code)); len(values) > 0 { // RADIUS repeats Digest-Qop, where Diameter has a list
			avps = wire.AppendText(avps, code, strings.Join(values, ","))
		}
	}
	message.Decode(avps, group)
}

// writeDigest adds a Digest group to a packet. H(A1) never crosses the gateway,
// since RADIUS carries it in clear text.
func writeDigest(p *radius.Packet, group message.Body) (err error) {
	for _, avp := range message.Encode(group) {
		values := []string{avp.Text()}
		if avp.Code() == wire.DigestQop {
			values = strings.Split(avp.Text(), ",")
		}
		for _, value := range values {
			if avp.Code() != wire.DigestHA1 && err == nil {
				err = add(p, avp.Code(), value)
			}
		}
	}
	return err
}

func add(p *radius.Packet, code wire.Code, value string) error {
	if len(value) > maxAttribute {
		return fmt.Errorf("attribute %d is longer than RADIUS's %d bytes", code, maxAttribute)
	} else if value != "" {
		p.Add(radius.Type(code), radius.Attribute(value))
	}
	return nil
}
