package load

import (
	"fmt"
	"math/rand/v2"

	"github.com/diameter-slf/slf/internal/volte"
	"github.com/diameter-slf/slf/peering/wire"
)

// Workload is kinds of request, which a connection sends in turn.
type Workload []Kind

// Kind is one kind of request.
type Kind struct {
	Application wire.Application
	Command     wire.Command
	// AppendAVPs appends those that say whom a request is about, and may use scratch.
	AppendAVPs func(dst, scratch []byte) []byte
}

// LIRs asks where AORs are registered (RFC 4740 §8.5).
func LIRs(aors AORs) Workload {
	return Workload{{wire.AppSIP, wire.LocationInfo, func(dst, scratch []byte) []byte {
		return wire.AppendText(dst, wire.SIPAOR, aors(scratch))
	}}}
}

// UARs asks where AORs may register (RFC 4740 §8.1).
func UARs(aors AORs) Workload {
	workload := LIRs(aors)
	workload[0].Command = wire.UserAuthorization
	return workload
}

// VoLTE asks for the first so many subscribers of package volte, as an I-CSCF, an S-CSCF, an
// application server and an MME do.
func VoLTE(count uint64) (Workload, error) {
	if count < 1 || count > volte.MaxSubscribers {
		return nil, fmt.Errorf("--count is the number of subscribers, from 1 to %d", volte.MaxSubscribers)
	}
	anyone := func() volte.Subscriber { return volte.Subscriber(rand.Uint64N(count)) }
	registering := func(avps ...wire.AVP) func(dst, scratch []byte) []byte {
		rest := wire.Join(avps...)
		return func(dst, scratch []byte) []byte {
			public := append(anyone().AppendIMSI(append(scratch, "sip:"...)), "@"+volte.HomeDomain...)
			dst = wire.AppendText(dst, wire.UserName, public[len("sip:"):])
			dst = wire.AppendText(dst, wire.PublicIdentity, public)
			return append(dst, rest...)
		}
	}
	called := func(before, after string) func(dst, scratch []byte) []byte {
		return func(dst, scratch []byte) []byte {
			uri := anyone().AppendNumber(append(scratch, before...))
			return wire.AppendText(dst, wire.PublicIdentity, append(uri, after...))
		}
	}
	repositoryData := wire.Uint32(dataReference, uint32(0))
	oneVector := wire.Join(wire.Text(visitedPLMN, "\x00\xf1\x10"), wire.Group(eutranInfo, wire.Uint32(vectorCount, uint32(1))))
	return Workload{
		{wire.AppCx, wire.CxUserAuthorization, registering(wire.Text(wire.CxVisitedNetwork, volte.HomeDomain))},
		{wire.AppCx, wire.CxMultimediaAuth, registering(wire.Uint32(wire.CxNumberAuthItems, uint32(1)),
			wire.Group(wire.CxAuthDataItem, wire.Text(wire.CxAuthenticationScheme, "Digest-AKAv1-MD5")), wire.Text(wire.CxServerName, "sip:scscf."+volte.HomeDomain))},
		{wire.AppCx, wire.CxLocationInfo, called("sip:+", "@"+volte.PublicDomain+";user=phone")},
		{wire.AppCx, wire.CxLocationInfo, called("tel:+", "")},
		{wire.AppSh, shUDR, func(dst, scratch []byte) []byte {
			tbcd := toTBCD(anyone().AppendNumber(scratch))
			msisdn := wire.AppendText(tbcd[len(tbcd):], wire.MSISDN, tbcd)
			dst = wire.AppendGroup(dst, wire.UserIdentity, msisdn)
			return wire.AppendAVP(dst, repositoryData)
		}},
		{wire.AppS6a, s6aAIR, func(dst, scratch []byte) []byte {
			return append(wire.AppendText(dst, wire.UserName, anyone().AppendIMSI(scratch)), oneVector...)
		}},
	}, nil
}

const shUDR, s6aAIR wire.Command = 306, 318

// AVPs of 3GPP that a locator only passes over.
const (
	of3GPP = wire.Code(wire.Vendor3GPP) << 32

	dataReference = of3GPP | 703
	visitedPLMN   = of3GPP | 1407
	eutranInfo    = of3GPP | 1408
	vectorCount   = of3GPP | 1410
)

// toTBCD packs digits in their place: the low half of each byte first, and F to fill the last.
func toTBCD(digits []byte) []byte {
	if len(digits)%2 == 1 {
		digits = append(digits, 0xff)
	}
	for i := range len(digits) / 2 {
		digits[i] = digits[2*i]&0xf | digits[2*i+1]<<4
	}
	return digits[:len(digits)/2]
}
