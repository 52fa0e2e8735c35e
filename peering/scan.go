package peering

import (
	"cmp"

	"github.com/diameter-slf/slf/peering/wire"
)

// scan checks m against the base protocol, and notes what its answer repeats.
func (r *Request) scan(m wire.Message) *wire.Fault {
	r.Message, r.session, r.echoCount, r.hasProxyInfo, r.answerEnd = m, 0, 0, false, 0
	r.priority, r.reacts, r.isDeferred = 0, false, false
	r.listedCount, r.unlisted = 0, uint32(len(m.AVPs()))
	if m.Version() != wire.Version {
		return wire.NewFault(wire.UnsupportedVersion, "only Diameter version 1 is supported")
	}
	fault := r.scanAVPs()
	switch flags := m.Flags(); {
	case m.Length()%4 != 0 || m.Length() != len(m):
		return wire.NewFault(wire.InvalidMessageLength, "the message length is invalid or above the limit")
	case flags&wire.FlagError != 0:
		return wire.NewFault(wire.InvalidHeaderBits, "a request has the E bit set")
	case flags&wire.FlagProxiable != 0 && isPeerCommand(m.Command()):
		return wire.NewFault(wire.InvalidHeaderBits, "a command between peers has the P bit set")
	default:
		return fault
	}
}

func (r *Request) scanAVPs() *wire.Fault {
	var hosts, realms int
	var repeated wire.AVP
	for rest := r.Message.AVPs(); len(rest) > 0; {
		offset := uint32(len(r.Message) - len(rest))
		var avp wire.AVP
		avp, rest = rest.Next()
		if avp == nil {
			return rest.LengthFault()
		}
		var fault *wire.Fault
		switch roleOf(avp) {
		case other:
			r.list(offset)
		case otherToValidate:
			r.list(offset)
			fault = avp.Validate(r.Conn.node.limits.Nesting)
		case session:
			r.session = cmp.Or(r.session, offset)
		case originHost:
			hosts++
			if hosts == 2 {
				repeated = avp
			}
		case originRealm:
			realms++
			if realms == 2 {
				repeated = avp
			}
		case echoedNumber:
			if len(avp.Data()) != 4 {
				return wire.NewFault(wire.InvalidAVPLength, "a 32-bit AVP has another size", avp)
			}
			r.echo(offset)
		case echoedGroup:
			fault = avp.Validate(r.Conn.node.limits.Nesting)
			if fault == nil {
				r.echo(offset)
			}
		case priority:
			r.list(offset)
			r.priority = cmp.Or(r.priority, offset)
		case overloadFeatures:
			r.list(offset)
			r.reacts = true
			fault = avp.Validate(r.Conn.node.limits.Nesting)
		case proxyInfo:
			fault = avp.Validate(r.Conn.node.limits.Nesting)
			r.hasProxyInfo = r.hasProxyInfo || fault == nil
		}
		if fault != nil {
			return fault
		}
	}
	switch {
	case hosts == 0:
		return wire.Missing(wire.OriginHost)
	case realms == 0:
		return wire.Missing(wire.OriginRealm)
	case repeated != nil:
		return wire.NewFault(wire.AVPOccursTooManyTimes, "the origin is given twice", repeated)
	default:
		return nil
	}
}

func (r *Request) echo(offset uint32) {
	if r.echoCount < maxEchoes {
		r.echoes[r.echoCount] = offset
		r.echoCount++
	}
}

func (r *Request) list(offset uint32) {
	if r.listedCount < maxListed {
		r.listed[r.listedCount] = offset
		r.listedCount++
	} else {
		r.unlisted = min(r.unlisted, offset-wire.HeaderLen)
	}
}

// OtherAVPs yields in their order at least those top-level AVPs that are neither the origin nor repeated
// by the answer. The node has noted where they are, so this is quicker than going through all.
func (r *Request) OtherAVPs(yield func(wire.AVP) bool) {
	for _, offset := range r.listed[:r.listedCount] {
		if !yield(r.avpAt(offset)) {
			return
		}
	}
	if unlisted := r.Message.AVPs()[r.unlisted:]; len(unlisted) > 0 {
		unlisted.All()(yield)
	}
}

// role is what scanning does with an AVP. It comes from a table because it is
// asked of every AVP of every request.
type role uint8

const (
	other role = iota
	otherToValidate
	session
	originHost
	originRealm
	echoedNumber
	echoedGroup
	proxyInfo
	priority
	overloadFeatures
)

var roles = func() [1024]role {
	table := [1024]role{
		wire.SessionID: session, wire.OriginHost: originHost, wire.OriginRealm: originRealm, wire.ProxyInfo: proxyInfo,
		wire.DRMP: priority, wire.OCSupportedFeatures: overloadFeatures,
		wire.AuthApplicationID: echoedNumber, wire.AcctApplicationID: echoedNumber, wire.VendorSpecificApplicationID: echoedGroup,
		wire.AuthSessionState: echoedNumber, wire.AccountingRecordType: echoedNumber, wire.AccountingRecordNumber: echoedNumber,
	}
	for code := range table {
		if table[code] == other && wire.Code(code).Grouped() {
			table[code] = otherToValidate
		}
	}
	return table
}()

func roleOf(avp wire.AVP) role {
	code := avp.Code()
	switch {
	case !avp.HasVendor() && code < wire.Code(len(roles)):
		return roles[code]
	case code.Vendor() != 0 && !code.Grouped():
		return other
	default:
		return otherToValidate
	}
}

func isPeerCommand(command wire.Command) bool {
	return command == wire.CapabilitiesExchange || command == wire.DeviceWatchdog || command == wire.DisconnectPeer
}
