// Package cx is 3GPP's encoding of the SIP application (TS 29.229). It turns requests
// into the types that package rules decides on, and their outcomes into answers.
package cx

import (
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/internal/rules"
	"github.com/diameter-slf/slf/sipapp/message"
)

func number(avps wire.AVPs, code wire.Code) uint32 {
	value, _ := avps.Find(code).Uint32() // the grammar has seen to its size, and each default is zero
	return value
}

// UAR reads one.
func UAR(avps wire.AVPs) message.UAR {
	return message.UAR{
		AOR: avps.Find(wire.PublicIdentity).Text(), UserName: avps.Find(wire.UserName).Text(),
		VisitedNetwork: avps.Find(wire.CxVisitedNetwork).Text(),
		Type:           message.AuthorizationType(number(avps, wire.CxUserAuthorizationType)),
	}
}

// LIR reads one.
func LIR(avps wire.AVPs) message.LIR { return message.LIR{AOR: avps.Find(wire.PublicIdentity).Text()} }

// SAR reads one.
func SAR(avps wire.AVPs) message.SAR {
	sar := message.SAR{
		Type:          message.AssignmentType(number(avps, wire.CxServerAssignmentType)),
		DataAvailable: message.Availability(number(avps, wire.CxUserDataAlreadyAvailable)),
		UserName:      avps.Find(wire.UserName).Text(), ServerURI: avps.Find(wire.CxServerName).Text(),
	}
	for avp := range avps.Each(wire.PublicIdentity) {
		sar.AORs = append(sar.AORs, avp.Text())
	}
	return sar
}

// MAR reads one.
func MAR(avps wire.AVPs) rules.VectorRequest {
	item := avps.Find(wire.CxAuthDataItem).Members()
	r := rules.VectorRequest{
		AOR: avps.Find(wire.PublicIdentity).Text(), UserName: avps.Find(wire.UserName).Text(),
		ServerURI: avps.Find(wire.CxServerName).Text(), Count: number(avps, wire.CxNumberAuthItems),
		Scheme: rules.Scheme(item.Find(wire.CxAuthenticationScheme).Text()),
	}
	if resync := item.Find(wire.CxAuthorization).Data(); len(resync) > 0 {
		r.Resync = resync
	}
	return r
}

// RTR returns the AVPs of one.
func RTR(rtr message.RTR) []wire.AVP {
	avps := []wire.AVP{wire.Text(wire.UserName, rtr.UserName)}
	for _, aor := range rtr.AORs {
		avps = append(avps, wire.Text(wire.PublicIdentity, aor))
	}
	return append(avps, wire.Group(wire.CxDeregistrationReason,
		wire.Uint32(wire.CxReasonCode, rtr.Reason.Code), wire.OptionalText(wire.CxReasonInfo, rtr.Reason.Info)))
}

// PPR returns the AVPs of one.
func PPR(ppr message.PPR) []wire.AVP { return userData(ppr.UserName, ppr.UserData, ppr.Accounting) }

func userData(userName string, data []message.UserData, accounting *message.AccountingInformation) []wire.AVP {
	avps := []wire.AVP{wire.OptionalText(wire.UserName, userName)}
	if len(data) > 0 {
		avps = append(avps, wire.Text(wire.CxUserData, data[0].Contents))
	}
	if accounting == nil {
		return avps
	}
	name := func(code wire.Code, servers []string, rank int) wire.AVP {
		if rank >= len(servers) {
			return nil
		}
		return wire.Text(code, servers[rank])
	}
	online, offline := accounting.CreditControlServers, accounting.AccountingServers
	return append(avps, wire.Group(wire.CxChargingInformation,
		name(wire.CxPrimaryEventCharging, online, 0), name(wire.CxSecondaryEventCharging, online, 1),
		name(wire.CxPrimaryCollection, offline, 0), name(wire.CxSecondaryCollection, offline, 1)))
}
