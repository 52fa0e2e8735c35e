package subscriberfile

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/locator/tabular"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp/digest"
)

// hashes puts those of alice@x.org's password "a\b" into a file.
var hashes = strings.NewReplacer(
	"HA1B", digest.MD5.HA1("alice@x.org", "x.org", `a\b`), "HA1", digest.MD5.HA1("alice", "x.org", `a\b`),
	"S256", digest.SHA256.HA1("alice", "x.org", `a\b`), "S512", digest.SHA512256.HA1("alice", "x.org", `a\b`),
	"FIXED", digest.MD5.HA1("alice", "fixed", `a\b`),
)

// read describes each row, and last the error that ended the file.
func read(file string, options Options) string {
	reader, err := Open(strings.NewReader(hashes.Replace(file)), tabular.ImportOptions{}, options)
	var parts []string
	for err == nil {
		var record Record
		if record, err = reader.Next(); err == nil {
			parts = append(parts, describe(record))
		}
	}
	if !errors.Is(err, io.EOF) {
		parts = append(parts, "refused: "+err.Error())
	}
	return strings.Join(parts, " / ")
}

func describe(record Record) string {
	if unsettled, is := errors.AsType[*Unsettled](record.Err); is {
		return fmt.Sprintf("line %d: %v; %s", record.Line, unsettled, unsettled.Advice)
	} else if record.Err != nil {
		return fmt.Sprintf("line %d: %v", record.Line, record.Err)
	}
	c := record.Change
	return fmt.Sprintf("%s %s in %q with '%s' %s %s", c.Name, c.AORs, c.Realm, c.Password,
		slices.Sorted(maps.Keys(c.HA1)), slices.Sorted(maps.Keys(c.HA1B)))
}

const aliceInHerRealm = `alice@x.org [sip:alice@x.org] in "x.org" with `

func TestEveryDumpGivesTheSameUser(t *testing.T) {
	for _, file := range []string{
		"id,username,domain,password,email_address,ha1,ha1b,rpid\n1,alice,x.org,a\\b,\"\",HA1,HA1B,\n",
		"id|username|domain|password|ha1|ha1b|rpid\n1|alice|x.org|a\\b|HA1|HA1B|NULL\n",
		"id\tusername\tdomain\tpassword\tha1\tha1b\trpid\n1\talice\tx.org\ta\\\\b\tHA1\tHA1B\tNULL\n",
		"username(str) password(str) ha1(str) domain(str) ha1b(str)\nalice:a\\\\b:HA1:x.org:HA1B\n",
		"COPY public.subscriber (username, domain, password, ha1, ha1b) FROM stdin;\n" +
			"alice\tx.org\ta\\\\b\tHA1\tHA1B\n\\.\n",
		"INSERT INTO `subscriber` (ha1b, ha1, password, domain, username, made) " +
			`VALUES ('HA1B','HA1','a\\b','x.org','alice',NOW());`,
		`{"username": "alice", "domain": "x.org", "password": "a\\b", "ha1": "HA1", "ha1b": "HA1B", "rpid": null}`,
	} {
		Equal(t, file, read(file, Options{}), aliceInHerRealm+`'a\b' [MD5] [MD5]`)
	}
}

