package provision

import (
	"encoding/hex"
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

const whole, org = "alice@example.org", "example.org"

func md5Of(name, realm string) map[digest.Algorithm]string {
	return map[digest.Algorithm]string{digest.MD5: digest.MD5.HA1(name, realm, "secret")}
}

// madeOf names what went into an MD5 hash.
func madeOf(hashes records.Hashes) string {
	for _, name := range []string{"alice", whole} {
		for _, realm := range []string{Realm, org} {
			if hex.EncodeToString(hashes.MD5) == md5Of(name, realm)[digest.MD5] {
				return name + ":" + realm
			}
		}
	}
	return "-"
}

func TestCredentialsFollowTheRealm(t *testing.T) {
	type changes = []model.Change
	in := func(realm string, c model.Change) model.Change {
		c.Realm, c.Fields = realm, []string{"realm"}
		return c
	}
	none, password := model.Change{}, model.Change{Password: "secret"}
	const both = "alice:example.org alice@example.org:example.org"
	for what, c := range map[string]struct {
		name    string
		changes changes
		want    string
	}{
		"no realm":             {whole, changes{password}, "alice@example.org:example.com -"},
		"a realm":              {whole, changes{in(org, password)}, both},
		"and a plain name":     {"alice", changes{in(org, password)}, both},
		"the password later":   {whole, changes{in(org, none), password}, both},
		"the same realm again": {whole, changes{in(org, password), in(org, none)}, both},
		"another, with a hash": {
			whole, changes{in(Realm, password), in(org, model.Change{HA1: md5Of("alice", org)})}, "alice:example.org -",
		},
		"that of the hashes": {"alice", changes{password, in(Realm, none)}, "alice:example.com -"},
		"another":            {whole, changes{in(org, password), in(Realm, none)}, "are for the realm example.org"},
		"a first one":        {"alice", changes{password, in(org, none)}, "are for the realm example.com"},
		"none any more":      {"alice", changes{in(org, password), in("", none)}, "give its password"},
		"which loses a name": {
			whole, changes{in(Realm, model.Change{HA1: md5Of("alice", Realm)}), in("", none)}, "give its password",
		},
		"none, with a password": {"alice", changes{in(org, password), in("", password)}, "alice:example.com -"},
		"ha1b with no realm":    {whole, changes{{HA1B: md5Of(whole, Realm)}}, "has none"},
		"a hash that agrees": {
			"alice", changes{{Password: "secret", HA1: md5Of("alice", Realm)}},
			"alice:example.com -",
		},
		"one of another realm": {"alice", changes{{Password: "secret", HA1: md5Of("alice", org)}}, "disagree"},
		"an ha1b that does not": {
			whole, changes{in(org, none), {Password: "secret", HA1B: md5Of("alice", org)}}, "disagree",
		},
	} {
		var account records.Account
		var err error
		for _, change := range c.changes {
			Check(t, err)
			change.Name = c.name
			account, err = changed(account, Must(change.Normalize()), Realm)
		}
		got := madeOf(account.HA1) + " " + madeOf(account.HA1B)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%s: got %q, want %q", what, got, c.want)
		}
	}
}
