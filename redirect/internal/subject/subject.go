// Package subject knows, for each application, which AVP says whom a request is about.
package subject

import (
	"slices"

	"github.com/diameter-slf/slf/locator/identity"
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
	}, []wire.Command{304, 305}}, // RTR, PPR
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

// IsFromServer reports whether servers send this request to their clients.
func IsFromServer(m wire.Message) bool {
	app := Lookup(m.Application())
	return m.Command() == wire.AbortSession || m.Command() == wire.ReAuth || app != nil && slices.Contains(app.FromServer, m.Command())
}

// Request is what routing needs of a request. The fields share its memory.
type Request struct {
	// App is nil for an application that is not in the table.
	App *Application
	// Subject has no Data if the request carries no identity.
	Subject identity.Subject
	// Callee means that Subject is not the sender's user but whom it calls.
	Callee bool

	UserName, DestinationRealm, DestinationHost wire.AVP
	HasRouteRecord                              bool
}

// Scan reads a request in one pass.
func (r *Request) Scan(m wire.Message) {
	*r = Request{App: Lookup(m.Application())}
	var sources []Source
	if r.App != nil {
		sources = r.App.Sources
	}
	var method wire.AVP
	for avp, rest := m.AVPs().Next(); avp != nil; avp, rest = rest.Next() {
		code := avp.Code()
		switch code {
		case wire.UserName:
			keepFirst(&r.UserName, avp)
		case wire.DestinationRealm:
			keepFirst(&r.DestinationRealm, avp)
		case wire.DestinationHost:
			keepFirst(&r.DestinationHost, avp)
		case wire.SIPMethod:
			keepFirst(&method, avp)
		case wire.RouteRecord:
			r.HasRouteRecord = true
		default:
		}
		for i := range sources {
			if sources[i].Code != code {
				continue
			}
			if data := sources[i].read(avp); len(data) > 0 {
				r.Subject, sources = identity.Subject{Form: sources[i].Form, Data: data}, sources[:i]
				break
			}
		}
	}
	// Outside a registration, a MAR's AOR is the request's target (RFC 4740 §8.7).
	if method != nil && m.Command() == wire.MultimediaAuth && m.Application() == wire.AppSIP && string(method.Data()) != "REGISTER" {
		if name := r.UserName.Data(); len(name) > 0 {
			r.Subject = identity.Subject{Form: identity.AsUserName, Data: name}
		} else {
			r.Callee = true
		}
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
