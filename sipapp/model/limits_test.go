package model

import (
	"slices"
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp/digest"
)

func TestBadChangesAreRefused(t *testing.T) {
	const secret = "0123456789abcdef0123456789abcdeg"
	profile := Profile{Type: "cpl", Data: []byte("x")}
	for cause, spoil := range map[string]func(*Change){
		"neither create nor update": func(c *Change) { c.Intent = "replace" },
		"32 hex digits":             func(c *Change) { c.HA1 = map[digest.Algorithm]string{digest.MD5: secret} },
		"a password has up to":      func(c *Change) { c.Password = strings.Repeat(secret, 40) },
		"aors: there are more":      func(c *Change) { c.AORs = slices.Repeat([]string{"tel:+1"}, MaxAORs+1) },
		"not a sip:, sips: or tel:": func(c *Change) { c.AORs = []string{"imsi:001010000000001"} },
		"not a prefix such as":      func(c *Change) { c.ProhibitedCallees = []string{"sip:a@b*"} },
		"letters, digits":           func(c *Change) { c.Groups = []string{"a b"} },
		"printable text":            func(c *Change) { c.VisitedNetworks = []string{"a\nb"} },
		"capabilities":              func(c *Change) { c.OptionalCapabilities = make([]uint32, MaxListLen+1) },
		"a type of its own":         func(c *Change) { c.Profiles = []Profile{profile, profile} },
		"bytes in all":              func(c *Change) { c.Profiles = []Profile{{Type: "cpl", Data: make([]byte, MaxProfileBytes)}} },
	} {
		var c Change
		c.Name = "alice"
		Must(c.Normalize())
		spoil(&c)
		_, err := c.Normalize()
		Fails(t, err, cause)
		Equal(t, cause+": the error has the secret", strings.Contains(err.Error(), secret), false)
	}
}
