package dictionary

import (
	"slices"
	"sync"
	"unicode/utf8"

	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/diameter-slf/slf/peering/wire"
)

// definition is what checking needs of an AVP's entry.
type definition struct {
	text    bool
	values  []uint32 // of an Enumerated
	members wire.Grammar
}

type definitions struct {
	avps     map[wire.Code]definition
	requests map[wire.Command]wire.Grammar
}

var known = sync.OnceValue(func() definitions {
	d := definitions{map[wire.Code]definition{}, map[wire.Command]wire.Grammar{}}
	for _, app := range Parser().Apps() {
		for _, avp := range app.AVP {
			code := wire.VendorCode(wire.Vendor(avp.VendorID), avp.Code)
			entry := definition{text: avp.Data.Type == datatype.UTF8StringType}
			for _, item := range avp.Data.Enum {
				entry.values = append(entry.values, uint32(item.Code))
			}
			if code.Grouped() && code != wire.VendorSpecificApplicationID {
				entry.members = grammarOf(avp.Data.Rule)
			}
			// These have their own result (5037), or more values than the dictionary lists.
			if code == wire.SIPAuthenticationScheme || code == wire.TerminationCause {
				entry.values = nil
			}
			d.avps[code] = entry
		}
		for _, command := range app.Command {
			if app.ID == uint32(wire.AppSIP) {
				d.requests[wire.Command(command.Code)] = grammarOf(command.Request.Rule)
			}
		}
	}
	one := func(codes ...wire.Code) (g wire.Grammar) {
		for _, code := range append(codes, wire.SessionID, wire.DestinationRealm) {
			g = append(g, wire.Rule{Code: code, Min: 1, Max: 1})
		}
		return append(g, wire.Rule{Code: wire.UserName, Max: 1})
	}
	d.requests[wire.SessionTermination] = one(wire.AuthApplicationID, wire.TerminationCause)  // RFC 6733 §8.4.1
	d.requests[wire.Accounting] = one(wire.AccountingRecordType, wire.AccountingRecordNumber) // §9.7.1
	addCx(d.requests)
	return d
})

// addCx asks for less than TS 29.229 §6.1, since deployed CSCFs leave out what an HSS can do without.
func addCx(requests map[wire.Command]wire.Grammar) {
	grammar := func(required []wire.Code, optional ...wire.Code) (g wire.Grammar) {
		for _, code := range append(required, wire.SessionID, wire.DestinationRealm) {
			g = append(g, wire.Rule{Code: code, Min: 1, Max: 1})
		}
		for _, code := range append(optional, wire.UserName) {
			g = append(g, wire.Rule{Code: code, Max: 1})
		}
		return g
	}
	public := []wire.Code{wire.PublicIdentity}
	requests[wire.CxUserAuthorization] = grammar(public, wire.CxVisitedNetwork, wire.CxUserAuthorizationType)
	requests[wire.CxLocationInfo] = grammar(public)
	requests[wire.CxServerAssignment] = grammar([]wire.Code{wire.CxServerAssignmentType, wire.CxServerName})
	requests[wire.CxMultimediaAuth] = grammar(
		[]wire.Code{wire.PublicIdentity, wire.UserName, wire.CxAuthDataItem, wire.CxServerName}, wire.CxNumberAuthItems)
}

func grammarOf(rules []*dict.Rule) (grammar wire.Grammar) {
	for _, r := range rules {
		avp, err := Parser().FindAVP(uint32(wire.AppSIP), r.AVP)
		if err != nil {
			continue // "AVP", which stands for any
		}
		rule := wire.Rule{Code: wire.VendorCode(wire.Vendor(avp.VendorID), avp.Code), Max: r.Max}
		if r.Required {
			rule.Min = 1
		}
		if rule.Max == 0 {
			rule.Max = wire.Unbounded
		}
		grammar = append(grammar, rule)
	}
	return grammar
}

// CheckRequest holds a request of application 6 or of Cx, an STR or an ACR against its
// grammar and its AVPs' types, and returns the first fault.
func CheckRequest(m wire.Message) *wire.Fault {
	d := known()
	if fault := d.requests[m.Command()].Check(m.AVPs()); fault != nil {
		return fault
	}
	if avp := m.Find(wire.AuthApplicationID); avp != nil && m.Command() != wire.Accounting {
		if id, _ := avp.Uint32(); wire.Application(id) != m.Application() { // RFC 6733 §6.8
			return wire.NewFault(wire.InvalidAVPValue, "the application is not the header's", avp)
		}
	}
	return d.check(m.AVPs(), m.Command() == wire.Accounting || m.Application() == wire.AppCx)
}

// check accepts unknown AVPs where lenient: Rf has hundreds that accounting need not read,
// and each release of Cx adds some.
func (d definitions) check(avps wire.AVPs, lenient bool) *wire.Fault {
	for avp := range avps.All() {
		code := avp.Code()
		entry, isKnown := d.avps[code]
		value, _ := avp.Uint32()
		switch {
		case !isKnown && avp.Mandatory() && !lenient:
			return wire.NewFault(wire.AVPUnsupported, "a mandatory AVP is not known", avp)
		case entry.text && !utf8.Valid(avp.Data()):
			return wire.NewFault(wire.InvalidAVPValue, "a text is not UTF-8", avp)
		case entry.values != nil && !slices.Contains(entry.values, value):
			return wire.NewFault(wire.InvalidAVPValue, "an enumerated value is not known", avp)
		case code.Grouped():
			if fault := entry.members.Check(avp.Members()); fault != nil {
				return fault
			} else if fault := d.check(avp.Members(), lenient || code.Vendor() != 0); fault != nil {
				return fault
			}
		}
	}
	return nil
}
