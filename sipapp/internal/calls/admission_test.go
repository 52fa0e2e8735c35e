package calls

import (
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp/model"
)

func TestEverySpellingOfAProhibitedPartyIsRefused(t *testing.T) {
	given := []string{"tel:+1900*", "tel:+1-555-0199", "*@Spam.example", "sip:mallory@example.com"}
	list := Must(model.Change{Subscriber: model.Subscriber{Name: "alice", ProhibitedCallees: given}}.Normalize()).ProhibitedCallees
	for want, uris := range map[string][]string{
		"prohibited callee": {
			"tel:+19005550100", "TEL:+1-(900).555", "+19005550100", `"Friend" <tel:+19005550100>`,
			"tel:+19005550100;isub=a/b", "tel:+19005550100;ext=1;x=y", "tel:+15550199;isub=%41",
			"tel:5550100;phone-context=+1-900", "tel:0199;PHONE-CONTEXT=+1555",
			"sip:+19005550100@example.com", "sips:%2B1900@example.com;user=phone", "sip:+19005550100:secret@example.com",
			"sip:+19005550100;isub=a/b@example.com", "sip:+19005550100;ext=x@example.com", "sip:555;phone-context=+1900@example.com",
			"sip:x@SPAM.example.:5061", "sip:spam.example", "sips:%6dallory:pw@example.com;transport=tls",
		},
		"the callee cannot be read": {"tel:19005550100", "tel:+1900x", "sip:a b@example.com", "<tel:+1900", "mailto:x@spam.example", "imsi:001010000000001", ""},
		"": {
			"tel:+15550100", "tel:+15550100;isub=a/b", "tel:+155501990", "tel:1900;phone-context=example.com",
			"sip:bob@example.com", "sip:Mallory@example.com", "sip:x@not.spam.example", "urn:service:sos",
		},
	} {
		for _, uri := range uris {
			Equal(t, uri, ObjectToCaller(model.Subscriber{ProhibitedCallees: list}, "INVITE", "sip:bob@example.com", uri), want)
			Equal(t, uri+" as a caller", ObjectToCallee(model.Subscriber{ProhibitedCallers: list}, uri), strings.Replace(want, "callee", "caller", 1))
			Equal(t, uri+" without a list", ObjectToCaller(model.Subscriber{}, "INVITE", uri), "")
		}
	}
}
