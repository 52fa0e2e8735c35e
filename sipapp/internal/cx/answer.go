package cx

import (
	"slices"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/internal/milenage"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/message"
)

// Experimental is an Experimental-Result-Code of 3GPP.
type Experimental uint32

// experimental has those that stand for results of RFC 4740 (TS 29.229 §6.2).
var experimental = map[wire.Result]Experimental{
	wire.FirstRegistration:          2001,
	wire.SubsequentRegistration:     2002,
	wire.UnregisteredService:        2003,
	wire.SuccessServerNameNotStored: 2004,
	wire.UserUnknown:                5001,
	wire.IdentitiesDontMatch:        5002,
	wire.IdentityNotRegistered:      5003,
	wire.RoamingNotAllowed:          5004,
	wire.IdentityAlreadyRegistered:  5005,
	wire.AuthSchemeNotSupported:     5006,
	wire.ErrorInAssignmentType:      5007,
	wire.TooMuchData:                5008,
	wire.NotSupportedUserData:       5009,
}

// ResultOf returns an answer's result in the terms of RFC 4740.
func ResultOf(answer wire.Message) wire.Result {
	code, isExperimental := answer.Find(wire.ExperimentalResult).Members().Find(wire.ExperimentalResultCode).Uint32()
	if !isExperimental {
		return answer.Result()
	}
	for result, its := range experimental {
		if its == Experimental(code) {
			return result
		}
	}
	return wire.Result(code) // which has its class
}

// SAA is an answer that may name the S-CSCF that has the user.
type SAA struct {
	message.SAA
	ServerURI string
}

// Answer returns the Result-Code, which is zero beside an Experimental-Result, and the AVPs that follow it.
func Answer(request wire.Message, reply message.Reply) (wire.Result, []wire.AVP) {
	base := *reply.Base()
	var avps []wire.AVP
	switch reply := reply.(type) {
	case *message.UAA:
		if base.Result == wire.ServerSelection { // Cx has dropped it (TS 29.228 §6.1.1.1)
			base.Result, reply.Capabilities = wire.SubsequentRegistration, nil
		}
		avps = []wire.AVP{wire.OptionalText(wire.CxServerName, reply.ServerURI), capabilities(reply.Capabilities)}
	case *SAA:
		avps = append(userData(reply.UserName, reply.UserData, reply.Accounting), wire.OptionalText(wire.CxServerName, reply.ServerURI))
	case *rules.Vectors:
		// Kamailio finds its transaction's user by these two, even in a refusal.
		avps = append([]wire.AVP{request.Find(wire.UserName), request.Find(wire.PublicIdentity)}, authItems(reply)...)
	}
	if base.Result == wire.UserNameRequired {
		base = message.Refusal(wire.Missing(wire.UserName))
	}
	if len(base.Failed) > 0 && base.Failed[0].Code() == wire.SIPAOR {
		base.Failed = []wire.AVP{wire.Text(wire.PublicIdentity, base.Failed[0].Data())}
	}
	avps = append(avps, message.Encode(&base)...)
	code, isExperimental := experimental[base.Result]
	if !isExperimental {
		return base.Result, avps
	}
	return 0, slices.Insert(avps, 0, wire.Group(wire.ExperimentalResult,
		wire.Uint32(wire.VendorID, wire.Vendor3GPP), wire.Uint32(wire.ExperimentalResultCode, code)))
}

// capabilities returns nil where any S-CSCF will do.
func capabilities(c *message.Capabilities) wire.AVP {
	if c == nil || len(c.Mandatory)+len(c.Optional) == 0 {
		return nil
	}
	var members []wire.AVP
	for _, capability := range c.Mandatory {
		members = append(members, wire.Uint32(wire.CxMandatoryCapability, capability))
	}
	for _, capability := range c.Optional {
		members = append(members, wire.Uint32(wire.CxOptionalCapability, capability))
	}
	return wire.Group(wire.CxServerCapabilities, members...)
}

func authItems(v *rules.Vectors) (items []wire.AVP) {
	if v.Digest != nil {
		items = append(items, wire.Group(wire.CxAuthDataItem, wire.Text(wire.CxAuthenticationScheme, rules.SIPDigest),
			wire.Group(wire.CxDigestAuthenticate, message.Encode(v.Digest)...)))
	}
	for i, vector := range v.AKA {
		items = append(items, akaItem(uint32(i+1), vector))
	}
	if len(items) == 0 {
		return nil
	}
	return slices.Insert(items, 0, wire.Uint32(wire.CxNumberAuthItems, uint32(len(items))))
}

// akaItem follows TS 29.228 table 6.3.5.
func akaItem(number uint32, v milenage.Vector) wire.AVP {
	return wire.Group(wire.CxAuthDataItem,
		wire.Uint32(wire.CxItemNumber, number), wire.Text(wire.CxAuthenticationScheme, rules.AKA),
		wire.Text(wire.CxAuthenticate, slices.Concat(v.RAND[:], v.AUTN[:])), wire.Text(wire.CxAuthorization, v.XRES[:]),
		wire.Text(wire.CxConfidentialityKey, v.CK[:]), wire.Text(wire.CxIntegrityKey, v.IK[:]))
}