func TestRows(t *testing.T) {
	const table, header = "username,domain,password,ha1\n", "username,domain,password,ha1"
	for _, c := range []struct {
		file    string
		options Options
		want    string
	}{
		{table + "alice,x.org,NULL,HA1", Options{}, aliceInHerRealm + "'' [MD5] []"},
		{table + `alice,x.org,secret,\N`, Options{}, aliceInHerRealm + "'secret' [] []"},
		{table + "alice,,,HA1", Options{Domain: "x.org"}, aliceInHerRealm + "'' [MD5] []"},
		{table + "alice@x.org,x.org,,HA1", Options{}, aliceInHerRealm + "'' [MD5] []"},
		{table + "alice,x.org,old,HA1", Options{Prefer: "ha1"}, aliceInHerRealm + "'' [MD5] []"},
		{table + "alice,x.org,new,HA1", Options{Prefer: "password"}, aliceInHerRealm + "'new' [] []"},
		{table + "alice,x.org,,S256", Options{HashAlgorithm: "sha-256"}, aliceInHerRealm + "'' [SHA-256] []"},
		{
			table + `alice,x.org,a\b,FIXED`, Options{Realm: "fixed"},
			`alice@x.org [sip:alice@x.org] in "fixed" with 'a\b' [MD5] []`,
		},
		{table + "+1555,X.org,p,", Options{}, `+1555@X.org [sip:+1555@x.org] in "X.org" with 'p' [] []`},
		{table + "a@b c,x.org,p,", Options{}, `a@b c@x.org [sip:a%40b%20c@x.org] in "x.org" with 'p' [] []`},
		{"alice|x.org|p|", Options{Header: strings.Split(header, ",")}, aliceInHerRealm + "'p' [] []"},
		{"alice\tx.org\tp\t\\N", Options{Header: strings.Split(header, ",")}, aliceInHerRealm + "'p' [] []"},
		{
			"name,username,domain\nAlice A.,alice,x.org", Options{IgnoreColumns: []string{"Name"}},
			aliceInHerRealm + "'' [] []",
		},
		{
			"username,domain,password,ha1,ha1_sha256,ha1_sha512t256\nalice,x.org,a\\b,HA1,S256,S512", Options{},
			aliceInHerRealm + `'a\b' [MD5 SHA-256 SHA-512-256] []`,
		},

		{
			"name,aors,password\nq,sip:q@x.org;sip:r@x.org,\" p \"", Options{},
			`q [sip:q@x.org sip:r@x.org] in "" with ' p ' [] []`,
		},
		{
			"impi,aors,IMPU,passwd\nq,sip:q@x.org,tel:+1555,p", Options{},
			`q [sip:q@x.org tel:+1555] in "" with 'p' [] []`,
		},
		{
			"name,aors,domain,password,vm_pwd\nq,sip:q@x.org,x.org,p,1", Options{},
			`q [sip:q@x.org] in "" with 'p' [] []`,
		},
		{"name,aors,domain,ha1\nq,sip:q@x.org,x.org,HA1", Options{}, `q [sip:q@x.org] in "x.org" with '' [MD5] []`},
		{"name,aors,ha1,ha1b\nq,sip:q@x.org,HA1,HA1B", Options{}, `q [sip:q@x.org] in "" with '' [MD5] []`},
		{
			"username\tdomain\taors\tpassword\nq\tx.org\tq@x.org\ta\\\\b", Options{},
			`q [sip:q@x.org] in "" with 'a\\b' [] []`,
		},
		{"name,msisdn,secret\nq,1,p", Options{IgnoreColumns: []string{"msisdn", "secret"}}, `q [] in "" with '' [] []`},
	} {
		Equal(t, c.file, read(c.file, c.options), c.want)
	}
}

func TestGuessesAreRefusedWithWhatSettlesThem(t *testing.T) {
	const table = "username,domain,password,ha1\n"
	for file, want := range map[string][]string{
		table + "alice,x.org,hunter2,HA1":                 {"line 2", "disagree", "--prefer", "--realm"},
		table + "alice,x.org,,S256":                       {"line 2", "--ha1-algorithm"},
		table + "4.93E+10,x.org,p,":                       {"line 2", "spreadsheet"},
		table + "alice,x.org;y.org,p,":                    {"line 2", "not a domain"},
		"1,alice,x.org,hunter2":                           {"refused", "--header"},
		"name,aors,Secret\nq,q@x.org,hunter2":             {"refused", "credentials", `--ignore-column "Secret"`},
		"name,aors,password_hash\nq,q@x.org,hunter2":      {"refused", "credentials"},
		`{"name": "q", "auth_pass": "hunter2"}`:           {"refused", "credentials"},
		"name,aors,MSISDN\nq,q@x.org,1555":                {"refused", "identities", "--ignore-column"},
		"name,aors,aor2\nq,q@x.org,r@x.org":               {"refused", "identities"},
		"name,aors,domain\nq,q@x.org,x.org\nr,,x.org":     {"refused", "--ignore-column domain"},
		"username\tdomain\tpassword\nq\tx.org\thunter2\\": {"refused: line 2: password", "--format csv"},
		"username\tdomain\tpassword\nq\tx.org\t\xe9":      {"refused", "--encoding"},

		"INSERT INTO subscriber (username, ha1) VALUES ('q', MD5('hunter2'));": {"line 1: ha1", "expression"},
		"INSERT INTO subscriber (login, domain) VALUES ('q', 'x.org');":        {"refused", `"login"`},
	} {
		got := read(file, Options{})
		Contains(t, got, want...)
		Equal(t, got+" shows the password", strings.Contains(got, "hunter2"), false)
	}
	Contains(t, read("", Options{Prefer: "both"}), "--prefer")
	Contains(t, read("", Options{Domain: "a b"}), "--domain")
}
