package identity_test

import (
	"strings"
	"testing"

	"github.com/diameter-slf/slf/locator/identity"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

var canonicalForms = map[string]string{
	"sip:%61lice@atlanta.com;transport=TCP":        "sip:alice@atlanta.com", // RFC 3261 §19.1.4
	"SIP:ALICE@AtLanTa.CoM;Transport=udp":          "sip:ALICE@atlanta.com",
	"sips:bob@biloxi.com:05060?subject=x":          "sips:bob@biloxi.com:5060",
	` "Bob <b>" <sip:bob@Example.com.;lr>;tag=1 `:  "sip:bob@example.com",
	"bob@Example.com":                              "sip:bob@example.com",
	"sip:conference.example.com":                   "sip:conference.example.com",
	"sip:a@[2001:DB8::1]:5060":                     "sip:a@[2001:db8::1]:5060",
	"sip:a%40b%25%20%00@x":                         "sip:a%40b%25%20%00@x",
	"sip:j%C3%BCrgen@x":                            "sip:jürgen@x",
	"sip:%ff!@x":                                   "sip:%FF%21@x",
	"sip:*@x":                                      "sip:%2A@x",
	"sip:+1-555;npdi@x;user=phone":                 "sip:+1-555;npdi@x",
	"TEL:+1-(555).0100;rn=+1;EXT=1-2":              "tel:+15550100;ext=12",
	"+1 555 0100":                                  "tel:+15550100",
	"tel:70-4A#;phone-context=Example.COM":         "tel:704a#;phone-context=example.com",
	"tel:863-1234;phone-context=+1-914-555;isub=A": "tel:8631234;isub=a;phone-context=+1914555",
	"tel:+1555;isub=A/b.%2F":                       "tel:+1555;isub=a%2fb%2e%2f",
	"IMSI:001010123456789":                         "imsi:001010123456789",
	"User:Alice <A>@Example.com":                   "user:Alice <A>@Example.com",
}

func TestCanonical(t *testing.T) {
	for text, want := range canonicalForms {
		Equal(t, text, Must(identity.Canonical(text)), want)
	}
	for text, cause := range map[string]string{
		"": "empty", "alice": "must start", "mailto:a@b": "must start", "15551234": "must start", "<sip:a@b": "has no >",
		"sip:@b": "user part", "sip:a b@c": "user part", "sip:a%4@b": "hex", "sip:a@": "host", "sip:a@b/c": "host", "sip:a@b:x": "port",
		"tel:+": "telephone", "tel:+1x": "telephone", "tel:555": "phone-context", "imsi:12": "digits", "user:": "user name", "user:a\tb": "user name",
		"sip:" + strings.Repeat("a", 600) + "@b": "longer",
	} {
		_, err := identity.Canonical(text)
		Fails(t, err, cause)
	}
}

func TestSubjectForms(t *testing.T) {
	for _, c := range []struct {
		form                identity.Form
		data, first, second string
	}{
		{identity.AsURI, "sip:+1-555;npdi@x;USER=Phone", "sip:+1-555;npdi@x", "tel:+1555"},
		{identity.AsURI, "sip:alice@x;user=phone", "sip:alice@x", ""},
		{identity.AsURI, "sip:+1555@x", "sip:+1555@x", ""},
		{identity.AsIMSI, "001010000000001", "imsi:001010000000001", "user:001010000000001"},
		{identity.AsIMSI, "name", "user:name", ""},
		{identity.AsMSISDN, "\x51\x55\xf0", "tel:+15550", ""},
	} {
		first, second, err := identity.Subject{Form: c.form, Data: []byte(c.data)}.Forms(make([]byte, 0, 100))
		Check(t, err)
		Equal(t, c.data, string(first)+" "+string(second), c.first+" "+c.second)
	}
	_, _, err := identity.Subject{Form: identity.AsMSISDN, Data: []byte("\xf1\x55")}.Forms(nil)
	Fails(t, err, "telephone")
}

func TestRoundedNumbersAreCaught(t *testing.T) {
	for _, text := range []string{"1.55512E+10", "1,55512E+10", "tel:+1.55512e+10", "sip:2E+10@example.com"} {
		Fails(t, identity.CheckUndamaged(text), "spreadsheet")
	}
	Check(t, identity.CheckUndamaged("sip:alice+10@example.com"))
}

func FuzzCanonical(f *testing.F) {
	for text := range canonicalForms {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		canonical, err := identity.Canonical(text)
		if err != nil {
			return
		}
		if again, err := identity.Canonical(canonical); again != canonical || strings.ContainsAny(canonical, "\t\r\n") {
			t.Fatalf("%q became %q, and then %q (%v)", text, canonical, again, err)
		}
	})
}
