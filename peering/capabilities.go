package peering

import (
	"net/netip"
	"slices"

	"github.com/diameter-slf/slf/peering/internal/transport"
	"github.com/diameter-slf/slf/peering/wire"
)

const (
	productName = "slf"
	// noInbandSecurity is the only Inband-Security-Id we accept: our TLS starts
	// before the CER (RFC 6733 §6.10).
	noInbandSecurity = 0

	// What is remembered of a peer's claims.
	maxApplications = 256
	maxAddresses    = 32
	maxProductName  = 128
)

// Capabilities are what a peer said of itself in its CER or CEA.
type Capabilities struct {
	OriginHost    string
	OriginRealm   string
	ProductName   string
	OriginStateID uint32
	Addresses     []netip.Addr
	Applications  []wire.Application
}

// Supports reports whether the peer may be sent the application's requests.
func (c Capabilities) Supports(app wire.Application) bool {
	return slices.Contains(c.Applications, app) || slices.Contains(c.Applications, wire.AppRelay)
}

// capabilitiesGrammar is what CER and CEA share (RFC 6733 §5.3.1, §5.3.2).
var capabilitiesGrammar = wire.Grammar{
	{Code: wire.OriginHost, Min: 1, Max: 1},
	{Code: wire.OriginRealm, Min: 1, Max: 1},
	{Code: wire.HostIPAddress, Min: 1, Max: wire.Unbounded},
	{Code: wire.VendorID, Min: 1, Max: 1},
	{Code: wire.ProductName, Min: 1, Max: 1},
	{Code: wire.OriginStateID, Max: 1},
}

func parseCapabilities(m wire.Message) (caps Capabilities, fault *wire.Fault) {
	if fault := capabilitiesGrammar.Check(m.AVPs()); fault != nil {
		return caps, fault
	}
	for avp := range m.AVPs().All() {
		switch avp.Code() {
		case wire.OriginHost:
			caps.OriginHost, fault = parseIdentity(avp)
		case wire.OriginRealm:
			caps.OriginRealm, fault = parseIdentity(avp)
		case wire.ProductName:
			caps.ProductName = string(avp.Data()[:min(len(avp.Data()), maxProductName)])
		case wire.OriginStateID:
			caps.OriginStateID, _ = avp.Uint32()
		case wire.HostIPAddress:
			if ip, ok := avp.Address(); ok && len(caps.Addresses) < maxAddresses {
				caps.Addresses = append(caps.Addresses, ip)
			}
		case wire.AuthApplicationID, wire.AcctApplicationID:
			caps.addApplication(avp)
		case wire.VendorSpecificApplicationID:
			fault = caps.addVendorApplication(avp.Members())
		default:
		}
		if fault != nil {
			return Capabilities{}, fault
		}
	}
	return caps, nil
}

func parseIdentity(avp wire.AVP) (string, *wire.Fault) {
	if err := CheckIdentity(avp.Text()); err != nil {
		return "", wire.NewFault(wire.InvalidAVPValue, err.Error(), avp)
	}
	return avp.Text(), nil
}

func (c *Capabilities) addApplication(avp wire.AVP) {
	if id, ok := avp.Uint32(); ok && len(c.Applications) < maxApplications && !slices.Contains(c.Applications, wire.Application(id)) {
		c.Applications = append(c.Applications, wire.Application(id))
	}
}

// addVendorApplication applies RFC 6733 §6.11.
func (c *Capabilities) addVendorApplication(members wire.AVPs) *wire.Fault {
	auth, acct := members.Find(wire.AuthApplicationID), members.Find(wire.AcctApplicationID)
	switch {
	case auth == nil && acct == nil:
		return wire.NewFault(wire.MissingAVP, "Vendor-Specific-Application-Id names no application",
			wire.Example(wire.AuthApplicationID), wire.Example(wire.AcctApplicationID))
	case auth != nil && acct != nil:
		return wire.NewFault(wire.AVPOccursTooManyTimes, "Vendor-Specific-Application-Id names two applications", auth, acct)
	}
	c.addApplication(auth)
	c.addApplication(acct)
	return nil
}

// checkCommon applies RFC 6733 §5.3 to a peer's CER or CEA.
func (c *Conn) checkCommon(m wire.Message) *wire.Fault {
	if !c.node.relays && !slices.ContainsFunc(c.node.config.Applications, c.peer.Supports) {
		return wire.NewFault(wire.NoCommonApplication, "no application in common")
	}
	if c.transport == TLS || m.Find(wire.InbandSecurityID) == nil {
		return nil
	}
	for avp := range m.AVPs().Each(wire.InbandSecurityID) {
		if id, _ := avp.Uint32(); id == noInbandSecurity {
			return nil
		}
	}
	return wire.NewFault(wire.NoCommonSecurity, "TLS after the CER is not offered; connect to the TLS port")
}

// ownCapabilities are the AVPs of our CER or CEA that follow the origin.
func (c *Conn) ownCapabilities() []wire.AVP {
	var avps, applications []wire.AVP
	for _, ip := range transport.LocalIPs(c.socket) {
		avps = append(avps, wire.Address(wire.HostIPAddress, ip))
	}
	avps = append(avps, wire.Uint32(wire.VendorID, wire.Vendor(0)), wire.Text(wire.ProductName, productName),
		wire.Uint32(wire.OriginStateID, c.node.config.OriginStateID))
	var vendors []wire.Vendor
	for _, app := range c.node.advertised(c.peer.Applications) {
		applications = append(applications, ApplicationAVP(app))
		if vendor := app.Vendor(); vendor != 0 && !slices.Contains(vendors, vendor) {
			vendors = append(vendors, vendor)
			avps = append(avps, wire.Uint32(wire.SupportedVendorID, vendor))
		}
	}
	return append(avps, applications...)
}

func (n *Node) advertised(offered []wire.Application) []wire.Application {
	apps := slices.Clip(n.config.Applications)
	if n.config.MoreApplications == nil {
		return apps
	}
	for _, app := range n.config.MoreApplications(offered) {
		if len(apps) < maxApplications && !slices.Contains(apps, app) {
			apps = append(apps, app)
		}
	}
	return apps
}

// ApplicationAVP returns the AVP that names app in a message: Auth-,
// Acct- or Vendor-Specific-Application-Id.
func ApplicationAVP(app wire.Application) wire.AVP {
	switch {
	case app == wire.AppAccounting:
		return wire.Uint32(wire.AcctApplicationID, app)
	case app.Vendor() != 0:
		return wire.Group(wire.VendorSpecificApplicationID,
			wire.Uint32(wire.VendorID, app.Vendor()), wire.Uint32(wire.AuthApplicationID, app))
	default:
		return wire.Uint32(wire.AuthApplicationID, app)
	}
}
