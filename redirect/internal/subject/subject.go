// Package subject knows, for each application, which AVP says whom a request is about.
package subject

import (
	"slices"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
)

// Source is an AVP that holds an identity.
type Source struct {
	// Code is the top-level AVP, and Within the path from it to a group's member.
	Code   wire.Code
	Within []wire.Code
	Form   identity.Form
}

// Application is one row of the table.
type Application struct {
	ID wire.Application
	// Sources are tried in order.
	Sources []Source
	// FromServer are the commands that a server sends to its client.
	FromServer []wire.Command
}

// Applications are those whose requests can be located.
var Applications = []Application{
	{wire.AppSIP, []Source{
		{Code: wire.SIPAOR},
		{Code: wire.UserName, Form: identity.AsUserName},
	}, []wire.Command{wire.RegistrationTermination, wire.PushProfile}},
	{wire.AppAccounting, []Source{
		{Code: wire.UserName, Form: identity.AsUserName},
		{Code: wire.SIPAOR},
		{Code: wire.ServiceInformation, Within: []wire.Code{wire.IMSInformation, wire.CallingPartyAddress}},
	}, nil},
	{wire.AppCx, []Source{
		{Code: wire.PublicIdentity},
		{Code: wire.UserName, Form: identity.AsUserName},
	}, []wire.Command{wire.CxRegistrationTermination, wire.CxPushProfile}},
	{wire.AppSh, []Source{
		{Code: wire.UserIdentity, Within: []wire.Code{wire.PublicIdentity}},
		{Code: wire.UserIdentity, Within: []wire.Code{wire.MSISDN}, Form: identity.AsMSISDN},
		{Code: wire.UserName, Form: identity.AsUserName},
	}, []wire.Command{309}}, // PNR
	{wire.AppS6a, []Source{
		{Code: wire.UserName, Form: identity.AsIMSI},
	}, []wire.Command{317, 319, 320, 322}}, // CLR, IDR, DSR, RSR
	{wire.AppSWx, []Source{
		{Code: wire.UserName, Form: identity.AsIMSI},
	}, []wire.Command{304, 305}}, // RTR, PPR
	{wire.AppSLh, []Source{
		{Code: wire.UserName, Form: identity.AsIMSI},
		{Code: wire.MSISDN, Form: identity.AsMSISDN},
	}, nil},
	{wire.AppZh, []Source{
		{Code: wire.UserName, Form: identity.AsUserName},
		{Code: wire.PublicIdentity},
	}, nil},
	{wire.AppS13, []Source{
		{Code: wire.UserName, Form: identity.AsIMSI},
	}, nil},
}

// Lookup returns the application's row, or nil.
func Lookup(id wire.Application) *Application {
	for i := range Applications {
		if Applications[i].ID == id {
			return &Applications[i]
		}
	}
	return nil
}

// Request is what routing needs of a request. The fields share its memory.
type Request struct {
	// App is nil for an application that is not in the table.
	App *Application
	// Subject has no Data if the request carries no identity.
	Subject identity.Subject
	// Callee means that Subject is not the sender's user but whom it calls.
	Callee bool
	// FromServer means that servers send this command to their clients.
	FromServer bool

	UserName, DestinationRealm, DestinationHost wire.AVP
	HasRouteRecord                              bool

	method wire.AVP
	// better are the sources that come before the one that Subject is from.
	better []Source
}

// Scan reads a request in one pass.
func (r *Request) Scan(m wire.Message) {
	r.begin(m)
	for avp := range m.AVPs().All() {
		r.note(avp)
	}
	r.end(m)
}

// ScanReceived is Scan for a request that a node has been through already.
func (r *Request) ScanReceived(request *peering.Request) {
	r.begin(request.Message)
	for avp := range request.OtherAVPs {
		r.note(avp)
	}
	r.end(request.Message)
}

func (r *Request) begin(m wire.Message) {
	*r = Request{}
	r.App = Lookup(m.Application())
	command := m.Command()
	r.FromServer = command == wire.AbortSession || command == wire.ReAuth
	if r.App != nil {
		r.better = r.App.Sources
		r.FromServer = r.FromServer || slices.Contains(r.App.FromServer, command)
	}
}

func (r *Request) note(avp wire.AVP) {
	code := avp.Code()
	switch code {
	case wire.UserName:
		keepFirst(&r.UserName, avp)
	case wire.DestinationRealm:
		keepFirst(&r.DestinationRealm, avp)
		return
	case wire.DestinationHost:
		keepFirst(&r.DestinationHost, avp)
	case wire.SIPMethod:
		keepFirst(&r.method, avp)
	case wire.RouteRecord:
		r.HasRouteRecord = true
	default:
	}
	for i := range r.better {
		source := &r.better[i]
		if source.Code != code {
			continue
		}
		if data := source.read(avp); len(data) > 0 {
			r.Subject, r.better = identity.Subject{Form: source.Form, Data: data}, r.better[:i]
			return
		}
	}
}

// Outside a registration, a MAR's AOR is the request's target (RFC 4740 §8.7).
func (r *Request) end(m wire.Message) {
	if r.method == nil || m.Command() != wire.MultimediaAuth || m.Application() != wire.AppSIP || string(r.method.Data()) == "REGISTER" {
		return
	}
	if name := r.UserName.Data(); len(name) > 0 {
		r.Subject = identity.Subject{Form: identity.AsUserName, Data: name}
	} else {
		r.Callee = true
	}
}

func keepFirst(field *wire.AVP, avp wire.AVP) {
	if *field == nil {
		*field = avp
	}
}

func (s *Source) read(avp wire.AVP) []byte {
	for _, member := range s.Within {
		avp = avp.Members().Find(member)
	}
	return avp.Data()
}
