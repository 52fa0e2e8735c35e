package rules

import (
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

func withCapabilities(c *message.Capabilities) string {
	if c == nil {
		return ""
	}
	return "capabilities"
}

// RFC 4740 §8.2.
func TestAuthorize(t *testing.T) {
	plain, named := message.UAR{AOR: home}, message.UAR{AOR: home, UserName: "alice"}
	visiting := func(network string) message.UAR { return message.UAR{AOR: home, VisitedNetwork: network} }
	leaving := message.UAR{AOR: home, Type: message.AuthorizeDeregistration}
	for name, c := range map[string]struct {
		given []situation
		uar   message.UAR
		want  string
	}{
		"a name is required":                 {given(nameRequired), plain, "4013"},
		"an unknown name":                    {given(nobody), named, "5032"},
		"an unknown AOR":                     {given(nobody, unknownAOR), plain, "5032"},
		"another's AOR":                      {nil, message.UAR{AOR: other, UserName: "alice"}, "5033"},
		"roaming is not allowed":             {given(roamsTo("a.example")), visiting("b.example"), "5035"},
		"roaming is allowed":                 {given(roamsTo("a.example")), visiting(`"A.example"`), "2003 capabilities"},
		"the home network":                   {given(roamsTo("a.example")), visiting(Realm), "2003 capabilities"},
		"registration is not allowed":        {given(barred), named, "5003"},
		"the first registration":             {nil, named, "2003 capabilities"},
		"a further registration":             {given(registeredAt(east, work)), plain, "2004 east"},
		"authentication is pending":          {given(pending(model.Pending{URI: west, Until: now})), plain, "2004 west"},
		"it is pending no more":              {given(pending(model.Pending{URI: west, Until: now - 1})), plain, "2003 capabilities"},
		"a server for the unregistered":      {given(assignedTo(east)), plain, "2007 east capabilities"},
		"capabilities are asked for":         {given(registeredAt(east, home)), message.UAR{AOR: home, Type: message.AuthorizeRegistrationAndCapabilities}, "2001 capabilities"},
		"deregistration":                     {given(registeredAt(east, home)), leaving, "2001 east"},
		"deregistration, though barred":      {given(assignedTo(east), barred), leaving, "2001 east"},
		"deregistration of the unregistered": {given(registeredAt(east, work)), leaving, "5034"},
	} {
		uaa := Authorize(contextOf(c.given...), c.uar)
		Equal(t, name, outcome(uaa.Result, uaa.ServerURI, withCapabilities(uaa.Capabilities)), c.want)
	}
}

// RFC 4740 §8.6.
func TestLocate(t *testing.T) {
	capable := func(c *Context) { c.User.Subscriber.MandatoryCapabilities = []uint32{1} }
	cleared := func(c *Context) { c.User.State.Cleared = []string{home} }
	for name, c := range map[string]struct {
		given []situation
		want  string
	}{
		"unknown":                    {given(nobody), "5032"},
		"registered":                 {given(registeredAt(east, home)), "2001 east"},
		"under another AOR":          {given(registeredAt(east, work)), "2001 east"},
		"taken from its server":      {given(registeredAt(east, work), cleared), "5034"},
		"assigned":                   {given(assignedTo(east)), "2001 east"},
		"services when unregistered": {given(withServices), "2005"},
		"which need capabilities":    {given(withServices, capable), "2005 capabilities"},
		"but barred":                 {given(withServices, barred), "5034"},
		"no such services":           {nil, "5034"},
		"only challenged":            {given(pending(model.Pending{URI: west, Until: now})), "5034"},
		"authenticated":              {given(pending(model.Pending{URI: west, Lapses: now})), "2001 west"},
		"and no SAR came":            {given(pending(model.Pending{URI: west, Lapses: now - 1})), "5034"},
	} {
		lia := Locate(contextOf(c.given...), message.LIR{AOR: home})
		Equal(t, name, outcome(lia.Result, lia.ServerURI, withCapabilities(lia.Capabilities)), c.want)
	}
}
