package subscriberfile

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/tabular"
	"github.com/diameter-slf/slf/sipapp/model"
)

// The columns that come before those of the subscriber's fields.
const (
	nameColumn = iota
	domainColumn
	impuColumn
	passwordColumn
	ha1Column
	ha1bColumn
	sha256Column
	sha512Column
	kColumn
	opcColumn
	opColumn
	amfColumn
	sqnColumn
	firstField
)

var fields = model.Fields()

// columns has the names of this program, of Kamailio and of OpenSIPS.
func columns() []tabular.Column {
	all := []tabular.Column{
		nameColumn:     {Name: "name", Aliases: []string{"user", "user-name", "impi"}, Required: true},
		domainColumn:   {Name: "domain", Aliases: []string{"sip_domain"}},
		impuColumn:     {Name: "impu", Aliases: []string{"impus"}},
		passwordColumn: {Name: "password", Aliases: []string{"passwd", "pwd", "sip_password"}, Verbatim: true},
		ha1Column:      {Name: "ha1_md5", Aliases: []string{"ha1"}},
		ha1bColumn:     {Name: "ha1b"},
		sha256Column:   {Name: "ha1_sha256"},
		sha512Column:   {Name: "ha1_sha512_256", Aliases: []string{"ha1_sha512t256"}},
		kColumn:        {Name: "k", Aliases: []string{"ki"}},
		opcColumn:      {Name: "opc"},
		opColumn:       {Name: "op"},
		amfColumn:      {Name: "amf"},
		sqnColumn:      {Name: "sqn"},
	}
	for _, field := range fields {
		column := tabular.Column{Name: field.Name, Aliases: []string{strings.TrimSuffix(field.Name, "s")}}
		if field.Name == "realm" {
			column.Aliases = []string{"digest_realm"}
		}
		all = append(all, column)
	}
	return all
}

var notAlphanumeric = regexp.MustCompile(`[^\pL\pN]`)

// fold leaves of a column's name what counts in a header.
func fold(name string) string { return strings.ToLower(notAlphanumeric.ReplaceAllString(name, "")) }

func hasName(names []string, name string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return fold(other) == fold(name) })
}

// schemaWithout does not know the names that are to be ignored.
func schemaWithout(ignored []string) tabular.Schema {
	all := columns()
	for i, column := range all {
		names := append([]string{column.Name}, column.Aliases...)
		names = slices.DeleteFunc(names, func(name string) bool { return hasName(ignored, name) })
		if len(names) == 0 {
			names = []string{fmt.Sprint(column.Name, " (ignored)")}
		}
		all[i].Name, all[i].Aliases = names[0], names[1:]
	}
	return tabular.Schema{Version: Version, Columns: all, Guess: guessColumns}
}

// guessColumns takes a file with no header for name, AORs and password, if its second cells are URIs.
func guessColumns(sample [][]string) (columns []int, fitting int) {
	for _, row := range sample {
		if len(row) < 2 || len(row) > 3 || strings.Contains(row[0], ":") {
			continue
		}
		if strings.HasPrefix(row[1], "sip") || strings.HasPrefix(row[1], identity.Tel) {
			fitting++
		}
	}
	return []int{nameColumn, firstField, passwordColumn}, fitting
}

// These match the folded names of columns that it would be a loss to pass over.
var (
	identityName = regexp.MustCompile(`(impu|msisdn|aor|e164|publicid(entity|entities)?|publicuserid(entity)?` +
		`|^(sips?|tel)?uri|^sip(address|url)|^identit(y|ies))s?\d*$`)
	credentialName = regexp.MustCompile(`^(sip|auth|user|digest)?(pass|pw|pin|key|hash)$|^(eki|eopc|authkey)$|ha1|^md5|` +
		`(passw(or)?[dt]|pwd|passphrase|passcode|secret|credentials?|kennwort)(hash|md5|plain|clear|text|\d)*$`)
)
