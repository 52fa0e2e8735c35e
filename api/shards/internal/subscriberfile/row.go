package subscriberfile

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/model"
)

// row is one row's cells, with the options that stand in for those it lacks.
type row struct {
	Options
	cells []string
}

func (r row) domain() string { return cmp.Or(r.cells[domainColumn], r.Domain) }

func (r row) aors() string { return cmp.Or(r.cells[firstField], r.cells[impuColumn]) }

// isTableRow reports whether it stands for sip:username@domain, as in Kamailio and OpenSIPS.
func (r row) isTableRow() bool { return r.domain() != "" && r.aors() == "" }

// change reads the row. An empty cell leaves its field as it is.
func (r row) change() (model.Change, error) {
	c := model.Change{Subscriber: model.Subscriber{Name: r.cells[nameColumn]}}
	if err := cmp.Or(r.readFields(&c.Subscriber), r.readCredentials(&c)); err != nil {
		return c, err
	}
	if r.isTableRow() {
		if err := r.qualify(&c.Subscriber); err != nil {
			return c, err
		}
	}
	c.Realm = cmp.Or(c.Realm, r.Realm)
	// Beside AORs, a domain says no more than what a hash was made for.
	if r.isTableRow() || len(c.HA1)+len(c.HA1B) > 0 {
		c.Realm = cmp.Or(c.Realm, r.domain())
	}
	if c.Realm == "" && (c.Password != "" || c.HA1 != nil) {
		c.HA1B = nil // which only a user with a realm has
	}
	r.applyPreference(&c)
	c.Fields = r.fieldsSet(c)
	c, err := c.Normalize()
	if errors.Is(err, model.ErrHashDisagrees) {
		err = &Unsettled{err, "where a password and an H(A1) disagree, pass --prefer password or --prefer ha1 " +
			"for the one that phones use, and --realm if the hashes are not for the domain"}
	}
	return c, err
}

func (r row) readFields(s *model.Subscriber) error {
	for i, field := range fields {
		if cell := r.cells[firstField+i]; cell != "" {
			if err := field.Parse(s, cell); err != nil {
				return err
			}
		}
	}
	var more model.Subscriber
	err := fields[0].Parse(&more, r.cells[impuColumn])
	s.AORs = append(s.AORs, more.AORs...)
	return err
}

// fieldsSet includes those whose cell says false, or holds an empty list.
func (r row) fieldsSet(c model.Change) (names []string) {
	filled := c.FieldNames()
	for i, field := range fields {
		if r.cells[firstField+i] != "" || slices.Contains(filled, field.Name) {
			names = append(names, field.Name)
		}
	}
	return names
}

// qualify makes a table's row a user of its own, whatever other domains have the same username.
func (r row) qualify(s *model.Subscriber) error {
	username := strings.TrimSuffix(s.Name, "@"+r.domain())
	aor, err := addressOf(username, r.domain())
	s.Name, s.AORs = username+"@"+r.domain(), []string{aor}
	return err
}

func addressOf(username, domain string) (string, error) {
	if err := identity.CheckUndamaged(username); err != nil {
		return "", err
	}
	if strings.ContainsAny(domain, "@;?<>,/ ") {
		return "", fmt.Errorf("%.80q is not a domain", domain)
	}
	// A SIP server stores the user part as phones send it, which may be with escapes (RFC 3261 §19.1.2).
	if unescaped, err := url.PathUnescape(username); err == nil {
		username = unescaped
	}
	return model.CanonicalAOR(identity.SIP + strings.ReplaceAll(url.QueryEscape(username), "+", "%20") + "@" + domain)
}

func (r row) readCredentials(c *model.Change) error {
	c.Password = r.cells[passwordColumn]
	c.SIM = model.SIM{
		K: r.cells[kColumn], OPc: r.cells[opcColumn], OP: r.cells[opColumn],
		AMF: r.cells[amfColumn], SQN: model.SQN(r.cells[sqnColumn]),
	}
	if identity.CheckUndamaged(string(c.SQN)) != nil {
		return errors.New("the sqn looks like a number that a spreadsheet has rounded")
	}
	// Kamailio keeps in these two columns the hashes of whichever algorithm it is set to.
	algorithm := cmp.Or(r.HashAlgorithm, digest.MD5)
	longest := max(len(r.cells[ha1Column]), len(r.cells[ha1bColumn]))
	if r.HashAlgorithm == "" && longest == len(digest.SHA256.Hash()) {
		return &Unsettled{errors.New("the ha1 has 64 digits, and so is no MD5"),
			"pass --ha1-algorithm SHA-256 or SHA-512-256 to say what made the hashes"}
	}
	c.HA1 = withHash(c.HA1, algorithm, r.cells[ha1Column])
	c.HA1 = withHash(c.HA1, digest.SHA256, r.cells[sha256Column])
	c.HA1 = withHash(c.HA1, digest.SHA512256, r.cells[sha512Column])
	c.HA1B = withHash(c.HA1B, algorithm, r.cells[ha1bColumn])
	if c.HA1 == nil && identity.CheckUndamaged(c.Password) != nil { // a hash would show the damage
		return errors.New("the password looks like a number that a spreadsheet has rounded")
	}
	return nil
}

type hashSet = map[digest.Algorithm]string

func withHash(hashes hashSet, algorithm digest.Algorithm, hash string) hashSet {
	if hash == "" {
		return hashes
	}
	if hashes == nil {
		hashes = hashSet{}
	}
	hashes[algorithm] = hash
	return hashes
}

func (r row) applyPreference(c *model.Change) {
	switch {
	case r.Prefer == preferPassword && c.Password != "":
		c.HA1, c.HA1B = nil, nil
	case r.Prefer == preferHashes && len(c.HA1)+len(c.HA1B) > 0:
		c.Password = ""
	}
}
