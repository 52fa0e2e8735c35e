package model

import (
	"slices"
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

func fieldNamed(name string) Field {
	return fields[slices.IndexFunc(fields, func(f Field) bool { return f.Name == name })]
}

func TestListsKeepEveryItem(t *testing.T) {
	for _, c := range []struct{ field, text, want string }{
		{"aors", "sip:a@x.org;sip:b@x.org", "sip:a@x.org sip:b@x.org"},
		{"aors", "sip:a@x.org ; SIPS:b@x.org;;tel:+1555;", "sip:a@x.org SIPS:b@x.org tel:+1555"},
		{"aors", "sip:a@x.org;user=phone|tel:+1555;ext=1", "sip:a@x.org;user=phone tel:+1555;ext=1"},
		{"aors", "a@x.org;b@x.org;+1555;1556", "a@x.org b@x.org +1555 1556"},
		{"aors", "<sip:a@x.org;lr>;<sip:b@x.org>", "<sip:a@x.org;lr> <sip:b@x.org>"},
		{"aors", "sip:a@x.org\u00a0sip:b@x.org", "sip:a@x.org sip:b@x.org"},
		{"aors", "sip:+1555;npdi@x.org;user=phone", "sip:+1555;npdi@x.org;user=phone"},
		{"aors", "sip:a@x.org;gr=b@x.org", "sip:a@x.org;gr=b@x.org"},
		{"prohibited_callees", "tel:+1900*;*@x.org;+1976*", "tel:+1900* *@x.org +1976*"},
		{"accounting_servers", "aaa://a.org;transport=tcp;aaa://b.org", "aaa://a.org;transport=tcp aaa://b.org"},
		{"visited_networks", "a.org;b.org", "a.org b.org"},
		{"visited_networks", `["a;b"]`, `["a;b"]`},
		{"allowed_methods", "INVITE; BYE", "INVITE BYE"},
		{"optional_capabilities", "1;2", "1 2"},
	} {
		var s Subscriber
		field := fieldNamed(c.field)
		Check(t, field.Parse(&s, c.text))
		Equal(t, c.text, field.Text(&s), c.want)
	}
}

func TestNormalizeRefuses(t *testing.T) {
	for want, s := range map[string]Subscriber{
		"several URIs":   {AORs: []string{"sip:a@x.org;sip:b@x.org"}},
		"several URIs;":  {ProhibitedCallers: []string{"tel:+1555;tel:+1556"}},
		"without quotes": {Realm: `a"b`},
		"and padding":    {Realm: "example.org "},
		"up to 253":      {Realm: strings.Repeat("a", MaxRealmLen+1)},
	} {
		s.Name = "alice"
		_, err := Change{Subscriber: s}.Normalize()
		Fails(t, err, want)
	}
}
